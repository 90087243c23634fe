"""What a request may ask for."""

import calendar
import datetime as dt
import re
from typing import Annotated, NamedTuple
from zoneinfo import ZoneInfo

from fastapi import HTTPException, Path, Query

from deltagrid_chaincode.roster import NEVER, Roster

from ..books.index.reader import Index
from ..model.errors import InputError
from ..model.local_time import LocalDay, local_day
from ..model.times import seconds_at

__all__ = [
    "PAGE_ROWS",
    "Limit",
    "Moment",
    "Number",
    "OptionalNumber",
    "Period",
    "PeriodName",
    "check_member",
    "choose_period",
    "not_found",
    "slot_at",
]

PAGE_ROWS = 25
_MOST_ROWS = 200

Number = Annotated[int, Path(ge=0, lt=NEVER)]
OptionalNumber = Annotated[int | None, Query(ge=0, lt=NEVER)]
Limit = Annotated[int, Query(ge=1, le=_MOST_ROWS)]
Moment = Annotated[str | None, Query(max_length=64, description="A local month, date or time")]
PeriodName = Annotated[
    str | None, Query(max_length=10, description="2026-06-14 or 2026-06; by default the latest day")
]


class Period(NamedTuple):
    """A local day or month. `earlier` and `later` name its neighbours, if the ledger has them."""

    name: str
    title: str
    first_day: dt.date
    end_day: dt.date
    slots: range
    earlier: str | None
    later: str | None


def not_found(what: str) -> HTTPException:
    return HTTPException(404, f"The ledger has no {what}.")


def check_member(roster: Roster, member: int | None) -> None:
    if member is not None and member >= len(roster):
        raise not_found(f"member number {member}")


def choose_period(index: Index, name: str | None) -> Period:
    roster = index.roster
    zone, seconds = ZoneInfo(roster.charter.timezone), roster.slot_seconds
    first_slot, end_slot = roster.charter.first_slot, index.last_round.slot
    name = name or local_day(max(end_slot - 1, first_slot) * seconds, zone).date.isoformat()
    is_month = len(name) == len("2026-06")
    try:
        if not re.fullmatch(r"(19[7-9]|2\d\d)\d-\d\d(-\d\d)?", name):
            raise ValueError
        day = dt.date.fromisoformat(f"{name}-01" if is_month else name)
    except ValueError:
        raise InputError("period: write a day as 2026-06-14, or a month as 2026-06") from None
    end_day = day + dt.timedelta(calendar.monthrange(day.year, day.month)[1] if is_month else 1)
    slots = range(*(int(LocalDay(edge, zone).start_s) // seconds for edge in (day, end_day)))
    return Period(
        name,
        f"{day:%B %Y}" if is_month else f"{day:%A} {day.day} {day:%B %Y}",
        day,
        end_day,
        slots,
        str(day - dt.timedelta(1))[: len(name)] if slots.start > first_slot else None,
        str(end_day)[: len(name)] if slots.stop < end_slot else None,
    )


def slot_at(index: Index, text: str) -> int:
    """The slot at a local time. A time without a date is on the ledger's latest day."""
    zone = ZoneInfo(index.roster.charter.timezone)
    try:
        time_s = seconds_at(text, choose_period(index, None).first_day, zone)
    except (ValueError, OverflowError) as error:
        raise InputError(str(error)) from None
    if not 0 <= (slot := time_s // index.roster.slot_seconds) < NEVER:
        raise not_found("such time")
    return slot
