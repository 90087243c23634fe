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
    """How to read a table over time, where the file itself does not show it."""

    sheet: str | None = None
    """This sheet of a workbook is read. By default, the one that has the right columns is read."""
    time_column: str | None = None
    """The column with this heading holds the times. By default, it is found by its name."""
    date_column: str | None = None
    """The column with this heading holds the dates, if they are apart from the times."""
    file_timezone: Annotated[str, AfterValidator(check_timezone)] | None = None
    """Times without an offset are in this zone. The default is the community's zone, or UTC if the
    heading says so."""
    stamps: Literal["start", "end"] | None = None
    """A row's time marks this end of its interval. By default, the heading or the first and last
    time show it. If they do not, it is the start, or the end for counters."""
    day_first: bool | None = None
    """With `true`, 01/02/2025 is in February; with `false`, in January. Either also says that a
    two-digit year comes last. By default, the dates themselves must show the order."""
    decimal_mark: Literal[".", ","] | None = None
    """This sign marks decimals, and the other marks thousands. By default, the numbers must show
    it."""
    repeated_hour: Literal["both", "first", "second"] = "both"
    """Clocks repeat an hour in autumn. If the file has that hour only once, say which one it
    is."""
    duplicates: Literal["refuse", "first", "last"] = "refuse"
    """If a time appears twice, the file is refused, or its first or last row is kept."""
    max_step_seconds: Annotated[int, Field(gt=0)] | None = None
    """A row lasts at most this long, and a longer step holds a gap. The default is the usual
    step."""
    unit: Literal["w", "kw", "wh", "kwh", "total_wh", "total_kwh"] | None = None
    """The columns are in this unit; `total_` marks a counter. By default, each heading gives its
    unit. A heading that disagrees is refused."""
    zero_is_gap: bool = False
    """With `true`, a zero means that the value is missing, in every column that is read."""
    gaps: Remedy = "refuse"
    """Missing rows and cells are refused, filled from their neighbours, or counted as no energy."""
    faults: Remedy = "refuse"
    """Impossible values, such as a counter that falls, have the same three choices as `gaps`."""
    import_column: str | None = None
    """In a meter file, this column or register holds the import. It may be a sum such as
    `"a + b"`. Its negative values are export. By default, it is found by its name."""
    export_column: str | None = None
    """In a meter file, this column or register holds the export, in the same way."""
    meter_id: str | None = None
    """If a file has rows of several meters, only those of this one are read."""


def or_set(layout: Layout | None, setting: str) -> str:
    """The end of an error message that suggests a setting. Empty if the table has no settings."""
    return "" if layout is None else f", or set {setting}"
