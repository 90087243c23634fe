"""The common meter's readings, or the utility's bill, as energy per period."""

from bisect import bisect_right
from collections.abc import Sequence
from contextlib import closing
from decimal import Decimal
from itertools import pairwise
from math import isnan
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

from ..model.errors import InputError
from ..model.times import local_text
from ..model.wording import quoted
from .columns import TIME, read_numbers, read_readings, require_columns
from .intervals import intervals_of, row_grid
from .layout import Layout, or_set
from .meters import read_meter
from .table import Row, Table, heading_key, open_table
from .time_column import TimeColumn
from .units import UNITS, Unit, split_unit
from .vocabulary import direction_of

__all__ = ["MeterPeriod", "load_common_meter", "read_common_meter"]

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
    return read_common_meter([path], zone, layout)[0]


def read_common_meter(
    paths: Sequence[Path], zone: ZoneInfo, layout: Layout | None = None
) -> tuple[list[MeterPeriod], list[str]]:
    """The periods of one meter's files, in any operator's layout, and what was inferred."""
    table = _own_table(paths[0], layout) if len(paths) == 1 else None
    if table is None:
        return _read_operators_files(paths, zone, layout)
    columns = _find_flows(table)
    warnings: list[str] = []
    if _is_bill(table):
        periods = _read_bill(table, zone, columns)
    else:
        periods = _read_series(table, zone, columns, warnings)
    if not periods:
        raise table.error("no row under the header has all its values", table.header_line)
    return periods, warnings


def _is_bill(table: Table) -> bool:
    return _UNTIL in table.places or (_FROM in table.places and TIME not in table.places)


def _own_table(path: Path, layout: Layout | None) -> Table | None:
    """The table, if it has our headings. Their `net` is positive for export, unlike operators'."""
    names = [f"{flow}_{ending}" for ending in reversed(UNITS) for flow in _FLOWS]
    try:
        table = open_table(path, [TIME, *names, _FROM, _UNTIL, _COST], layout)
    except InputError:
        return None  # the meters' reader knows more layouts, or says what is wrong
    if not (flows := {split_unit(name)[0] for name in names if name in table.places}):
        return None
    if _UNTIL in table.places:
        return table
    needs_more = layout and (
        layout.import_column or layout.export_column or layout.meter_id or layout.faults != "refuse"
    )
    # A misnamed export is refused later; one in other words is an operator's.
    others = [text for text in table.other_headings() if "export" not in heading_key(text)]
    return None if needs_more or set(map(direction_of, others)) - {None, *flows} else table


def _read_operators_files(
    paths: Sequence[Path], zone: ZoneInfo, layout: Layout | None
) -> tuple[list[MeterPeriod], list[str]]:
    meter = read_meter(paths, zone, layout)
    if "import" not in meter.directions:
        raise InputError(f"{paths[0]}: holds only export; give the file of imports too")
    periods, totals = [], dict.fromkeys(("import", "export"), 0)
    gap_ends_s = [end_s for _, end_s in meter.gaps]
    flows = zip(meter.import_microj, meter.export_microj, strict=True)
    for (start_s, end_s), (taken, given) in zip(pairwise(meter.edges_s), flows, strict=True):
        gap = bisect_right(gap_ends_s, start_s)
        is_filled = gap < len(meter.gaps) and meter.gaps[gap][0] < end_s  # which is no evidence
        if taken is not None and given is not None and not is_filled:
            milliwh = {"import": _counted(totals, "import", taken)}
            milliwh["export"] = _counted(totals, "export", given)
            periods.append(_period(start_s, end_s, milliwh))
    warnings = [*meter.found, *meter.warnings]
    if "export" not in meter.directions:
        warnings.append(f"{paths[0]}: holds no export, so it was taken as zero")
    return periods, warnings


def _counted(totals_microj: dict[str, int], flow: str, microj: int) -> int:
    """Add to a total, and give its rise in mWh. So many short periods do not drift by rounding."""
    before = round(totals_microj[flow] / _MICROJ_PER_MILLIWH)
    totals_microj[flow] += microj
    return round(totals_microj[flow] / _MICROJ_PER_MILLIWH) - before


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


def _read_series(
    table: Table, zone: ZoneInfo, columns: _Columns, warnings: list[str]
) -> list[MeterPeriod]:
    require_columns(table, [TIME])
    counters = {unit.kind == "counter" for _, unit in columns.values()}
    if len(counters) > 1:
        raise table.error("give both import and export as counters, or neither", table.header_line)
    readings = read_readings(table, zone, [name for name, _ in columns.values()])
    warnings += readings.warnings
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
                cause = "the counter falls" if True in counters else "is negative"
                cause += "; correct the file" + or_set(table.layout, 'faults = "skip"')
                raise table.error(cause, readings.lines[grid.rows[number]], columns[flow][0])
            is_whole = is_whole and microj is not None
            energies[flow] += _counted(totals, flow, microj or 0)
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
