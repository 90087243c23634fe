"""The protocols of customer ports: their usual rates, and how telegrams stand out in a stream."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from .telegram import seven_bits

__all__ = ["PROTOCOLS", "Framer", "Protocol", "foreign_protocol"]

_LONGEST_TELEGRAM_BYTES = 16_384
_NOISE_BYTES, _NOISE_SHARE = 32, 0.2
_TEXT = bytes([2, 3, 9, 10, 13, *range(32, 127)])


class Protocol(NamedTuple):
    """One protocol. Its key in `PROTOCOLS` names the module that decodes it."""

    name: str
    bauds: tuple[int, ...]
    is_text: bool
    start: re.Pattern[bytes]
    end: re.Pattern[bytes]
    sign: re.Pattern[bytes]  # no other protocol's stream holds this
    if_silent: str

    def is_noise(self, data: bytes) -> bool:
        """Whether these bytes look like text that was received at a wrong rate."""
        odd = len(seven_bits(data).translate(None, _TEXT))
        return self.is_text and len(data) >= _NOISE_BYTES and odd > _NOISE_SHARE * len(data)


PROTOCOLS = {
    "p1": Protocol(
        name="P1",
        bauds=(115_200, 9600),
        is_text=True,
        start=re.compile(rb"/[A-Za-z]{3}"),
        end=re.compile(rb"\n\0*![0-9A-Fa-f]{0,4}\0*[\r\n]"),
        sign=re.compile(rb"1-0:[12]\.8\.\d(\*255)?\("),
        if_silent="check the cable, and that the grid operator has turned the P1 port on",
    ),
    "sml": Protocol(
        name="SML",
        bauds=(9600,),
        is_text=False,
        start=re.compile(rb"\x1b{4}\x01{4}"),
        end=re.compile(rb"\x1b{4}\x1a...", re.DOTALL),
        sign=re.compile(rb"\x1b{4}\x01{4}"),
        if_silent="check that the reading head sits on the meter's infrared port",
    ),
    "tic": Protocol(
        name="TIC",
        bauds=(9600, 1200),
        is_text=True,
        start=re.compile(rb"\x02"),
        end=re.compile(rb"\x03"),
        sign=re.compile(rb"\n(ADCO |ADSC\t)\d{12}"),
        if_silent="check the wires on the meter's terminals I1 and I2",
    ),
}
# The starts of an encrypted DLMS message, of an HDLC frame with its LLC, and of an M-Bus frame.
_DLMS = re.compile(rb"\xdb\x08.{8}[\x81\x82]|\x7e[\xa0-\xaf].{4,9}\xe6\xe7\0|h(.)\1hS\xff", re.S)


class Framer:
    """Cuts a stream into telegrams. It drops all that lies before a telegram's start."""

    def __init__(self, protocol: Protocol) -> None:
        self._protocol = protocol
        self._pending = b""

    def feed(self, data: bytes) -> Iterator[bytes]:
        protocol, raw = self._protocol, self._pending + data
        searched, done = seven_bits(raw) if protocol.is_text else raw, 0
        for end in protocol.end.finditer(searched):
            if starts := list(protocol.start.finditer(searched, done, end.start())):
                yield raw[starts[-1].start() : end.end()]
                done = end.end()
        self._pending = raw[done:][-_LONGEST_TELEGRAM_BYTES:]


def foreign_protocol(data: bytes, key: str) -> str | None:
    """What to do, if these bytes belong to another protocol than that of this key."""
    text = seven_bits(data)
    for other, protocol in PROTOCOLS.items():
        if other != key and protocol.sign.search(text):
            return f'sends {protocol.name}, not {PROTOCOLS[key].name}; set protocol = "{other}"'
    if _DLMS.search(data):
        return "sends encrypted or binary DLMS, which the node cannot read; use a bridge to MQTT"
    return None
