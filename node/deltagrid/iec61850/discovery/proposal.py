"""What discovery proposes."""

from dataclasses import dataclass
from typing import NamedTuple

from ...model.measurement import Role

__all__ = ["Discovery", "Entry", "Proposal"]


class Entry(NamedTuple):
    """A key of `[device.mms]`."""

    key: str
    value: str | tuple[str, ...] | bool
    note: str = ""
    enabled: bool = True  # otherwise it is offered as a comment


@dataclass(frozen=True)
class Proposal:
    """A proposed `[[device]]` table for one piece of equipment."""

    id: str
    role: Role
    rated_kw: float
    rated_from: str | None  # the data object; None for a guess
    entries: tuple[Entry, ...]
    notes: tuple[str, ...]  # what the role rests on, and what to check
    enabled: bool = True  # otherwise the whole device is offered as a comment

    @property
    def mapping(self) -> dict[str, str | tuple[str, ...] | bool]:
        return {entry.key: entry.value for entry in self.entries if entry.enabled}


@dataclass(frozen=True)
class Discovery:
    """All the proposals for one IED, with notes on the IED as a whole."""

    proposals: tuple[Proposal, ...]
    has_der: bool
    is_protection_relay: bool
    notes: tuple[str, ...]
