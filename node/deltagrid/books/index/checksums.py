"""Checksums that can be summed, so that one query checks all the rows that it adds up."""

from collections.abc import Sequence
from sqlite3 import DatabaseError

__all__ = ["DamagedIndexError", "check_sums", "checksum"]

_PRIME = 2**31 - 1
_WEIGHTS = [pow(48271, place + 1, _PRIME) for place in range(64)]


class DamagedIndexError(DatabaseError):
    """The index is not as it was written. The ledger may well be sound."""


def checksum(row: Sequence[int]) -> int:
    """A weighted sum of a row's numbers. It reveals accidents, and no forgery."""
    return sum(map(int.__mul__, _WEIGHTS, row)) % _PRIME


def check_sums(sums: Sequence[int], summed_checksums: int) -> None:
    """Raise DamagedIndexError unless the sums of some rows' columns fit their checksums."""
    is_whole = all(isinstance(number, int) for number in (*sums, summed_checksums))
    if not is_whole or checksum(sums) != summed_checksums % _PRIME:
        raise DamagedIndexError("its totals do not fit their checksums")
