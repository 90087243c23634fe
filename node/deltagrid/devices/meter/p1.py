"""P1 telegrams: DSMR 2.2 to 5, and the national variants that share their lines."""

import re
from decimal import Decimal

from dsmr_parser.exceptions import ParseError
from dsmr_parser.parsers import CosemParser, TelegramParser, ValueParser

from ...model.wording import quoted
from .obis import measure, resolution_wh, unit_of
from .telegram import Telegram, TelegramError, without_parity

__all__ = ["decode"]

# Gas and water are on the channels 0-1 to 0-4. A suffix other than 255 marks a past period.
_REGISTER = re.compile(r"1-[01]:(\d+\.\d+\.\d+)(?:[*.]255)?(\(.*)")
_NUMBER = re.compile(r"-?\d{1,12}(\.\d{1,9})?")
_PREFIXES = {"": 0, "k": 3, "K": 3, "M": 6}  # powers of ten
_SERIAL_NUMBERS = ("0-0:96.1.1", "0-0:96.1.0", "1-0:96.1.0", "0-0:96.1.255", "0-0:42.0.0")
_VERSIONS = ("1-3:0.2.8", "0-0:96.1.4")  # of DSMR 4 and later, and of eMUCS
_OLD_DSMR = (("1.8.1", "1.8.2", "2.8.1", "2.8.2"), ("1.7.0", "2.7.0"))

# Lines are parsed one by one, since the library's tables each fit only one country's meters.
_LINE = CosemParser(ValueParser(str))


def decode(frame: bytes) -> Telegram:
    """Read a telegram, from its "/" to the end of its checksum. Raises TelegramError."""
    if (plain := without_parity(frame)) is None:
        raise TelegramError("fails its parity check")
    *lines, last = re.split(r"\r?\n", plain.decode().replace("\0", "").rstrip())
    is_checked = last != "!"
    if is_checked:
        try:
            TelegramParser.validate_checksum("\r\n".join([*lines, last.upper()]))
        except (ParseError, ValueError):
            raise TelegramError("has a wrong checksum") from None
    registers, widths = _registers(lines)
    texts = dict(re.findall(r"^([\d:.-]+)(?:\*255)?\((\w+)\)$", "\n".join(lines), re.MULTILINE))
    if not is_checked:
        _check_whole(widths, texts)
    serial_number = next((texts[code] for code in _SERIAL_NUMBERS if code in texts), None)
    shape = None if is_checked else tuple(widths.items())
    stamp = texts.get("0-0:1.0.0")
    return Telegram(measure(registers), serial_number, resolution_wh(registers), stamp, shape)


def _registers(lines: list[str]) -> tuple[dict[str, Decimal], dict[str, str]]:
    """The registers that the node uses, and the form in which each is written."""
    registers, widths = {}, {}
    for line in lines:
        match = _REGISTER.fullmatch(line)
        if not match or not (unit := unit_of(code := match[1])):
            continue
        if code in registers:
            raise TelegramError(f"holds {code} twice")
        try:
            parsed = _LINE.parse(line.replace("(+", "("))
            number, given = parsed.value or "", parsed.unit or ""
        except (ParseError, ValueError):
            number = given = ""
        prefix, base = given[: -len(unit)], given[-len(unit) :]
        if not (_NUMBER.fullmatch(number) and base.lower() == unit.lower() and prefix in _PREFIXES):
            raise TelegramError(f"has no number of {unit} in {quoted(line)}")
        registers[code] = Decimal(number).scaleb(_PREFIXES[prefix])
        widths[code] = re.sub(r"\d", "0", number.lstrip("-")) + given
    return registers, widths


def _check_whole(widths: dict[str, str], texts: dict[str, str]) -> None:
    """Look for lost lines and digits in a telegram that has no checksum."""
    if any(code in texts for code in _VERSIONS):
        raise TelegramError("has lost its checksum")
    if "1.8.0" in widths:
        return
    for codes in _OLD_DSMR:
        if lacking := [code for code in codes if code not in widths]:
            raise TelegramError(f"lacks the line {lacking[0]}")
        if len({widths[code] for code in codes}) > 1:
            raise TelegramError(f"has numbers of unequal length in {' and '.join(codes)}")
