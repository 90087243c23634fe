"""Settings for what a table does not say about itself."""

from typing import Annotated, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from pydantic import AfterValidator, Field

from ..model.section import Section
from ..model.wording import quoted, suggestion

__all__ = ["Layout", "Remedy", "check_timezone", "or_set"]

Remedy = Literal["refuse", "fill", "skip"]


def check_timezone(key: str) -> str:
    if key == "localtime":
        raise ValueError("must name a zone, such as Europe/Madrid, so that all members agree")
    try:
        ZoneInfo(key)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        advice = suggestion(key, available_timezones()) or "; write one such as Europe/Madrid"
        raise ValueError(f"{quoted(key)} is not a time zone{advice}") from None
    return key


class Layout(Section):
    sheet: str | None = None
    time_column: str | None = None
    date_column: str | None = None
    file_timezone: Annotated[str, AfterValidator(check_timezone)] | None = None
    stamps: Literal["start", "end"] | None = None  # None is start, but end for counters
    day_first: bool | None = None
    decimal_mark: Literal[".", ","] | None = None
    repeated_hour: Literal["both", "first", "second"] = "both"
    duplicates: Literal["refuse", "first", "last"] = "refuse"
    max_step_seconds: Annotated[int, Field(gt=0)] | None = None
    unit: Literal["w", "kw", "wh", "kwh", "total_wh", "total_kwh"] | None = None
    zero_is_gap: bool = False
    gaps: Remedy = "refuse"
    faults: Remedy = "refuse"


def or_set(layout: Layout | None, setting: str) -> str:
    """The end of a message. Only a table that has settings can be helped by one."""
    return "" if layout is None else f", or set {setting}"
