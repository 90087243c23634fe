"""A home's usual import through the day, and the whole community's."""

from collections.abc import Iterable

import numpy as np

from deltagrid.plugins import History, Series

from .density import Floats

__all__ = ["DAY_S", "HOUR_S", "community_import_w", "usual_import"]

HOUR_S, DAY_S = 3600, 86_400

_NAME = "usual_import"
_HOURS, _DAYS = 24, 7


def usual_import(history: History, time_s: float) -> Series | None:
    """The mean import in each hour of the UTC day, over a week. None while one is unknown."""
    first = max(len(history.pv_w) - _DAYS * DAY_S // history.step_s, 0)
    pv_w, demand_w, flex_w = (
        np.asarray(column[first:], float)
        for column in (history.pv_w, history.demand_w, history.flex_w)
    )
    import_w = demand_w + flex_w - pv_w
    known = np.flatnonzero(np.isfinite(import_w))
    hours = (history.start_s + (first + known) * history.step_s) // HOUR_S % _HOURS
    counts = np.bincount(hours, minlength=_HOURS)
    if not counts.all():
        return None
    means_w = tuple((np.bincount(hours, import_w[known]) / counts).round().tolist())
    # It has no unit, so that the pages leave it out.
    start_s, note = int(time_s // DAY_S * DAY_S), "W; negative for an export"
    return Series(_NAME, "", start_s, HOUR_S, means_w, note=note, shared=True)


def community_import_w(series: Iterable[Series], most_w: float) -> Floats:
    """The sum of the homes' profiles, by the UTC hour. As in the paper, an export counts as 0."""
    profiles = [
        each.values
        for each in series
        if (each.name, each.step_s, len(each.values)) == (_NAME, HOUR_S, _HOURS)
        and each.start_s % DAY_S == 0
    ]
    each_w: Floats = np.array(profiles, float).reshape(-1, _HOURS).clip(-most_w, most_w)
    total_w: Floats = each_w.sum(axis=0)
    return total_w.clip(min=0)
