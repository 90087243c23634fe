"""Cutting a member off for a time: from the others, or from the grid."""

import re
from typing import NamedTuple

from ..files.scenario import Scenario
from ..model.errors import InputError

__all__ = ["Outage", "parse_outage", "parse_span"]

_MOMENT = r"(?:\d{4}-\d\d-\d\d[T ])?\d{1,2}:\d\d(?::\d\d)?"
_WITH_OFFSET = r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d)?(?:Z|[+-]\d\d:\d\d)"
_OUTAGE = re.compile(rf"(.+)@({_WITH_OFFSET}|{_MOMENT})-({_WITH_OFFSET}|{_MOMENT})")


class Outage(NamedTuple):
    """The slots in which one member is cut off. `end_slot` is the first slot after them."""

    member: str
    first_slot: int
    end_slot: int


def parse_outage(text: str, scenario: Scenario, option: str = "--offline") -> Outage:
    """Read `MEMBER@HH:MM-HH:MM` for the first day, or the same with ISO dates and times."""
    try:
        outage = Outage(*parse_span(text, scenario, "MEMBER"))
        if outage.member not in scenario.membership:
            known = ", ".join(list(scenario.membership)[:20])
            raise InputError(f"no member is called {outage.member!r}; the members are {known}")
    except InputError as error:
        raise InputError(f"{option} {text}: {error}") from None
    return outage


def parse_span(text: str, scenario: Scenario, subject: str) -> tuple[str, int, int]:
    """Split `SUBJECT@FROM-UNTIL` into the text before the @, the first slot and the end slot."""
    parts = _OUTAGE.fullmatch(text.strip())
    if not parts:
        raise InputError(
            f"write {subject}@HH:MM-HH:MM, "
            f"or {subject}@2026-06-14T10:00-2026-06-17T16:00 for other days"
        )
    first_slot, end_slot = scenario.slot_at(parts[2]), scenario.slot_at(parts[3])
    if end_slot <= first_slot:
        raise InputError("it must end after it starts; give dates to go past midnight")
    if first_slot >= scenario.end_slot or end_slot <= scenario.first_slot:
        raise InputError("that time lies outside the profiles")
    return parts[1], first_slot, end_slot
