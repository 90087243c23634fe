"""A server's usual TCP ports, and its OSI addresses. Some devices accept only their own."""

import re
from typing import NamedTuple

__all__ = ["MMS_PORT", "TLS_PORT", "Selectors", "checked_selector"]

MMS_PORT, TLS_PORT = 102, 3782

_MOST_BYTES = {"t_selector": 4, "s_selector": 16, "p_selector": 16}
_TITLE = re.compile(r"[012]\.[1-3]?[0-9](\.[0-9]{1,9})*")
_MAX_TITLE_BYTES = 10  # what libiec61850 can hold


class Selectors(NamedTuple):
    """What a client calls a server. The defaults are those that most devices use or ignore."""

    t_selector: str = "0001"  # the selectors are hexadecimal digits, and may be empty
    s_selector: str = "0001"
    p_selector: str = "00000001"
    ap_title: str = "1.1.1.999.1"
    ae_qualifier: int = 12

    def changed(self) -> dict[str, str | int]:
        """The fields that differ from their defaults."""
        usual = self._field_defaults
        return {key: value for key, value in self._asdict().items() if value != usual[key]}


def checked_selector(key: str, value: str | int) -> str | int:
    """The value of a field of Selectors, in its usual spelling. Raises ValueError."""
    if key == "ae_qualifier":
        if not (isinstance(value, int) and 0 <= value <= 0xFFFF):
            raise ValueError("must be a whole number from 0 to 65535")
        return value
    if key == "ap_title":
        title = re.sub(r" *[,.] *| +", ".", str(value).strip())
        if not _TITLE.fullmatch(title) or _encoded_bytes(title) > _MAX_TITLE_BYTES:
            raise ValueError('must be a short object identifier, such as "1.3.9999.23"')
        return title
    most, digits = _MOST_BYTES[key], str(value).replace(" ", "")
    if not re.fullmatch(f"([0-9A-Fa-f]{{2}}){{0,{most}}}", digits):
        raise ValueError(f'must be up to {most} pairs of hexadecimal digits, such as "0001"')
    return digits.upper()


def _encoded_bytes(title: str) -> int:
    """BER packs the first two numbers in one byte, and seven bits of each other in a byte."""
    return 1 + sum(max((int(arc).bit_length() + 6) // 7, 1) for arc in title.split(".")[2:])
