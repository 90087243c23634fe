"""Finding and reading the models of a SunSpec device."""

from collections import deque
from collections.abc import Container, Mapping
from typing import NamedTuple

from ..driver import DeviceError
from .link import Link, RefusedError
from .sunspec_models import LENGTHS, MODULE, Layouts, Point, text

__all__ = ["Block", "Chain", "MisfitError", "Module"]

_BASES = (40_000, 0, 50_000)
_MARK = [0x5375, 0x6E53]  # "SunS"
_HEADER_WORDS = 2
_END_IDS = (0xFFFF, 0)  # some devices end with zeros
_MAX_MODELS = 200
_LOOKS_BETWEEN_ENDS = 200  # a device that starts in stages may add models at its chain's end
_COMMON, _MAKER_WORDS = 1, 16
_MPPT, _FIXED_WORDS, _FACTOR_WORDS, _MODULE_WORDS, _NAME = 160, 8, 4, 20, slice(1, 9)
_MODULES_PER_READ, _MAX_MODULES = 5, 40


class MisfitError(DeviceError):
    """A model has a length that its layout cannot have."""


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

    def raw(self, name: str) -> float | None:
        """A value before its scale factor; None also if this model has no such point."""
        return self.points[name].raw(self.words) if name in self.points else None

    def factor(self, name: str) -> float | None:
        return self.points[name].factor(self.words)


class Module(NamedTuple):
    """One DC input of an inverter, from model 160."""

    number: int  # counted from 1
    name: str  # in small letters
    power_w: float | None
    energy_wh: float | None


class Chain:
    """The list of models in a SunSpec device, which is found at the first read."""

    def __init__(self, link: Link, base_address: int | None) -> None:
        self.name = link.name
        self._link = link
        self._bases = deque(_BASES if base_address is None else [base_address])
        self._makers: list[str] | None = None
        self._forget()

    def read(self, layouts: Layouts, number: int = 1) -> Block | None:
        """Read the `number`th model that has one of these layouts, counting from 1; or None."""
        if len(models := self._find(layouts)) < number:
            return None
        model = models[number - 1]
        # Makers trim and pad their models, but another model's length means another layout.
        if model.length != LENGTHS.get(model.id, model.length) and model.length in LENGTHS.values():
            raise self._misfit(model)
        points = layouts[model.id]
        words = self._body(model, max(point.end for point in points.values()))
        return Block(model.address + _HEADER_WORDS, words, points)

    def modules(self) -> list[Module]:
        """Read the modules of every model 160."""
        bodies = [body for model in self._find((_MPPT,)) for body in self._module_bodies(model)]
        power, energy = MODULE["DCW"], MODULE["DCWH"]
        return [
            Module(number, text(body[_FIXED_WORDS:][_NAME]), power.value(body), energy.value(body))
            for number, body in enumerate(bodies, 1)
        ]

    def makers(self) -> list[str]:
        """The manufacturers that its common models name, in small letters. Its own comes first."""
        if self._makers is None:
            starts = [model.address + _HEADER_WORDS for model in self._find((_COMMON,))]
            self._makers = [text(self._read_if_there(at, _MAKER_WORDS) or []) for at in starts]
        return self._makers or [""]

    def lacks(self, what: str) -> DeviceError:
        """The error for a missing model. The next read looks again, as devices start in stages."""
        found = ", ".join(str(model.id) for model in self._models) or "none"
        self._forget()
        return DeviceError(f"{self.name} has no SunSpec {what}; its models are {found}")

    def _forget(self) -> None:
        self._models: list[_Model] = []
        self._makers = None
        self._next: int | None = None
        self._looks_left = 0

    def _find(self, ids: Container[int]) -> list[_Model]:
        if not self._looks_left:
            self._walk()
            self._looks_left = _LOOKS_BETWEEN_ENDS
        self._looks_left -= 1
        return [model for model in self._models if model.id in ids]

    def _body(self, model: _Model, count: int) -> list[int]:
        # Reading the header too shows when an update or a setting has moved the models.
        words = self._read_if_there(model.address, _HEADER_WORDS + min(model.length, count))
        if words is None or words[:_HEADER_WORDS] != [model.id, model.length]:
            raise self._moved(model)
        return words[_HEADER_WORDS:]

    def _moved(self, model: _Model) -> DeviceError:
        self._forget()
        return DeviceError(f"{self.name} no longer has SunSpec model {model.id} at {model.address}")

    def _misfit(self, model: _Model) -> DeviceError:
        self._forget()
        return MisfitError(f"{self.name} gives model {model.id} the wrong length {model.length}")

    def _module_bodies(self, model: _Model) -> list[list[int]]:
        """Each module's registers, after those of the fixed block that holds its scale factors."""
        count, rest = divmod(model.length - _FIXED_WORDS, _MODULE_WORDS)
        if rest or not 0 <= count <= _MAX_MODULES:
            raise self._misfit(model)
        step = _MODULES_PER_READ * _MODULE_WORDS
        words = self._body(model, _FIXED_WORDS + step)
        while (left := model.length - len(words)) > 0:
            more = self._read_if_there(model.address + _HEADER_WORDS + len(words), min(left, step))
            if more is None:
                raise self._moved(model)
            words += more
        if count > _MODULES_PER_READ and self._body(model, _FACTOR_WORDS) != words[:_FACTOR_WORDS]:
            raise DeviceError(f"{self.name} changed a scale factor while model 160 was read")
        starts = range(_FIXED_WORDS, model.length, _MODULE_WORDS)
        return [words[:_FIXED_WORDS] + words[at : at + _MODULE_WORDS] for at in starts]

    def _walk(self) -> None:
        """List the device's models. After a timeout, the next call goes on where this stopped."""
        if self._next is None:
            self._next = self._find_base() + len(_MARK)
        while len(self._models) < _MAX_MODELS:
            header = self._read_if_there(self._next, _HEADER_WORDS)
            if header is None or header[0] in _END_IDS:
                return
            self._models.append(_Model(header[0], self._next, header[1]))
            self._next += _HEADER_WORDS + header[1]

    def _find_base(self) -> int:
        for base in list(self._bases):
            self._bases.rotate(-1)  # some devices meet a wrong address with silence
            if self._read_if_there(base, len(_MARK)) == _MARK:
                self._bases.rotate(1)
                return base
        tried = ", ".join(map(str, sorted(self._bases)))
        raise DeviceError(f"{self.name} has no SunSpec mark at register {tried}")

    def _read_if_there(self, address: int, count: int) -> list[int] | None:
        if address + count > 2**16:
            return None
        try:
            return self._link.read("holding", address, count)
        except RefusedError as error:
            if error.no_such_register:
                return None
            raise
