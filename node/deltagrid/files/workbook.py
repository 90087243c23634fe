"""An xlsx workbook's sheets as rows of text, spelt so that nothing in them is ambiguous."""

import re
import warnings
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import IO, TYPE_CHECKING

from ..model.errors import InputError
from .limits import MAX_ROWS, MAX_WORKBOOK_BYTES

if TYPE_CHECKING:
    from openpyxl import Workbook

__all__ = ["is_workbook", "sheet_names", "sheet_rows"]


def is_workbook(path: Path) -> bool:
    try:
        if not path.is_file():
            return False
        with path.open("rb") as stream:
            return stream.read(4) == b"PK\x03\x04"
    except OSError:
        return False  # the text reader words the problem


def sheet_names(path: Path) -> list[str]:
    with _opened(path) as book:
        return [sheet.title for sheet in book.worksheets]


def sheet_rows(path: Path, name: str) -> Generator[list[str], None, None]:
    """Each row of a sheet as text, from the first. A formula gives its saved value."""
    with _opened(path) as book:
        sheet = book[name]
        sheet.reset_dimensions()  # some writers understate them
        for number, values in enumerate(sheet.iter_rows(values_only=True)):
            if number > MAX_ROWS:
                raise InputError(f"{path}: has over {MAX_ROWS:,} rows; split it")
            yield list(map(_text, values))


@contextmanager
def _opened(path: Path) -> "Iterator[Workbook]":
    from openpyxl import load_workbook  # slow to import, and most tables are text

    try:
        with path.open("rb") as stream:
            _check_size(path, stream)
            with warnings.catch_warnings(action="ignore"):  # about styles, which we do not read
                book = load_workbook(stream, read_only=True, data_only=True)
            with closing(book):
                yield book
    except InputError:
        raise
    except Exception:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InputError(
            f"{path}: is a workbook or an archive, but not a readable xlsx; save it as xlsx or CSV"
        ) from None


def _check_size(path: Path, stream: IO[bytes]) -> None:
    from zipfile import ZipFile

    archive = ZipFile(stream)
    # A part is never unpacked beyond the size that it declares.
    if sum(part.file_size for part in archive.infolist()) > MAX_WORKBOOK_BYTES:
        raise InputError(
            f"{path}: unpacks to over {MAX_WORKBOOK_BYTES // 10**6} MB; save it as CSV"
        )
    for name in archive.namelist():
        if "worksheets/" in name:
            sheet = archive.read(name)
            # Empty rows may be left out, so the last row's number counts too.
            last = re.match(rb'<row[^>]* r="(\d{1,18})"', sheet[sheet.rfind(b"<row ") :][:200])
            if max(sheet.count(b"<row"), int(last[1]) if last else 0) > MAX_ROWS:
                raise InputError(f"{path}: has over {MAX_ROWS:,} rows; split it")


def _text(value: object) -> str:
    match value:
        case None:
            return ""
        case datetime():
            # Spreadsheets hold times as fractions of a day, a little off the second.
            moment = (value + timedelta(seconds=0.5)).replace(microsecond=0)
            return moment.isoformat().removesuffix("T00:00:00")
        case time():
            return _text(datetime.combine(date.min, value) - datetime.combine(date.min, time()))
        case timedelta():
            minutes, seconds = divmod(round(value.total_seconds()), 60)
            return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(value)
