"""Cutting a member off for a time: from the others, or from the grid."""

import re
from typing import NamedTuple

from ..errors import InputError
from ..files.scenario import Scenario

__all__ = ["Outage", "parse_outage"]

_MOMENT = r"(?:\d{4}-\d\d-\d\d[T ])?\d{1,2}:\d\d(?::\d\d)?"
_WITH_OFFSET = r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d)?(?:Z|[+-]\d\d:\d\d)"
_OUTAGE = re.compile(rf"(.+)@({_WITH_OFFSET}|{_MOMENT})-({_WITH_OFFSET}|{_MOMENT})")


class Outage(NamedTuple):
    member: str
    first_slot: int
    end_slot: int


def parse_outage(text: str, scenario: Scenario, option: str = "--offline") -> Outage:
    """`MEMBER@HH:MM-HH:MM` on the first day, or the same with ISO dates and times."""
    try:
        return _parse(text, scenario)
    except InputError as error:
        raise InputError(f"{option} {text}: {error}") from None


def _parse(text: str, scenario: Scenario) -> Outage:
    parts = _OUTAGE.fullmatch(text.strip())
    if not parts:
        raise InputError(
            "write MEMBER@HH:MM-HH:MM, or MEMBER@2026-06-14T10:00-2026-06-17T16:00 for other days"
        )
    outage = Outage(parts[1], scenario.slot_at(parts[2]), scenario.slot_at(parts[3]))
    if outage.member not in scenario.membership:
        known = ", ".join(list(scenario.membership)[:20])
        raise InputError(f"no member is called {outage.member!r}; the members are {known}")
    if outage.end_slot <= outage.first_slot:
        raise InputError("it must end after it starts; give dates to go past midnight")
    if outage.first_slot >= scenario.end_slot or outage.end_slot <= scenario.first_slot:
        raise InputError("that time lies outside the profiles")
    return outage
