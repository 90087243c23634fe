"""An export file, as a Chain."""

import hashlib
from collections import deque
from collections.abc import Iterator, Mapping
from itertools import islice
from pathlib import Path

from ...audit.chain import AuditError, Block, Bookmark, UsedIds
from ...audit.export_file import count_records, read_records
from ...transaction import Versioned
from .blocks import decode_block
from .checker import Checker

__all__ = ["ExportedChain"]

_RECHECKED_BLOCKS = 200  # on resuming


class ExportedChain:
    """Reads and checks the blocks of an export file."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("rb", buffering=0)  # a buffer would hide that the export has grown
        self._checker = Checker()
        self._end_bytes = 0
        # Each block's number, place and digest. Its own hash does not cover its validity flags.
        self._first: list[tuple[int, int, str]] = []
        self._latest = deque[tuple[int, int, str]](maxlen=_RECHECKED_BLOCKS)

    def blocks(self) -> Iterator[Block]:
        checker = self._checker
        if self._latest and not self._holds(*self._latest[-1]):
            raise AuditError(checker.height - 1, "it has changed since it was checked")
        for record in read_records(self._file, checker.height, self._end_bytes):
            block = checker.feed(decode_block(record, checker.height))
            marks = self._latest if block.number else self._first
            marks.append((block.number, self._end_bytes, _digest(record)))
            self._end_bytes = self._file.tell()
            yield block
        if not checker.height:
            raise AuditError(0, "it is missing")

    def height(self) -> int:
        return count_records(self._file)

    def bookmark(self) -> Bookmark:
        marks = [*self._first, *self._latest]
        return self._checker.bookmark() | {"kind": "export", "marks": marks}

    def resume(self, bookmark: Bookmark | None, used_ids: UsedIds) -> bool:
        """Check that the first block and the latest ones are unchanged, and trust those between."""
        if bookmark:
            if bookmark["kind"] != "export" or not all(self._holds(*m) for m in bookmark["marks"]):
                return False
            self._end_bytes = self._file.tell()
            self._first = bookmark["marks"][:1]
            self._latest.extend(bookmark["marks"][1:])
        self._checker.resume(bookmark, used_ids)
        return True

    def check_state(self, replayed: Mapping[str, Versioned]) -> None:
        """Do nothing, because an export holds no state."""

    def close(self) -> None:
        self._file.close()

    def _holds(self, number: int, offset_bytes: int, digest: str) -> bool:
        try:
            records = islice(read_records(self._file, number, offset_bytes), 1)
            return list(map(_digest, records)) == [digest]
        except AuditError:
            return False


def _digest(record: bytes) -> str:
    return hashlib.sha256(record).hexdigest()[:32]
