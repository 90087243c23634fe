"""`forecast.csv`: PV, demand and prices for each step of a plan."""

from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from deltagrid.files.series import read_columns
from deltagrid.model.errors import InputError
from deltagrid.model.times import local_text

from .site import Outlook

__all__ = ["read_outlook"]

_MOST_STEPS = 3000
_LARGEST = 1e6


def read_outlook(path: Path, zone: ZoneInfo) -> tuple[list[str], Outlook]:
    """Read the file. Return each step's start as local text, and the outlook."""
    names = ("demand_kw", "buy_per_kwh", "sell_per_kwh")
    columns = read_columns(path, zone, names, optional=["pv_kw"])
    times = [local_text(seconds, zone) for seconds in columns.seconds]
    if not 2 <= len(times) <= _MOST_STEPS:
        raise InputError(f"{path}: a plan takes 2 to {_MOST_STEPS} rows, and this has {len(times)}")
    steps_s = np.diff(columns.seconds)
    if len(uneven := np.flatnonzero(steps_s != steps_s.min())):
        raise InputError(f"{path}: rows are missing after {times[uneven[0]]}; steps must be equal")
    values = {"pv_kw": np.zeros(len(times))} | {n: np.array(v) for n, v in columns.values.items()}
    for name, column in values.items():
        lowest = 0 if name.endswith("_kw") else -_LARGEST
        if len(bad := np.flatnonzero(~((lowest <= column) & (column <= _LARGEST)))):
            cause = f"must be a number from {lowest:g} to {_LARGEST:g}"
            raise InputError(f"{path}: {name} at {times[bad[0]]}: {cause}")
    return times, Outlook(float(steps_s[0]) / 3600, **values)
