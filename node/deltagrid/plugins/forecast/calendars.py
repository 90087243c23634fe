"""Public holidays, from the `holidays` library."""

import re
from collections.abc import Callable
from datetime import date, datetime
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from deltagrid.model.arrays import Floats
from deltagrid.model.wording import quoted

__all__ = ["Calendar", "calendar_of", "on_holidays"]

Calendar = Callable[[date], str | None]  # a day's name, if it is a public holiday


def calendar_of(place: str) -> Calendar:
    """The holidays of a country such as `ES`, or a region such as `DE-BW`. Raises ValueError."""
    try:
        import holidays
    except ImportError:
        raise ValueError("needs the library holidays, from deltagrid's `forecast` extra") from None
    country, _, region = place.strip().partition("-")
    unknown = ValueError(
        f"{quoted(place)} is not a country with known holidays; write one such as ES or DE-BW"
    )
    if not re.fullmatch("[A-Za-z]{2,3}", country):
        raise unknown
    try:
        regions = holidays.country_holidays(country.upper()).subdivisions
    except NotImplementedError:
        raise unknown from None
    known = next((name for name in regions if name.casefold() == region.casefold()), None)
    if region and not known:
        choices = f"choose from {', '.join(regions)}" if regions else "leave it out"
        raise ValueError(f"{country.upper()} has no region {quoted(region)}; {choices}")
    calendar: Calendar = holidays.country_holidays(country.upper(), subdiv=known).get
    return calendar


def on_holidays(times_s: Floats, calendar: Calendar, zone: ZoneInfo) -> NDArray[np.bool_]:
    """Whether each time is on a public holiday."""
    days = (datetime.fromtimestamp(time_s, zone).date() for time_s in times_s.tolist())
    return np.array([bool(calendar(day)) for day in days], dtype=bool)
