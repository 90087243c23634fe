"""The reserve market's prices and calls, from constants or from a table over time."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...files.series import read_columns
from ...model.errors import InputError
from ...model.times import local_text
from .period import Floats, Period
from .terms import MAX_MONEY, ReserveTerms

__all__ = ["Reserve", "load_reserve"]


class Reserve(NamedTuple):
    """The reserve market, with one entry per step. Prices are what the battery's owner earns."""

    band_per_kw_h: Floats  # for power that is ready in both directions
    up_share: Floats  # of the band, called as discharge
    down_share: Floats
    up_per_kwh: Floats
    down_per_kwh: Floats


def load_reserve(path: Path, terms: ReserveTerms, period: Period) -> Reserve:
    """Build the reserve market from the terms and their table. `path` is the study's file.

    A missing price or call is an error: there are no defaults.
    """
    series = _read(terms.file, period) if terms.file else {}
    for name in Reserve._fields:
        constant = getattr(terms, name)
        if constant is not None and name in series:
            raise InputError(f"{path}: reserve.{name}: is also a column of {terms.file}; drop one")
        if constant is not None:
            series[name] = np.full(len(period), float(constant))
        elif name not in series:
            raise InputError(
                f"{path}: reserve.{name}: is missing; give it here, or as a column of reserve.file"
            )
    return Reserve(**series)


def _read(path: Path, period: Period) -> dict[str, Floats]:
    table = read_columns(path, period.zone, [], optional=Reserve._fields)
    if not table.values:
        raise InputError(f"{path}: has none of the columns {', '.join(Reserve._fields)}")
    if len(table.seconds) < 2:
        raise InputError(f"{path}: needs at least two rows")
    starts_s = np.array(table.seconds)
    lengths_s, counts = np.unique(np.diff(starts_s), return_counts=True)
    row_s = int(lengths_s[counts.argmax()])
    edges_s = np.r_[starts_s, starts_s[-1] + row_s]
    first_s, last_s = period.edges_s[[0, -1]]

    def error(cause: str, time_s: int) -> InputError:
        return InputError(f"{path}: {cause} at {local_text(int(time_s), period.zone)}")

    if edges_s[0] > first_s or edges_s[-1] < last_s:
        lacking_s = first_s if edges_s[0] > first_s else max(edges_s[-1], first_s)
        raise error("must cover the profiles, and has no row", lacking_s)
    used = (edges_s[1:] > first_s) & (starts_s < last_s)
    if (gaps := used & (np.diff(edges_s) > row_s)).any():
        raise error("has no row", starts_s[gaps][0] + row_s)
    means = {}
    for name, column in table.values.items():
        values = np.where(used, column, 0)
        lowest, highest = (0, 1) if name.endswith("_share") else (-MAX_MONEY, MAX_MONEY)
        if (empty := np.isnan(values)).any():
            raise error(f"{name} has no value", starts_s[empty][0])
        if (wrong := (values < lowest) | (values > highest)).any():
            cause = f"{name} must be from {lowest:g} to {highest:g}, and is {values[wrong][0]:g}"
            raise error(cause, starts_s[wrong][0])
        integral = np.r_[0, np.cumsum(values * np.diff(edges_s))]
        per_step = np.diff(np.interp(period.edges_s, edges_s, integral))
        means[name] = per_step / np.diff(period.edges_s)
    return means
