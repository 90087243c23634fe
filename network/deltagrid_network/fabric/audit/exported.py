"""An export file, as a Chain."""

from collections.abc import Iterator, Mapping
from pathlib import Path

from ...audit.chain import AuditError, Block
from ...audit.export_file import read_records
from ...transaction import Versioned
from .blocks import decode_block
from .checker import Checker

__all__ = ["ExportedChain"]


class ExportedChain:
    """Reads and checks the blocks of an export file."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("rb")
        self._checker = Checker()

    def blocks(self) -> Iterator[Block]:
        checker = self._checker
        if checker.height:  # an export grows only between runs
            return
        for record in read_records(self._file):
            yield checker.feed(decode_block(record, checker.height))
        if not checker.height:
            raise AuditError(0, "it is missing")

    def check_state(self, replayed: Mapping[str, Versioned]) -> None:
        """Do nothing, because an export holds no state."""

    def close(self) -> None:
        self._file.close()
