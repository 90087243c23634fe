"""The common meter's readings, or the utility's bill, as energy per period."""

from contextlib import closing
from decimal import Decimal
from itertools import pairwise
from math import isnan
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

from ..model.times import local_text
from ..model.wording import quoted
from .columns import TIME, read_numbers, read_readings, require_columns
from .intervals import intervals_of, row_grid
from .layout import Layout
from .table import Row, Table, heading_key, open_table
from .time_column import TimeColumn
from .units import UNITS, Unit, split_unit

__all__ = ["MeterPeriod", "load_common_meter"]

_FROM, _UNTIL, _COST = "from", "until", "cost"
_FLOWS = ("import", "export", "net")
_MICROJ_PER_MILLIWH = 3_600_000

_Columns = dict[str, tuple[str, Unit]]  # by flow: the column's name and unit


class MeterPeriod(NamedTuple):
    """The energy through the common meter in one period, and its cost if a bill gives it."""

    start_s: int
    end_s: int
    imported_milliwh: int
    exported_milliwh: int
    cost: Decimal | None = None


def load_common_meter(
    path: Path, zone: ZoneInfo, layout: Layout | None = None
) -> list[MeterPeriod]:
    """Read meter readings or a bill as periods, in order and never overlapping.

    A period that the file lacks is left out.
    """
    names = [f"{flow}_{ending}" for ending in reversed(UNITS) for flow in _FLOWS]
    table = open_table(path, [TIME, *names, _FROM, _UNTIL, _COST], layout)
    columns = _find_flows(table)
    is_bill = _FROM in table.places or _UNTIL in table.places
    periods = (_read_bill if is_bill else _read_series)(table, zone, columns)
    if not periods:
        raise table.error("no row under the header has all its values", table.header_line)
    return periods


def _find_flows(table: Table) -> _Columns:
    columns: _Columns = {}
    for name in table.places:
        flow, unit = split_unit(name)
        if unit and columns.setdefault(flow, (name, unit))[0] != name:
            cause = f"{quoted(columns[flow][0])} and {quoted(name)} say the same; keep one"
            raise table.error(cause, table.header_line)
    if "import" in columns and ("export" in columns or "net" not in columns):
        columns.pop("net", None)
    elif "net" in columns:
        return {"net": columns["net"]}
    else:
        require_columns(table, ["import_kwh"])
    for heading in table.other_headings() if "export" not in columns else ():
        if "export" in heading_key(heading):
            cause = f"name the column {quoted(heading)} like export_kwh, or remove it"
            raise table.error(cause, table.header_line)
    return columns


def _read_series(table: Table, zone: ZoneInfo, columns: _Columns) -> list[MeterPeriod]:
    require_columns(table, [TIME])
    counters = {unit.kind == "counter" for _, unit in columns.values()}
    if len(counters) > 1:
        raise table.error("give both import and export as counters, or neither", table.header_line)
    readings = read_readings(table, zone, [name for name, _ in columns.values()])
    grid = row_grid(table, readings, zone, counter=True in counters)
    flows = {
        flow: intervals_of(table, readings, name, unit, grid, signed=flow == "net")
        for flow, (name, unit) in columns.items()
    }
    # A counter knows the total across its gap, but not each part, so the parts are joined.
    unread = {
        number
        for number, row in enumerate(grid.rows)
        if True in counters and any(isnan(values[row]) for values in readings.values.values())
    }
    periods, totals = [], dict.fromkeys(flows, 0)
    start_s, energies = grid.edges_s[0], dict.fromkeys(flows, 0)
    is_whole = not any(True in counters and isnan(v[0]) for v in readings.values.values())
    for number, end_s in enumerate(grid.edges_s[1:]):
        for flow, intervals in flows.items():
            microj = intervals.microj[number]
            if microj is not None and microj < 0 and flow != "net":
                cause = "the counter falls; split the file" if True in counters else "is negative"
                raise table.error(cause, readings.lines[grid.rows[number]], columns[flow][0])
            is_whole = is_whole and microj is not None
            # The running total is rounded, so that many short periods do not drift.
            before = round(totals[flow] / _MICROJ_PER_MILLIWH)
            totals[flow] += microj or 0
            energies[flow] += round(totals[flow] / _MICROJ_PER_MILLIWH) - before
        if number not in unread:
            if is_whole:
                periods.append(_period(start_s, end_s, energies))
            start_s, energies, is_whole = end_s, dict.fromkeys(flows, 0), True
    return periods


def _read_bill(table: Table, zone: ZoneInfo, columns: _Columns) -> list[MeterPeriod]:
    require_columns(table, [_FROM, _UNTIL])
    names = [name for name, _ in columns.values()] + [_COST] * (_COST in table.places)
    with closing(table.rows()) as stream:
        rows = list(stream)
    values = read_numbers(table, rows, names)
    starts, ends = TimeColumn(table, zone, _FROM), TimeColumn(table, zone, _UNTIL)
    found: list[tuple[MeterPeriod, int]] = []
    for number, row in enumerate(rows):
        start_s, end_s = _instant(table, starts, row), _instant(table, ends, row)
        if end_s <= start_s:
            raise table.error("must be after from; it is the period's end", row.line, _UNTIL)
        energies = {}
        for flow, (name, unit) in columns.items():
            value = values[name][number]
            if unit.kind != "energy":
                raise table.error("a bill gives energy per row, in kWh or Wh", row.line, name)
            if isnan(value) or (value < 0 and flow != "net"):
                raise table.error("is empty or negative; write 0 for none", row.line, name)
            energies[flow] = round(value * (unit.micro // 1000))
        period = _period(start_s, end_s, energies)
        if _COST in values and not isnan(cost := values[_COST][number]):
            period = period._replace(cost=Decimal(repr(cost)))
        found.append((period, row.line))
    found.sort(key=lambda entry: entry[0].start_s)
    for (earlier, other_line), (later, line) in pairwise(found):
        if later.start_s < earlier.end_s:
            raise table.error(f"the period overlaps that in line {other_line}", line)
        if 23 * 3600 <= later.start_s - earlier.end_s <= 25 * 3600:
            cause = (
                "one day is left out before the next period; until is not included, so write "
                f"{local_text(later.start_s, zone)[:10]} if the period includes its last day"
            )
            raise table.error(cause, other_line, _UNTIL)
    return [period for period, _ in found]


def _instant(table: Table, column: TimeColumn, row: Row) -> int:
    earlier, later = column.instants(row)
    if earlier != later:
        raise table.error("the time is in the hour that clocks repeat; add a UTC offset", row.line)
    return earlier


def _period(start_s: int, end_s: int, milliwh: dict[str, int]) -> MeterPeriod:
    if "net" in milliwh:
        return MeterPeriod(start_s, end_s, max(-milliwh["net"], 0), max(milliwh["net"], 0))
    return MeterPeriod(start_s, end_s, milliwh["import"], milliwh.get("export", 0))
