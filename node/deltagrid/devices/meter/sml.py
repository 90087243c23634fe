"""SML telegrams, which German meters send from their infrared port."""

from collections.abc import Iterator
from contextlib import suppress
from decimal import Decimal
from typing import Any, NamedTuple

from smllib.const import UNITS
from smllib.errors import CrcError, SmlLibException
from smllib.reader import SmlStreamReader
from smllib.sml_frame import SmlFrame

from .obis import measure, resolution_wh, unit_of
from .telegram import Telegram, TelegramError

__all__ = ["decode"]

_LIST_RESPONSE = 0x0701
_DEEPEST = 12
_SCALERS = range(-9, 7)
_TOTAL_POWERS = ("16.7.0", "15.7.0", "1.7.0")

# A status word in the form of FNN always ends in this byte. Older meters use the form of EDL.
_FNN_MARK, _FNN_RUNNING, _FNN_EXPORT = 0x04, 0x100, 0x800
_EDL_EXPORT = 0x20

_DZG = "0a01445a47"  # the start of a server id
_FAULTY_DZG = (range(42_000_000, 49_000_000), range(55_000_000, 59_000_000))  # as libsml lists


class _Number(NamedTuple):
    """An integer, and the bytes that it took."""

    value: int
    size: int


class _Entry(NamedTuple):
    """One register, as it was sent."""

    code: str
    status: int | None
    scaler: int
    number: _Number


def decode(frame: bytes) -> Telegram:
    """Read a telegram, from its first escape sequence to its checksum. Raises TelegramError."""
    opened = _open(frame)
    try:
        lists = list(_lists(opened))
    except (SmlLibException, ValueError, IndexError):
        raise TelegramError("has a right checksum, but is not valid SML") from None
    if not lists:
        raise TelegramError("holds no list of values")
    server_id = lists[0][0]
    entries = [entry for owner, items in lists if owner == server_id for entry in _entries(items)]
    status = next((e.status for e in entries if e.status and unit_of(e.code) == "Wh"), None)
    registers = {}
    for code, _, scaler, (value, size) in entries:
        if value < 0 and size <= 2 and unit_of(code) == "W" and _lacks_sign(server_id, status):
            value += 256**size
        registers[code] = Decimal(value).scaleb(scaler)
    _sign_power(registers, status)
    return Telegram(measure(registers), server_id, resolution_wh(registers))


def _open(frame: bytes) -> SmlFrame:
    for crc in ("x25", "kermit"):  # the standard's, and that of some meters by Holley
        reader = SmlStreamReader({}, crc)
        reader.add(frame)
        with suppress(CrcError):
            if opened := reader.get_frame():
                return opened
    raise TelegramError("has a wrong checksum")


def _lists(frame: SmlFrame) -> Iterator[tuple[str, list[Any]]]:
    """The server id and the entries of each list of values.

    The library's own objects are not built, since one odd entry would spoil all the others.
    """
    while frame.next_pos < frame.buf_len:
        match _element(frame, 0):
            case [_, _, _, [_Number(tag, _), [_, str(server_id), _, _, list(items), *_]], *_]:
                if tag == _LIST_RESPONSE:
                    yield server_id, items


def _element(frame: SmlFrame, depth: int) -> object:
    start = frame.next_pos
    # The library makes a list of any length that the bytes claim.
    is_huge = frame.bytes[start] & 0x80 and frame.bytes[start + 1] & 0x80
    if is_huge or depth > _DEEPEST:
        raise ValueError("too large")
    value = frame.get_value().value
    if frame.next_pos <= start:
        raise ValueError("no length")
    if isinstance(value, list):
        return [_element(frame, depth + 1) for _ in value]
    size = frame.next_pos - start - 1
    return _Number(value, size) if type(value) is int and 0 < size <= 8 else value


def _entries(items: list[Any]) -> Iterator[_Entry]:
    """The entries that the node uses: those of electricity, for the present period."""
    for item in items:
        match item:
            case [str(name), status, _, unit, scaler, number, _] if len(name) == 12:
                medium, channel, *digits, period = bytes.fromhex(name)
            case _:
                continue
        code = ".".join(map(str, digits))
        if (medium, period) != (1, 255) or channel > 1 or not (wanted := unit_of(code)):
            continue
        match unit, scaler or _Number(0, 1), number:
            case _Number(unit, _), _Number(scaler, _), _Number() if (
                UNITS.get(unit) == wanted and scaler in _SCALERS
            ):
                flags = status.value if isinstance(status, _Number) else None
                yield _Entry(code, flags, scaler, number)
            case _ if wanted == "Wh" or number is not None:  # a meter may leave a power empty
                raise TelegramError(f"has no number of {wanted} in {code}")


def _is_exporting(status: int) -> bool:
    return bool(status & (_FNN_EXPORT if status & 0xFF == _FNN_MARK else _EDL_EXPORT))


def _lacks_sign(server_id: str, status: int | None) -> bool:
    """Whether a short negative power is really positive. Some DZG meters send 356 W as -299 W."""
    if not server_id.startswith(_DZG) or (status and _is_exporting(status)):
        return False
    number = int(server_id.removeprefix(_DZG) or "0", 16)
    return any(number in faulty for faulty in _FAULTY_DZG) or bool((status or 0) & _FNN_RUNNING)


def _sign_power(registers: dict[str, Decimal], status: int | None) -> None:
    """Put the signed power in 16.7.0. Many meters give its direction only in their status."""
    code = next((code for code in _TOTAL_POWERS if code in registers), None)
    if code is None or ("1.7.0" in registers and "2.7.0" in registers and code != "16.7.0"):
        return
    if status is None and code == "15.7.0" and any(key.startswith("2.8.") for key in registers):
        return  # a magnitude, on a meter that runs both ways
    is_exporting = status is not None and _is_exporting(status)
    registers["16.7.0"] = -abs(registers[code]) if is_exporting else registers[code]
