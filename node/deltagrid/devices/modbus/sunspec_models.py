"""Where the SunSpec information models keep the points that we use."""

import math
import struct
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

from .words import NumberType, decode, encode, power_of_ten, word_count

__all__ = [
    "BATTERIES",
    "DER_INVERTERS",
    "DER_LIMITS",
    "DER_RATINGS",
    "DER_STORAGE",
    "INVERTERS",
    "LENGTHS",
    "LIMITS",
    "METERS",
    "MODULE",
    "PHASES",
    "RATINGS",
    "STORAGE",
    "STORAGE_CONTROLS",
    "Layouts",
    "Point",
    "text",
]

_Kind = Literal["int16", "uint16", "uint32", "uint64", "acc32", "float32", "float32 accumulator"]

# Each kind's encoding, and the value that says "not implemented" or "not accumulated".
_KINDS: dict[_Kind, tuple[NumberType, float]] = {
    "int16": ("int16", -0x8000),
    "uint16": ("uint16", 0xFFFF),
    "uint32": ("uint32", 0xFFFF_FFFF),
    "uint64": ("uint64", float(2**64 - 1)),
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
        return max(self.offset + word_count(_KINDS[self.kind][0]), (self.factor_offset or 0) + 1)

    def factor(self, body: Sequence[int]) -> float | None:
        if len(body) < self.end:
            return None
        return 1.0 if self.factor_offset is None else power_of_ten(body[self.factor_offset])

    def raw(self, body: Sequence[int]) -> float | None:
        """The value before its scale factor."""
        if len(body) < self.end:
            return None
        encoding, absent = _KINDS[self.kind]
        raw = decode(body[self.offset :], encoding)
        return raw if math.isfinite(raw) and raw != absent else None

    def value(self, body: Sequence[int]) -> float | None:
        raw, factor = self.raw(body), self.factor(body)
        return None if raw is None or factor is None else raw * factor

    def words(self, raw: float) -> list[int]:
        """A value before its scale factor, as registers. Raises ValueError if it does not fit."""
        return encode(raw, _KINDS[self.kind][0])


def text(words: Sequence[int]) -> str:
    """A SunSpec string, in small letters."""
    data = struct.pack(f">{len(words)}H", *words).partition(b"\0")[0]
    return data.decode("ascii", "replace").strip().lower()


Layouts = Mapping[int, Mapping[str, Point]]
"""The points of some models: by model id, then by SunSpec's name for the point."""

PHASES = "ABC"
LENGTHS = {
    1: 66,
    121: 30,
    123: 24,
    124: 24,
    701: 153,
    702: 50,
    704: 65,
    713: 7,
    802: 62,
    **dict.fromkeys((101, 102, 103), 50),
    **dict.fromkeys((111, 112, 113), 60),
    **dict.fromkeys((201, 202, 203, 204), 105),
    **dict.fromkeys((211, 212, 213, 214), 124),
}

_INTEGER_INVERTER = {"W": Point(12, "int16", 13), "WH": Point(22, "acc32", 24)}
_FLOAT_INVERTER = {"W": Point(20, "float32"), "WH": Point(30, "float32 accumulator")}
_INTEGER_METER = {
    **{f"Aph{phase}": Point(1 + n, "int16", 4) for n, phase in enumerate(PHASES)},
    "W": Point(16, "int16", 20),
    **{f"Wph{phase}": Point(17 + n, "int16", 20) for n, phase in enumerate(PHASES)},
    "TotWhExp": Point(36, "acc32", 52),
    "TotWhImp": Point(44, "acc32", 52),
}
_FLOAT_METER = {
    **{f"Aph{phase}": Point(2 + 2 * n, "float32") for n, phase in enumerate(PHASES)},
    "W": Point(26, "float32"),
    **{f"Wph{phase}": Point(28 + 2 * n, "float32") for n, phase in enumerate(PHASES)},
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
# Model 160: its fixed block, and then one module.
MODULE = {"DCW": Point(8 + 11, "uint16", 2), "DCWH": Point(8 + 12, "acc32", 3)}
STORAGE: Layouts = {124: {"WChaMax": Point(0, "uint16", 16), "ChaState": Point(6, "uint16", 20)}}
STORAGE_CONTROLS: Layouts = {
    124: {
        **STORAGE[124],
        "StorCtl_Mod": Point(3, "uint16"),
        "OutWRte": Point(10, "int16", 23),
        "InWRte": Point(11, "int16", 23),
        "InOutWRte_RvrtTms": Point(13, "uint16"),
        "ChaGriSet": Point(15, "uint16"),
    }
}
BATTERIES: Layouts = {
    802: {"SoC": Point(9, "uint16", 54), "ChaSt": Point(14, "uint16"), "W": Point(45, "int16", 61)}
}
RATINGS: Layouts = {121: {"WMax": Point(0, "uint16", 20)}}
LIMITS: Layouts = {
    123: {
        "WMaxLimPct": Point(3, "uint16", 21),
        "WMaxLimPct_RvrtTms": Point(5, "uint16"),
        "WMaxLim_Ena": Point(7, "uint16"),
    }
}

# The newer models for distributed energy resources. A point that has an older twin has its name.
DER_INVERTERS: Layouts = {701: {"W": Point(8, "int16", 114), "WH": Point(17, "uint64", 118)}}
DER_RATINGS: Layouts = {702: {"WMaxRtg": Point(0, "uint16", 43), "WMax": Point(24, "uint16", 43)}}
DER_LIMITS: Layouts = {
    704: {
        "WMaxLim_Ena": Point(12, "uint16"),
        "WMaxLimPct": Point(13, "uint16", 52),
        "WMaxLimPctEnaRvrt": Point(15, "uint16"),
        "WMaxLimPct_RvrtTms": Point(16, "uint32"),
    }
}
DER_STORAGE: Layouts = {713: {"SoC": Point(2, "uint16", 6)}}
