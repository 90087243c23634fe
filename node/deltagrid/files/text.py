"""The one place that turns a file's bytes into lines of text."""

import codecs
import gzip
import io
import re
import stat
import zlib
from collections.abc import Generator
from functools import lru_cache
from pathlib import Path
from typing import TextIO

from deltagrid_network.public_files import write_public

from ..model.errors import InputError
from .limits import MAX_FILE_BYTES, MAX_ROWS

__all__ = ["read_lines", "write_public"]

_CHUNK_BYTES = 1 << 16
_MAX_LINE_CHARACTERS = 1 << 20
_GZIP_MARK = b"\x1f\x8b"
_MOST_GZIP_RATIO = 1032
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# UTF-32 comes first, since its little-endian mark begins with UTF-16's.
_ENCODING_MARKS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
    (codecs.BOM_UTF8,): "utf-8",
}
_LEGACY_ENCODING = "cp1252"
# Western text has no long runs of accented letters and no UTF-8 sequences; other code pages do.
_NOT_LEGACY = re.compile(
    rb"([\x80-\xff])(?!\1)[\x80-\xff]{3}|[\xc2-\xc5][\x80-\xbf]|\xe2[\x80-\xbf]{2}"
)
_DOS_END_OF_FILE = "\x1a"


def read_lines(path: Path, max_bytes: int = MAX_FILE_BYTES) -> Generator[str, None, None]:
    """Stream a text file, gzipped or not, with every line ending as a line feed.

    Without a byte-order mark it is UTF-16 if it looks so, UTF-8 if it is valid, or Windows-1252.
    """
    try:
        with _open_bytes(path) as stream:
            status = path.stat()
            encoding = _survey(path, max_bytes, (status.st_ino, status.st_size, status.st_ctime_ns))
            with io.TextIOWrapper(stream, encoding) as text:
                yield from _checked_lines(path, text)
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file") from None
    except UnicodeError:
        raise InputError(f"{path}: is not text in a known encoding; save it as UTF-8") from None
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError(f"{path}: the gzip data is damaged or cut short") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None


def _open_bytes(path: Path) -> gzip.GzipFile | io.BufferedReader:
    mode = path.stat().st_mode
    if not stat.S_ISREG(mode):
        kind = "a directory" if stat.S_ISDIR(mode) else "a pipe or device"
        raise InputError(f"{path}: is {kind}, not a file")
    with path.open("rb") as stream:
        is_gzip = stream.read(len(_GZIP_MARK)) == _GZIP_MARK
    return gzip.GzipFile(path) if is_gzip else path.open("rb")


def _survey(path: Path, max_bytes: int, version: tuple[int, int, int]) -> str:
    """Check the file's size, and find its encoding. Each version of a large file is read once."""
    is_large = version[1] > 16 * _CHUNK_BYTES
    return (_survey_once if is_large else _survey_once.__wrapped__)(path, max_bytes, version)


@lru_cache(maxsize=16)
def _survey_once(path: Path, max_bytes: int, version: tuple[int, int, int]) -> str:
    with _open_bytes(path) as stream:
        _check_size(path, stream, max_bytes)
        stream.seek(0)
        return _detect_encoding(path, stream)


def _check_size(path: Path, stream: io.BufferedIOBase, max_bytes: int) -> None:
    too_large = f"{path}: holds over {max_bytes // 10**6:,} MB, which is the limit"
    size = path.stat().st_size
    if size > max_bytes:
        raise InputError(too_large)
    if isinstance(stream, gzip.GzipFile):
        with path.open("rb") as packed:
            packed.seek(max(size - 4, 0))
            declared = int.from_bytes(packed.read(), "little")
        if max_bytes < declared <= size * _MOST_GZIP_RATIO:
            raise InputError(f"{too_large}, or its gzip data is cut short")
    elif size <= MAX_ROWS:
        return
    # Unpacked and counted, since the size that gzip declares wraps at 4 GB.
    size = feeds = returns = 0
    while chunk := stream.read(16 * _CHUNK_BYTES):
        size, feeds = size + len(chunk), feeds + chunk.count(b"\n")
        returns += 0 if feeds else chunk.count(b"\r")
        if size > max_bytes:
            raise InputError(too_large)
        if max(feeds, returns) > MAX_ROWS:
            raise InputError(f"{path}: has over {MAX_ROWS:,} rows; split it")


def _detect_encoding(path: Path, stream: io.BufferedIOBase) -> str:
    chunk = stream.read(_CHUNK_BYTES)
    if chunk.startswith(_WORKBOOK_MARKS):
        raise InputError(f"{path}: is a workbook or an archive, not text; save it as plain text")
    for marks, encoding in _ENCODING_MARKS.items():
        if chunk.startswith(marks):
            return encoding
    # Digits and Latin letters leave every other byte of UTF-16 zero.
    if chunk[1::2].count(0) > len(chunk) // 4:
        return "utf-16-le"
    if chunk[::2].count(0) > len(chunk) // 4:
        return "utf-16-be"
    if b"\0" in chunk:
        raise InputError(f"{path}: holds binary data, not text")
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        while chunk:
            decoder.decode(chunk)
            chunk = stream.read(_CHUNK_BYTES)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return _LEGACY_ENCODING
    return "utf-8"


def _checked_lines(path: Path, text: TextIO) -> Generator[str, None, None]:
    number, is_empty = 0, True
    while line := text.readline(_MAX_LINE_CHARACTERS):
        number += 1
        if "\0" in line:
            raise InputError(f"{path}: line {number}: holds binary data, not text")
        if len(line) == _MAX_LINE_CHARACTERS:
            raise InputError(f"{path}: line {number}: is over a million characters long")
        if text.encoding == _LEGACY_ENCODING and _NOT_LEGACY.search(line.encode(text.encoding)):
            raise InputError(
                f"{path}: line {number}: the file is neither UTF-8 nor Windows-1252 throughout; "
                "save it as UTF-8"
            )
        if number == 1:
            line = line.lstrip("\ufeff")
        is_empty = is_empty and not line.strip()
        yield line.removesuffix(_DOS_END_OF_FILE)
    if is_empty:
        raise InputError(f"{path}: the file is empty")
