"""A discovery as TOML or JSON. Names from a device are escaped, so they can do no harm."""

import textwrap
from collections.abc import Iterator, Mapping

from ...model.wording import quoted
from ..selectors import Selectors, checked_selector
from .proposal import Discovery, Proposal

__all__ = ["as_json", "as_toml", "printable", "selector_keys", "toml_value"]

_WIDTH = 100


def printable(text: str) -> str:
    """The text on one line, with every character that a terminal would act on escaped."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def toml_value(value: object) -> str:
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(toml_value, value))}]"
    if isinstance(value, Mapping):
        return f"{{ {', '.join(f'{key} = {toml_value(part)}' for key, part in value.items())} }}"
    if isinstance(value, bool | int | float):
        return repr(value).lower()
    text = str(value).encode(errors="replace").decode()
    escaped = (c if c.isprintable() and c not in '"\\' else f"\\U{ord(c):08X}" for c in text)
    return f'"{"".join(escaped)}"'


def selector_keys(selectors: Selectors) -> tuple[dict[str, object], list[str]]:
    """The keys of `[device.mms]` for unusual selectors, and notes on those that cannot be used."""
    keys: dict[str, object] = {}
    notes = []
    for key, value in selectors.changed().items():
        try:
            keys[key] = checked_selector(key, value)
        except ValueError as error:
            notes.append(f"The file's {key}, {quoted(str(value))}, is left out: it {error}.")
    return keys, notes


def as_toml(
    discovery: Discovery,
    title: str,
    address: str,
    address_note: str = "",
    connection: Mapping[str, object] | None = None,
) -> str:
    """A discovery as tables for node.toml. `connection` holds more keys for each, such as `tls`."""
    lines = [line for note in (title, *discovery.notes) for line in _comment(note)]
    for proposal in discovery.proposals:
        lines += ["", *(line for note in proposal.notes for line in _comment(note))]
        table = _table(proposal, address, address_note, connection or {})
        lines += table if proposal.enabled else (f"# {line}" for line in table)
    return "\n".join(lines) + "\n"


def as_json(
    discovery: Discovery, address: str, connection: Mapping[str, object] | None = None
) -> dict[str, object]:
    """A discovery as JSON data.

    Each of `devices` has the keys of a `[[device]]` table, and what the comments would say.
    """

    def device(proposal: Proposal) -> dict[str, object]:
        entries = proposal.entries
        return {
            "id": proposal.id,
            "role": proposal.role,
            "rated_kw": proposal.rated_kw,
            "mms": {"address": address, **(connection or {}), **proposal.mapping},
            "rated_from": proposal.rated_from,
            "left_out": {entry.key: entry.value for entry in entries if not entry.enabled},
            "notes": [*proposal.notes, *(f"{e.key}: {e.note}" for e in entries if e.note)],
        }

    return {
        "has_der": discovery.has_der,
        "protection_relay": discovery.is_protection_relay,
        "notes": list(discovery.notes),
        "devices": [device(p) for p in discovery.proposals if p.enabled],
        "offered": [device(p) for p in discovery.proposals if not p.enabled],
    }


def _comment(text: str) -> list[str]:
    return [f"# {line}" for line in textwrap.wrap(printable(text), _WIDTH - 2)]


def _line(key: str, value: object, note: str = "") -> str:
    return f"{key} = {toml_value(value)}" + (f"  # {printable(note)}" if note else "")


def _table(
    proposal: Proposal, address: str, address_note: str, connection: Mapping[str, object]
) -> Iterator[str]:
    source = proposal.rated_from
    yield "[[device]]"
    yield _line("id", proposal.id)
    yield _line("role", proposal.role)
    rating = f"from {source}" if source else "a guess; set it from the name plate"
    yield _line("rated_kw", proposal.rated_kw, rating)
    yield "[device.mms]"
    yield _line("address", address, address_note)
    yield from (_line(key, value) for key, value in connection.items())
    for entry in proposal.entries:
        yield ("" if entry.enabled else "# ") + _line(entry.key, entry.value, entry.note)
