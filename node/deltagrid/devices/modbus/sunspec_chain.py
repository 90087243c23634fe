"""Finding and reading the models of a SunSpec device."""

from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

from ..driver import DeviceError
from .link import Link, RefusedError
from .sunspec_models import Layouts, Point

__all__ = ["Block", "Chain"]

_BASES = (40_000, 0, 50_000)
_MARK = [0x5375, 0x6E53]  # "SunS"
_HEADER_WORDS = 2
_END_IDS = (0xFFFF, 0)  # some devices end with zeros
_MAX_MODELS = 200


class _Model(NamedTuple):
    id: int
    address: int  # of its header
    length: int


class Block(NamedTuple):
    """One model's registers from one request, so that values and scale factors belong together."""

    address: int
    words: list[int]
    points: Mapping[str, Point]

    def value(self, name: str) -> float | None:
        return self.points[name].value(self.words)


class Chain:
    """The list of models in a SunSpec device, which is found at the first read."""

    def __init__(self, link: Link, base_address: int | None) -> None:
        self._link = link
        self._bases = deque(_BASES if base_address is None else [base_address])
        self._forget()

    def read(self, layouts: Layouts, number: int = 1) -> Block | None:
        """Read the `number`th model that has one of these layouts, counting from 1; or None."""
        self._walk()
        models = [model for model in self._models if model.id in layouts]
        if len(models) < number:
            return None
        model = models[number - 1]
        points = layouts[model.id]
        count = min(model.length, max(point.end for point in points.values()))
        # Reading the header too shows when an update or a setting has moved the models.
        words = self._read_if_there(model.address, _HEADER_WORDS + count)
        if words is None or words[:_HEADER_WORDS] != [model.id, model.length]:
            self._forget()
            raise DeviceError(
                f"{self._link.name} no longer has SunSpec model {model.id} at {model.address}"
            )
        return Block(model.address + _HEADER_WORDS, words[_HEADER_WORDS:], points)

    def lacks(self, what: str) -> DeviceError:
        """The error for a missing model. The next read looks again, as devices start in stages."""
        found = ", ".join(str(model.id) for model in self._models) or "none"
        self._forget()
        return DeviceError(f"{self._link.name} has no SunSpec {what}; its models are {found}")

    def _forget(self) -> None:
        self._models: list[_Model] = []
        self._next: int | None = None
        self._complete = False

    def _walk(self) -> None:
        """List the device's models. After a timeout, the next call goes on where this stopped."""
        if self._next is None:
            self._next = self._find_base() + len(_MARK)
        while not self._complete:
            header = self._read_if_there(self._next, _HEADER_WORDS)
            if header is None or header[0] in _END_IDS or len(self._models) == _MAX_MODELS:
                self._complete = True
            else:
                self._models.append(_Model(header[0], self._next, header[1]))
                self._next += _HEADER_WORDS + header[1]

    def _find_base(self) -> int:
        for base in list(self._bases):
            self._bases.rotate(-1)  # some devices meet a wrong address with silence
            if self._read_if_there(base, len(_MARK)) == _MARK:
                self._bases.rotate(1)
                return base
        tried = ", ".join(map(str, sorted(self._bases)))
        raise DeviceError(f"{self._link.name} has no SunSpec mark at register {tried}")

    def _read_if_there(self, address: int, count: int) -> list[int] | None:
        if address + count > 2**16:
            return None
        try:
            return self._link.read("holding", address, count)
        except RefusedError as error:
            if error.no_such_register:
                return None
            raise
