"""An SCL file's bytes as a tree of elements that know their lines."""

import codecs
import gzip
import re
import stat
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from xml.parsers import expat

from ...model.errors import InputError
from ...model.wording import quoted

__all__ = ["NAMESPACE", "Element", "SclError", "load_document"]

NAMESPACE = "http://www.iec.ch/61850/2003/SCL"

_MAX_BYTES = 128 << 20
_MAX_ELEMENTS = 1_000_000
_MAX_DEPTH = 64
_UNUSED = frozenset({"Private", "Text", "Substation", "Inputs", "Header"})
_NAME = re.compile(r"\w{1,64}", re.ASCII)
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*?encoding\s*=\s*["']([^"']*)""")
# UTF-32 comes first, since its little-endian starts begin with UTF-16's.
_STARTS = {
    (codecs.BOM_UTF32_LE, b"<\0\0\0"): "utf-32-le",
    (codecs.BOM_UTF32_BE, b"\0\0\0<"): "utf-32-be",
    (codecs.BOM_UTF16_LE, b"<\0"): "utf-16-le",
    (codecs.BOM_UTF16_BE, b"\0<"): "utf-16-be",
    (codecs.BOM_UTF8,): "utf-8",
}
_NOT_CHARACTER_SETS = frozenset({"idna", "punycode", "unicode-escape", "raw-unicode-escape"})


class SclError(Exception):
    """A fault in an SCL file. The message names the place in the file, but not the file."""


@dataclass(slots=True)
class Element:
    """An XML element, with the line on which it starts."""

    tag: str
    attributes: dict[str, str]
    line: int
    children: list["Element"] = field(default_factory=list)
    text: str = ""

    def error(self, cause: str) -> SclError:
        label = self.get("name") or self.get("id") or self.get("lnClass") or self.get("inst")
        element = f"{self.tag} {quoted(label)}" if label else self.tag
        return SclError(f"line {self.line}: {element}: {cause}")

    def all(self, *tags: str) -> list["Element"]:
        return [child for child in self.children if child.tag in tags]

    def below(self, tag: str, *deeper: str) -> Iterator["Element"]:
        for child in self.all(tag):
            yield from child.below(*deeper) if deeper else (child,)

    def get(self, key: str) -> str:
        return self.attributes.get(key, "").strip()

    def name(self, key: str = "name", *, optional: bool = False) -> str:
        text = self.get(key)
        if not (text or optional):
            raise self.error(f"{key} is missing")
        if text and not _NAME.fullmatch(text):
            raise self.error(f"{key} must be up to 64 letters, digits and _, not {quoted(text)}")
        return text

    def flag(self, key: str, default: bool = False) -> bool:
        text = self.get(key).lower()
        if text not in ("", "true", "1", "false", "0"):
            raise self.error(f"{key} must be true or false, not {quoted(text)}")
        return text in ("true", "1") if text else default

    def number(self, key: str, default: int, most: int = 2**32 - 1) -> int:
        text = self.get(key)
        if text and not (re.fullmatch("[0-9]{1,10}", text) and int(text) <= most):
            raise self.error(f"{key} must be a whole number up to {most}, not {quoted(text)}")
        return int(text) if text else default


def load_document(path: Path) -> Element:
    try:
        return _Parser().parse(_decode(_read_bytes(path)))
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file") from None
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError(f"{path}: the gzip data is damaged or cut short") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None
    except SclError as error:
        raise InputError(f"{path}: {error}") from None


def _read_bytes(path: Path) -> bytes:
    mode = path.stat().st_mode
    if not stat.S_ISREG(mode):
        raise SclError(f"is {'a directory' if stat.S_ISDIR(mode) else 'a pipe or device'}")
    with path.open("rb") as file:
        is_gzip = file.peek(2).startswith(b"\x1f\x8b")
        data = (gzip.GzipFile(fileobj=file) if is_gzip else file).read(_MAX_BYTES + 1)
    if len(data) > _MAX_BYTES:
        raise SclError(f"holds over {_MAX_BYTES >> 20} MB; export the one IED as a CID file")
    if data.startswith(b"PK\x03\x04"):
        raise SclError("is a zip archive; unpack the ICD, CID or SCD file from it")
    return data


def _encoding(data: bytes) -> str:
    for starts, encoding in _STARTS.items():
        if data.startswith(starts):
            return encoding
    declared = _DECLARED.match(data[:1024])
    name = declared[1].decode("ascii", "replace") if declared else "utf-8"
    try:
        encoding = codecs.lookup(name).name
        # An editor saved it anew and kept the declaration, which we just read as single bytes.
        if encoding.startswith(("utf-16", "utf-32")):
            return "utf-8"
        if encoding not in _NOT_CHARACTER_SETS and b"<?xml".decode(encoding) == "<?xml":
            return encoding
    except (LookupError, ValueError):
        pass
    raise SclError(f"line 1: the encoding {quoted(name)} is unknown; save the file as UTF-8")


def _decode(data: bytes) -> str:
    encoding = _encoding(data)
    try:
        text = data.decode(encoding).lstrip("\ufeff").rstrip("\x1a\0")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise SclError(f"line {line}: is not {encoding} text; save the file as UTF-8") from None
    if not text or text.isspace():
        raise SclError("the file is empty")
    return text


class _Parser:
    """Keeps the elements that describe IEDs, and leaves out other namespaces."""

    def __init__(self) -> None:
        self._texts: list[str] = []
        self._expat = expat.ParserCreate("utf-8", " ")
        self._expat.buffer_text = True
        self._expat.StartDoctypeDeclHandler = self._refuse_doctype
        self._expat.StartElementHandler = self._start
        self._expat.EndElementHandler = self._end
        self._expat.CharacterDataHandler = self._texts.append
        self._top = Element("", {}, 0)
        self._open: list[Element | None] = [self._top]  # None is an element that is left out
        self._count = 0
        self._blank_lines = 0

    def parse(self, text: str) -> Element:
        body = text.lstrip()  # XML allows nothing before its declaration
        self._blank_lines = text.count("\n", 0, len(text) - len(body))
        try:
            self._expat.Parse(body.encode(errors="replace"), True)
        except expat.ExpatError as error:
            inside = [element.tag for element in self._open[1:] if element]
            place = f"in {quoted(inside[-1])}: " if inside else ""
            cause = f"invalid XML: {expat.ErrorString(error.code)}"
            raise SclError(f"line {error.lineno + self._blank_lines}: {place}{cause}") from None
        return self._top.children[0]

    @property
    def _line(self) -> int:
        return self._expat.CurrentLineNumber + self._blank_lines

    def _refuse_doctype(self, *_: object) -> None:
        raise SclError(f"line {self._line}: DOCTYPE: SCL has none, and entities are not expanded")

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        namespace, _, tag = name.rpartition(" ")
        is_ours = namespace in ("", NAMESPACE)
        parent = self._open[-1]
        self._count += 1
        if parent is self._top and not (is_ours and tag == "SCL"):
            raise SclError(f"line {self._line}: is not an SCL file: its root is {quoted(name)}")
        if len(self._open) > _MAX_DEPTH:
            raise SclError(f"line {self._line}: {quoted(tag)} is nested over {_MAX_DEPTH} deep")
        if self._count > _MAX_ELEMENTS:
            raise SclError(f"has over {_MAX_ELEMENTS} elements; export the one IED as a CID file")
        element = None
        if parent and is_ours and tag not in _UNUSED:
            element = Element(tag, attributes, self._line)
            parent.children.append(element)
        self._open.append(element)
        self._texts.clear()

    def _end(self, _: str) -> None:
        element = self._open.pop()
        if element and not element.children:
            element.text = "".join(self._texts).strip()
        self._texts.clear()
