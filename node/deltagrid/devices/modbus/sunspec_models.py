"""Where the SunSpec information models keep the points that we use."""

import math
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

from .words import NumberType, decode, power_of_ten

__all__ = ["BATTERIES", "INVERTERS", "LIMITS", "METERS", "RATINGS", "STORAGE", "Layouts", "Point"]

_Kind = Literal["int16", "uint16", "acc32", "float32", "float32 accumulator"]

# Each kind's encoding, and the value that says "not implemented" or "not accumulated".
_KINDS: dict[_Kind, tuple[NumberType, float]] = {
    "int16": ("int16", -0x8000),
    "uint16": ("uint16", 0xFFFF),
    "acc32": ("uint32", 0),
    "float32": ("float32", math.nan),
    "float32 accumulator": ("float32", 0),
}


class Point(NamedTuple):
    """Where a model keeps one value. Offsets count from the register after its id and length."""

    offset: int
    kind: _Kind
    factor_offset: int | None = None

    @property
    def end(self) -> int:
        words = 1 if self.kind.endswith("16") else 2
        return max(self.offset + words, (self.factor_offset or 0) + 1)

    def factor(self, body: Sequence[int]) -> float | None:
        if len(body) < self.end:
            return None
        return 1.0 if self.factor_offset is None else power_of_ten(body[self.factor_offset])

    def value(self, body: Sequence[int]) -> float | None:
        if (factor := self.factor(body)) is None:
            return None
        encoding, absent = _KINDS[self.kind]
        raw = decode(body[self.offset :], encoding)
        return raw * factor if math.isfinite(raw) and raw != absent else None


Layouts = Mapping[int, Mapping[str, Point]]
"""The points of some models: by model id, then by SunSpec's name for the point."""

_INTEGER_INVERTER = {"W": Point(12, "int16", 13), "WH": Point(22, "acc32", 24)}
_FLOAT_INVERTER = {"W": Point(20, "float32"), "WH": Point(30, "float32 accumulator")}
_INTEGER_METER = {
    "W": Point(16, "int16", 20),
    "TotWhExp": Point(36, "acc32", 52),
    "TotWhImp": Point(44, "acc32", 52),
}
_FLOAT_METER = {
    "W": Point(26, "float32"),
    "TotWhExp": Point(58, "float32 accumulator"),
    "TotWhImp": Point(66, "float32 accumulator"),
}
INVERTERS: Layouts = {
    **dict.fromkeys((101, 102, 103), _INTEGER_INVERTER),
    **dict.fromkeys((111, 112, 113), _FLOAT_INVERTER),
}
METERS: Layouts = {
    **dict.fromkeys((201, 202, 203, 204), _INTEGER_METER),
    **dict.fromkeys((211, 212, 213, 214), _FLOAT_METER),
}
STORAGE: Layouts = {124: {"ChaState": Point(6, "uint16", 20)}}
BATTERIES: Layouts = {802: {"SoC": Point(9, "uint16", 54), "W": Point(45, "int16", 61)}}
RATINGS: Layouts = {121: {"WMax": Point(0, "uint16", 20)}}
LIMITS: Layouts = {
    123: {
        "WMaxLimPct": Point(3, "uint16", 21),
        "WMaxLimPct_RvrtTms": Point(5, "uint16"),
        "WMaxLim_Ena": Point(7, "uint16"),
    }
}
