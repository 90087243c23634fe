"""Topic names."""

import string
from typing import Annotated

from pydantic import AfterValidator

__all__ = ["Topic", "check_filter", "escaped"]

_PLAIN = frozenset((string.ascii_letters + string.digits + "_").encode())
_MAX_TOPIC_BYTES = 1024


def escaped(name: str) -> str:
    """Any name as one topic level of `A-Za-z0-9_-`; different names stay different.

    Other bytes become `-` and two hex digits. Home Assistant allows no more in a discovery id.
    """
    data = name.encode(errors="surrogatepass")
    return "".join(chr(byte) if byte in _PLAIN else f"-{byte:02x}" for byte in data) or "-"


def check_filter(pattern: str) -> None:
    """Raises ValueError. One bad subscription would end every later connection."""
    levels = pattern.split("/")
    plain = [level for level in levels[:-1] if level != "+"]
    if levels[-1] not in ("+", "#"):
        plain.append(levels[-1])
    misplaced = any("+" in level or "#" in level for level in plain)
    if misplaced or not pattern.isprintable() or not 0 < len(pattern.encode()) < 2**16:
        raise ValueError(f"{pattern!r} is not a topic to subscribe to")


def _check(topic: str) -> str:
    if not 0 < len(topic.encode(errors="replace")) <= _MAX_TOPIC_BYTES:
        raise ValueError(f"must be a topic of 1 to {_MAX_TOPIC_BYTES} bytes")
    if "+" in topic or "#" in topic:
        raise ValueError("must name one topic, without + or #")
    if not topic.isprintable():  # a broker hangs up on these
        raise ValueError("must hold only printable characters")
    return topic


Topic = Annotated[str, AfterValidator(_check)]
"""A setting that names one topic."""
