"""Hosts and ports."""

import ipaddress
import re
import socket
from collections.abc import Iterator
from contextlib import suppress
from itertools import count
from random import randrange
from typing import NamedTuple, Self

__all__ = ["LOOPBACK", "Address", "free_port", "is_host"]

LOOPBACK = "127.0.0.1"

# Below the range from which Linux numbers outgoing connections, which could take a port first.
_PORTS = range(10_000, 32_768)
_LABEL = "[A-Za-z0-9][A-Za-z0-9-]{0,62}"
_offsets: Iterator[int] = count(randrange(len(_PORTS)))


class Address(NamedTuple):
    """A host and a port, written as HOST:PORT."""

    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> Self:
        host, _, port = text.rpartition(":")
        if not (host and port.isascii() and port.isdigit() and 0 < int(port) < 2**16):
            raise ValueError(f"must be HOST:PORT, such as {LOOPBACK}:3782, not {text!r}")
        return cls(host.strip("[]"), int(port))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def is_host(text: str) -> bool:
    """Whether this is an IP address or a host's name."""
    with suppress(ValueError):
        return not getattr(ipaddress.ip_address(text), "scope_id", None)
    return len(text) <= 253 and bool(re.fullmatch(rf"{_LABEL}(\.{_LABEL})*\.?", text))


def free_port() -> int:
    """A loopback port that is unused now, and that this process has not handed out lately."""
    for _ in _PORTS:
        port = _PORTS[next(_offsets) % len(_PORTS)]
        with suppress(OSError), socket.socket() as probe:
            probe.bind((LOOPBACK, port))
            return port
    raise OSError("no loopback port is free")
