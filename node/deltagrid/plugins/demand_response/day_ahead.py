"""A home's part of the day-ahead PV forecast: read from a file, or fixed each midnight."""

import math
from bisect import bisect_right
from itertools import pairwise
from pathlib import Path

from pydantic import BaseModel, ValidationError

from deltagrid.files.series import read_columns
from deltagrid.model.errors import InputError
from deltagrid.model.local_time import local_day
from deltagrid.plugins import Context, View, expected_w

__all__ = ["FileForecast", "OwnForecast"]

_STEP_S = 900
_ONLY_ROW_S = 3600
_COMMUNITY = "pv_kw"


class _Day(BaseModel):
    start_s: float = 0
    values_w: list[float | None] = []


class OwnForecast:
    """The home's own PV forecast, fixed once for each day.

    Later forecasts of that day are ignored, also after a restart, because they hide the error.
    """

    def __init__(self, context: Context) -> None:
        self.problem = ""
        self._zone, self._path = context.community.zone, context.folder / "day_ahead.json"
        self._before = _Day()
        try:
            self._day = _Day.model_validate_json(self._path.read_bytes())
        except (OSError, ValidationError):
            self._day = _Day()

    def update(self, view: View) -> None:
        today = local_day(view.time_s, self._zone)
        if self._day.start_s == today.start_s:
            return
        hourly = [series for series in view.outputs.get("forecast", ()) if series.name == "pv"]
        times_s = range(int(today.start_s), int(today.end_s), _STEP_S)
        found_w = expected_w(view._replace(outputs={"forecast": hourly}), "pv", times_s, _STEP_S)
        values_w = [None if math.isnan(value) else value for value in found_w]
        if all(value is None for value in values_w):
            self.problem = "no forecast yet: run the forecast plugin, or give forecast_file"
            return
        self._before, self._day = self._day, _Day(start_s=today.start_s, values_w=values_w)
        self.problem = ""
        self._path.write_text(self._day.model_dump_json(), encoding="utf-8")

    def at_w(self, time_s: float) -> float:
        """Give the forecast for this time, or NaN where there is none."""
        day = self._day if time_s >= self._day.start_s else self._before
        place = int((time_s - day.start_s) // _STEP_S)
        value_w = day.values_w[place] if place < len(day.values_w) else None
        return math.nan if value_w is None else value_w


class FileForecast:
    """A PV forecast from a file, which is read again when it changes.

    It uses the home's own column, or else the home's share of the community's column.
    """

    def __init__(self, path: Path, context: Context) -> None:
        self.problem = ""
        self._path, self._context = path, context
        self._changed_ns = self._changed()
        self._read()

    def update(self, view: View) -> None:
        if (changed_ns := self._changed()) != self._changed_ns:
            self._changed_ns, self._unreadable = changed_ns, ""
            try:
                self._read()
            except InputError as error:
                self._unreadable = f"the last forecast stays: {error}"
        missing = math.isnan(self.at_w(view.time_s))
        self.problem = self._unreadable or f"{self._path.name} has no forecast for now" * missing

    def at_w(self, time_s: float) -> float:
        """Give the forecast for this time, or NaN where there is none."""
        row = bisect_right(self._times_s, time_s) - 1
        is_covered = row >= 0 and time_s < self._times_s[row] + self._step_s
        return self._values_w[row] if is_covered else math.nan

    def _changed(self) -> int | None:
        try:
            return self._path.stat().st_mtime_ns
        except OSError:
            return None

    def _read(self) -> None:
        community, member, _ = self._context
        path, own = self._path, f"{member.id}_{_COMMUNITY}"
        columns = read_columns(path, community.zone, [], optional=[own, _COMMUNITY])
        if member.pv_kw and not columns.values:
            raise InputError(f"{path}: needs a column {_COMMUNITY} for the community, or {own}")
        name, share = own, 1.0
        if own not in columns.values:
            name, share = _COMMUNITY, member.pv_kw / sum(each.pv_kw for each in community.members)
        values_kw = columns.values.get(name, [0.0] * len(columns.seconds))
        most_kw = community.market.max_power_kw * len(community.members)
        for value_kw in values_kw:
            if value_kw < 0 or value_kw > most_kw:
                raise InputError(
                    f"{path}: {name} must be from 0 to {most_kw:g} kW, not {value_kw:g}"
                )
        steps_s = (later - earlier for earlier, later in pairwise(columns.seconds))
        self._step_s = min(steps_s, default=_ONLY_ROW_S)
        self._times_s, self._unreadable = columns.seconds, ""
        self._values_w = [1000 * share * value_kw for value_kw in values_kw]
