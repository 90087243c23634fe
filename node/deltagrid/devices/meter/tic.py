"""TIC frames of the French Linky meter, in both modes of Enedis-NOI-CPT_54E.

A frame holds only apparent power, in VA. That is never passed on as a power.
"""

import re

from ...model.measurement import Measurement
from .telegram import Telegram, TelegramError, seven_bits, without_parity

__all__ = ["decode"]

# A frame has all the indexes of one contract. EAST is the total of the standard mode's tariffs.
_CONTRACTS = (
    ("EAST",),
    ("BASE",),
    ("HCHC", "HCHP"),
    ("EJPHN", "EJPHPM"),
    ("BBRHCJB", "BBRHPJB", "BBRHCJW", "BBRHPJW", "BBRHCJR", "BBRHPJR"),
)
_INDEXES = (*(label for contract in _CONTRACTS for label in contract), "EAIT")
_CURRENTS = ("IINST", "IINST1", "IINST2", "IINST3", "IRMS1", "IRMS2", "IRMS3")
_USED = (*_INDEXES, *_CURRENTS, "ADCO", "ADSC")
_SHOWS_THREE_PHASES = ("IINST1", "IINST2", "IINST3", "IRMS2", "IRMS3", "URMS2", "SINSTS2")
_PRODUCER, _EXPORTING = 1 << 8, 1 << 9  # in the status register STGE


def decode(frame: bytes) -> Telegram:
    """Read a frame, from its STX to its ETX. Raises TelegramError.

    The short frames that a three-phase meter sends during an overload give only the current.
    """
    groups, is_damaged = _groups(frame[1:-1])
    serial_number = groups.get("ADSC") or groups.get("ADCO")
    status = _status(groups)
    current_a = _current_a(groups, status)
    if is_damaged and (current_a is None or serial_number is None):
        raise TelegramError("has a line with a wrong checksum")
    contract = next((labels for labels in _CONTRACTS if groups.keys() & labels), None)
    if contract is None:
        if is_damaged or "IINST1" not in groups or "OPTARIF" in groups:
            raise TelegramError("holds no index of energy")
        return Telegram(Measurement(current_a=current_a), serial_number)
    forward_wh = sum(_number(groups, label, 9) for label in contract)
    is_producer = status & _PRODUCER or "EAIT" in groups or (is_damaged and "SINSTI" in groups)
    reverse_wh = _number(groups, "EAIT", 9) if is_producer else None
    measurement = Measurement(None, forward_wh, reverse_wh, current_a=current_a)
    shape = tuple(label for label in _USED if label in groups)
    return Telegram(measurement, serial_number, stamp=groups.get("DATE"), shape=shape)


def _groups(body: bytes) -> tuple[dict[str, str], bool]:
    """The data of each sound line by its label, and whether any line was damaged."""
    groups: dict[str, str] = {}
    is_damaged = False
    for found in re.finditer(rb"[^\r\n]+", seven_bits(body)):
        line = found[0].decode()
        label = re.split("[\t ]", line)[0]
        # The standard mode separates with tabs, and its sum includes the last of them.
        separator = line[-2:-1]
        covered = line[:-1] if separator == "\t" else line[:-2]
        is_sound = (
            separator in ("\t", " ")
            and ord(line[-1]) == sum(covered.encode()) % 64 + 32
            and without_parity(body[found.start() : found.end()]) is not None
        )
        if not is_sound and label in _USED:
            raise TelegramError(f"has a wrong checksum in the line {label}")
        if label in groups and label in _USED:
            raise TelegramError(f"holds {label} twice")
        if is_sound:
            groups[label] = line[len(label) + 1 : -2]
        is_damaged |= not is_sound
    return groups, is_damaged


def _number(groups: dict[str, str], label: str, digits: int) -> float:
    """A number of fixed width. The checksum has only six bits, so it misses some damage."""
    if label not in groups:
        raise TelegramError(f"lacks the line {label}")
    if not (len(groups[label]) == digits and groups[label].isdecimal()):
        raise TelegramError(f"has no number of {digits} digits in the line {label}")
    return float(groups[label])


def _status(groups: dict[str, str]) -> int:
    word = groups.get("STGE", "")
    return int(word, 16) if re.fullmatch("[0-9A-Fa-f]{8}", word) else 0


def _current_a(groups: dict[str, str], status: int) -> float | None:
    """The highest import current. Of three phases, the meter does not say which ones export."""
    if groups.keys() & _SHOWS_THREE_PHASES:
        prefix = "IINST" if groups.keys() & {"IINST1", "IINST2", "IINST3"} else "IRMS"
        return max(_number(groups, f"{prefix}{phase}", 3) for phase in (1, 2, 3))
    label = next((label for label in _CURRENTS if label in groups), None)
    if label is None:
        return None
    current_a = _number(groups, label, 3)
    draws_nothing = groups.get("SINSTS", groups.get("PAPP")) == "00000"
    return 0.0 if status & _EXPORTING or draws_nothing else current_a
