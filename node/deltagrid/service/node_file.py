"""Adding a device to a `node.toml`, and keeping all else in it as the user wrote it."""

import codecs
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import tomli_w

from ..files.text import write_public
from ..files.toml import check_table, load_toml
from ..model.errors import InputError
from .settings import NodeSettings, UnfinishedSettings, with_community

__all__ = ["NodeFile", "device_text"]

_INLINE_DEVICES = re.compile(r"^[ \t]*device[ \t]*=[ \t]*\[", re.MULTILINE)


class NodeFile:
    """A home's settings as they are now. The home need not have a grid meter yet."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.settings = with_community(path, load_toml(path, UnfinishedSettings)).settings
        data = path.read_bytes()
        self._mark = codecs.BOM_UTF8 if data.startswith(codecs.BOM_UTF8) else b""
        try:
            self._text = data.decode("utf-8-sig")
            self._document = tomllib.loads(self._text)
        except ValueError:
            raise InputError(f"{path}: cannot be changed until it is saved as UTF-8") from None

    def with_device(self, keys: Mapping[str, Any]) -> NodeSettings:
        """The settings with one more device, which is the last. `keys` may be dotted."""
        devices = [*self._document.get("device", []), _table(keys)]
        document = self._document | {"device": devices}
        settings = check_table(self.path, (), document, UnfinishedSettings)
        return with_community(self.path, settings).settings

    def add_device(self, keys: Mapping[str, Any]) -> None:
        """Write the file with one more device: whole, or not at all."""
        self.with_device(keys)
        before, new = self._document.get("device", []), _table(keys)
        wanted = [self._document | {"device": each} for each in ([*before, new], [new, *before])]
        for text in self._drafts(keys):
            with suppress(tomllib.TOMLDecodeError):
                if tomllib.loads(text) in wanted:
                    write_public(self.path.resolve(), self._mark + text.encode())
                    return
        raise InputError(f"{self.path}: cannot take a new device; write each under [[device]]")

    def _drafts(self, keys: Mapping[str, Any]) -> Iterator[str]:
        """The file with the device at its end, or else within a list `device = [...]`."""
        text = self._text
        addition = ("\n" if text.endswith("\n") else "\n\n") + device_text(keys)
        yield text + (addition.replace("\n", "\r\n") if "\r\n" in text else addition)
        for match in _INLINE_DEVICES.finditer(text):
            yield f"{text[: match.end()]}{{ {', '.join(_pairs(keys))} }},{text[match.end() :]}"


def device_text(keys: Mapping[str, Any]) -> str:
    return "\n".join(["[[device]]", *_pairs(keys), ""])


def _table(keys: Mapping[str, Any]) -> dict[str, Any]:
    try:
        return tomllib.loads("\n".join(_pairs(keys)))
    except tomllib.TOMLDecodeError:
        raise InputError(f"one of these keys lies within another: {', '.join(keys)}") from None


def _pairs(keys: Mapping[str, Any]) -> list[str]:
    return [f"{'.'.join(map(_key, key.split('.')))} = {_value(keys[key])}" for key in keys]


def _key(key: str) -> str:
    return tomli_w.dumps({key: 0}).removesuffix(" = 0\n")


def _value(value: object) -> str:
    """A TOML value on one line."""
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{_key(key)} = {_value(value[key])}' for key in value)} }}"
    return tomli_w.dumps({"v": value}).removeprefix("v = ").removesuffix("\n")
