"""Any table of numbers over time, as plain columns."""

from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from zoneinfo import ZoneInfo

from .columns import TIME, read_readings, require_columns
from .layout import Layout
from .table import open_table

__all__ = ["Columns", "read_columns"]


@dataclass(frozen=True)
class Columns:
    """A table's times, and its numbers by column."""

    seconds: "array[int]"  # the intervals' starts in Unix time, strictly ascending
    values: "dict[str, array[float]]"  # of the columns that were found; NaN for an empty cell
    warnings: tuple[str, ...] = ()  # what was inferred or dropped, for the user to see


def read_columns(
    path: Path,
    zone: ZoneInfo,
    names: Sequence[str],
    *,
    optional: Sequence[str] = (),
    layout: Layout | None = None,
) -> Columns:
    """Read the times and the named columns. Times without an offset are in `zone`."""
    wanted = list(dict.fromkeys([*names, *optional]))
    table = open_table(path, [TIME, *wanted], layout)
    require_columns(table, [TIME, *names])
    readings = read_readings(table, zone, [name for name in wanted if name in table.places])
    return Columns(readings.starts_s(), readings.values, readings.warnings)
