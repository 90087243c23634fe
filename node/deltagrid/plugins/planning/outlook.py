"""`forecast.csv`: PV, demand and prices for each step of a plan."""

from contextlib import suppress
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from deltagrid.files.layout import Layout
from deltagrid.files.power_columns import power_headings, read_power
from deltagrid.files.publishers.price_table import Hints, first_rows, price_columns
from deltagrid.files.publishers.price_units import is_same_currency
from deltagrid.files.publishers.spans import SIDES
from deltagrid.files.table import heading_key
from deltagrid.model.errors import InputError
from deltagrid.model.times import local_text
from deltagrid.model.wording import counted

from .site import Floats, Outlook

__all__ = ["read_outlook"]

_MOST_STEPS = 3000
_LARGEST = 1e6


def read_outlook(
    path: Path, zone: ZoneInfo, layout: Layout | None = None, warnings: list[str] | None = None
) -> tuple[list[str], Outlook]:
    """Read the file. Return each step's start as local text, and the outlook.

    What was inferred or repaired is added to `warnings`.
    """
    layout, warnings = layout or Layout(), [] if warnings is None else warnings
    powers = {"demand_kw": power_headings("demand", "load"), "pv_kw": power_headings("pv")}
    prices = _price_headings(path, layout)
    columns = read_power(path, zone, layout, powers, [name for name, _ in prices.values()])
    warnings += columns.warnings
    values = {
        name: np.array(columns.values.get(name, [0.0] * len(columns.seconds))) for name in powers
    }
    for name, (heading, per_kwh) in prices.items():
        if heading not in columns.values:
            raise InputError(f"{path}: the column {name!r} is missing")
        values[name] = per_kwh * np.array(columns.values[heading])
    times = [local_text(seconds, zone) for seconds in columns.seconds]
    if not 2 <= len(times) <= _MOST_STEPS:
        raise InputError(f"{path}: a plan takes 2 to {_MOST_STEPS} rows, and this has {len(times)}")
    steps_s = np.diff(columns.seconds)
    if len(uneven := np.flatnonzero(steps_s != steps_s.min())):
        raise InputError(f"{path}: rows are missing after {times[uneven[0]]}; steps must be equal")
    for name, column in values.items():
        if name in powers:
            warnings += (f"{path}: {name}: {text}" for text in _mend(column, layout))
        lowest = 0 if name in powers else -_LARGEST
        if len(bad := np.flatnonzero(~((lowest <= column) & (column <= _LARGEST)))):
            cause = f"must be a number from {lowest:g} to {_LARGEST:g}"
            raise InputError(f"{path}: {name} at {times[bad[0]]}: {cause}")
    return times, Outlook(float(steps_s[0]) / 3600, **values)


def _price_headings(path: Path, layout: Layout) -> dict[str, tuple[str, float]]:
    """Each price's heading, and the price per kWh that one of its units is."""
    ours = {f"{side}_per_kwh": (f"{side}_per_kwh", 1.0) for side in SIDES}
    if ours.keys() <= {heading_key(cell) for row in first_rows(path) for cell in row}:
        return ours
    columns = {}
    with suppress(InputError):  # the plain reader then says what is missing
        _, columns = price_columns(path, Hints(layout=layout)) or (None, {})
    if set(columns) != set(SIDES):
        return ours
    if not is_same_currency(*(column.unit.currency for column in columns.values())):
        raise InputError(f"{path}: the buy and the sell price are in different currencies")
    return {f"{side}_per_kwh": (c.heading, float(c.unit.per_kwh)) for side, c in columns.items()}


def _mend(power_kw: Floats, layout: Layout) -> list[str]:
    """Fill or skip empty and impossible powers in place, as the settings ask, and say so."""
    gaps, faults = np.isnan(power_kw), (power_kw < 0) | (power_kw > _LARGEST)
    good, notes = np.flatnonzero(~(gaps | faults)), []
    for noun, holes, remedy in (("gap", gaps, layout.gaps), ("fault", faults, layout.faults)):
        if holes.any() and remedy != "refuse" and len(good):
            after = np.searchsorted(good, np.flatnonzero(holes))
            sides = power_kw[good.take([after - 1, after], mode="clip")]
            power_kw[holes] = sides.mean(axis=0) if remedy == "fill" else 0
            notes.append(
                f"{counted(int(holes.sum()), noun)} {'filled' if remedy == 'fill' else 'skipped'}"
            )
    return notes
