"""What one telegram says, whatever its protocol."""

from collections.abc import Hashable
from typing import NamedTuple

from ...model.measurement import Measurement

__all__ = ["Telegram", "TelegramError", "seven_bits", "without_parity"]

_SEVEN_BITS = bytes(byte & 0x7F for byte in range(256))
_EVEN = bytes(byte for byte in range(256) if byte.bit_count() % 2 == 0)


class TelegramError(Exception):
    """A telegram cannot be used. The message completes the words "the last telegram"."""


class Telegram(NamedTuple):
    """One telegram's values. Forward is import."""

    measurement: Measurement
    serial_number: str | None = None
    resolution_wh: float = 1  # the step of its counters
    stamp: str | None = None  # the meter's own time
    shape: Hashable = None  # its lines and their widths, if no checksum covers it as a whole

    @property
    def has_counters(self) -> bool:
        return (self.measurement.forward_wh, self.measurement.reverse_wh) != (None, None)


def seven_bits(data: bytes) -> bytes:
    return data.translate(_SEVEN_BITS)


def without_parity(data: bytes) -> bytes | None:
    """Text of seven bits, or None if it came with even parity and fails it.

    Ports are opened with eight data bits, so the parity of a 7E1 line arrives as the eighth.
    """
    return None if not data.isascii() and data.translate(None, _EVEN) else seven_bits(data)
