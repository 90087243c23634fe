"""Columns of power, energy or counters as mean power, for the commands that take one table."""

from array import array
from collections.abc import Iterable, Mapping, Sequence
from math import nan
from pathlib import Path
from zoneinfo import ZoneInfo

from ..model.wording import quoted
from .column_unit import column_unit
from .columns import TIME, read_readings, require_columns
from .intervals import intervals_of, row_grid
from .layout import Layout
from .series import Columns, read_columns
from .table import Table, heading_key, open_table
from .units import UNITS, Unit, split_unit

__all__ = ["mean_kw", "power_headings", "read_power"]

_MICROWATTS_PER_KW = 10**9


def power_headings(*stems: str) -> list[str]:
    """The headings that a column may have, such as `pv_kw` and `pv_total_kwh`. kW comes first."""
    endings = sorted(UNITS, key=lambda ending: ending != "kw")
    return [*(f"{stem}_{ending}" for ending in endings for stem in stems), *stems]


def mean_kw(edges_s: Sequence[int], microj: Iterable[int | None]) -> "array[float]":
    powers = (
        nan if energy is None else energy / (end_s - start_s) / _MICROWATTS_PER_KW
        for energy, start_s, end_s in zip(microj, edges_s, edges_s[1:], strict=False)
    )
    return array("d", powers)


def read_power(
    path: Path,
    zone: ZoneInfo,
    layout: Layout,
    powers: Mapping[str, Sequence[str]],
    others: Sequence[str] = (),
) -> Columns:
    """Read each of `powers` in kW from one of its headings, and `others` as they are written.

    The first of `powers` must be there. Nothing is filled, so no value rests on a later row.
    """
    usual = [headings[0] for headings in powers.values()]
    names = [TIME, *usual, *(name for headings in powers.values() for name in headings), *others]
    table = open_table(path, list(dict.fromkeys(names)), layout)
    found = {key: name for key in powers if (name := _heading(table, layout, powers[key]))}
    if next(iter(powers)) not in found:
        require_columns(table, [TIME, usual[0]])
    units = {key: column_unit(table, layout, name) for key, name in found.items()}
    as_written = [found[key] for key, unit in units.items() if unit.kind == "power"]
    plain = [name for name in others if name in table.places]
    by_time: dict[str, dict[int, float]] = {}
    warnings: list[str] = []
    if as_written or plain:
        read = read_columns(path, zone, [*as_written, *plain], layout=layout)
        by_time = {name: dict(zip(read.seconds, v, strict=True)) for name, v in read.values.items()}
        warnings += read.warnings
    for key, unit in units.items():
        if unit.kind == "power":
            scale, zero = unit.micro / _MICROWATTS_PER_KW, nan if layout.zero_is_gap else 0.0
            by_time[key] = {s: value * scale or zero for s, value in by_time[found[key]].items()}
        else:
            by_time[key] = _from_energy(table, zone, found[key], unit, warnings)
    seconds = array("q", sorted({time_s for column in by_time.values() for time_s in column}))
    values = {
        name: array("d", (by_time[name].get(time_s, nan) for time_s in seconds))
        for name in (*found, *plain)
    }
    return Columns(seconds, values, tuple(dict.fromkeys(warnings)))


def _heading(table: Table, layout: Layout, choices: Sequence[str]) -> str | None:
    found = [name for name in choices if name in table.places]
    with_unit = [name for name in found if split_unit(heading_key(name))[1]]
    if choices[0] in found:
        return choices[0]
    if len(with_unit) > 1:
        both = " and ".join(map(quoted, with_unit[:2]))
        raise table.error(f"{both} say the same; keep one", table.header_line)
    return next(iter(with_unit or found), None)


def _from_energy(
    table: Table, zone: ZoneInfo, name: str, unit: Unit, warnings: list[str]
) -> dict[int, float]:
    readings = read_readings(table, zone, [name])
    grid = row_grid(table, readings, zone, counter=unit.kind == "counter")
    intervals = intervals_of(table, readings, name, unit, grid)
    powers_kw = mean_kw(intervals.edges_s, intervals.microj)
    falls = [n for n, power in enumerate(powers_kw) if power < 0 and unit.kind == "counter"]
    for number in (*intervals.bridged, *falls):
        powers_kw[number] = nan
    warnings += readings.warnings
    if falls:
        warnings.append(f"{table.path}: {quoted(name)} falls, and has no value where it does")
    return dict(zip(intervals.edges_s, powers_kw, strict=False))
