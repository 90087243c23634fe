"""Numbers as 16-bit registers."""

import struct
from collections.abc import Sequence
from typing import Literal

__all__ = [
    "MAX_WORDS_PER_READ",
    "NumberType",
    "WordOrder",
    "decode",
    "encode",
    "power_of_ten",
    "word_count",
]

NumberType = Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"]
WordOrder = Literal["high_first", "low_first"]

MAX_WORDS_PER_READ = 125

_FORMATS = {
    "int16": ">h",
    "uint16": ">H",
    "int32": ">i",
    "uint32": ">I",
    "int64": ">q",
    "uint64": ">Q",
    "float32": ">f",
    "float64": ">d",
}


def word_count(kind: NumberType) -> int:
    return struct.calcsize(_FORMATS[kind]) // 2


def decode(words: Sequence[int], kind: NumberType, order: WordOrder = "high_first") -> float:
    """The number that starts at the first word."""
    own = words[: word_count(kind)]
    data = struct.pack(f">{len(own)}H", *(own if order == "high_first" else own[::-1]))
    return float(struct.unpack(_FORMATS[kind], data)[0])


def encode(value: float, kind: NumberType, order: WordOrder = "high_first") -> list[int]:
    """A number as registers. Raises ValueError if it does not fit, and never wraps around."""
    try:
        data = struct.pack(_FORMATS[kind], value if kind.startswith("float") else round(value))
    except (struct.error, OverflowError, ValueError):
        raise ValueError(f"{value:g} does not fit a register of type {kind}") from None
    words = list(struct.unpack(f">{len(data) // 2}H", data))
    return words if order == "high_first" else words[::-1]


def power_of_ten(word: int) -> float | None:
    """What a scale factor multiplies by. SunSpec allows -10 to 10, and marks none by -32768."""
    exponent = decode([word], "int16")
    return 10.0 ** int(exponent) if abs(exponent) <= 10 else None
