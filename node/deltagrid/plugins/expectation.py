"""What a home expects of its PV and demand, for plugins that look ahead."""

import math
from array import array
from collections.abc import Iterable
from typing import Literal

from ..model.series import History, Series
from .api import View

__all__ = ["expected_w"]

_DAY_S = 86_400
_RECENT_DAYS = 7


def expected_w(
    view: View, name: Literal["pv", "demand"], times_s: Iterable[float], step_s: int
) -> list[float]:
    """Give the expected mean power over a step from each time, or NaN where nothing is known.

    The values come from the `forecast` plugin if it runs. Otherwise each is the mean of the same
    time on recent days.
    """
    published = {series.name: series for series in view.outputs.get("forecast", ())}
    forecasts = [published[key] for key in (f"{name}_soon", name) if key in published]
    column = view.history.pv_w if name == "pv" else view.history.demand_w
    return [
        next(
            (value for each in forecasts if (value := _at(each, time_s)) is not None),
            _usual_w(view.history, column, time_s, step_s),
        )
        for time_s in times_s
    ]


def _at(series: Series, time_s: float) -> float | None:
    place = int((time_s - series.start_s) // series.step_s)
    return series.values[place] if 0 <= place < len(series.values) else None


def _usual_w(history: History, column: "array[float]", time_s: float, step_s: int) -> float:
    day, width = _DAY_S // history.step_s, max(step_s // history.step_s, 1)
    place = int((time_s - history.start_s) // history.step_s)
    latest = place - max(math.ceil((place + width - len(column)) / day), 1) * day
    starts = range(latest, max(latest - _RECENT_DAYS * day, -1), -day)
    sums = [total for at in starts if not math.isnan(total := sum(column[at : at + width]))]
    return sum(sums) / len(sums) / width if sums else math.nan
