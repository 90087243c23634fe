"""Forecasts for a home that has an irradiance sensor."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from deltagrid.model.arrays import HOUR_S, QUARTER_S
from deltagrid.model.sun import Site
from deltagrid.plugins import Series

from . import day_ahead, intra_day, pv, weather
from .memory import Memory
from .method import Forecast, Known
from .tracks import Track, as_series

__all__ = ["Irradiance"]

_NAME = "sensor_ghi"
_KEPT_QUARTERS = 400 * 96
_HOURS_AHEAD, _QUARTERS_AHEAD = 36, 24
_BRIGHTEST_W_M2 = 1600
_MOST_REPEATS = 12  # in daylight, an hour of the very same message is a dead sensor


class Irradiance:
    """Keeps a sensor's readings, and forecasts irradiance and PV from them."""

    def __init__(self, site: Site, memory: Memory, folder: Path, confidence: float) -> None:
        self._site = site
        self._memory = memory
        self._day = Track(day_ahead.KIND.forecaster(), folder / "day_ahead.npz", confidence)
        self._hours = Track(intra_day.KIND.forecaster(), folder / "intra_day.npz", confidence)
        self._samples: tuple[int, list[float]] = -1, []
        self._last_payload, self._repeats = b"", 0

    def note_reading(self, time_s: float, payload: bytes | None) -> None:
        """Store a reading in W/m2. One taken at a quarter hour's end belongs to that quarter."""
        self._repeats = self._repeats + 1 if payload == self._last_payload else 0
        self._last_payload, quarter = payload or b"", int((time_s - 60) // QUARTER_S)
        with suppress(ValueError):
            value = float(payload or b"")
            if -10 <= value <= _BRIGHTEST_W_M2 and (value < 5 or self._repeats < _MOST_REPEATS):
                samples = self._samples[1] if self._samples[0] == quarter else []
                self._samples = quarter, [*samples, max(value, 0)]
                self._memory[_NAME][quarter] = float(np.mean(self._samples[1]))

    def series(self, quarter: int, panels: tuple[float, float, float]) -> list[Series]:
        """Give the forecasts, or none while the sensor is silent.

        `panels` holds the peak kW, the tilt and the azimuth.
        """
        self._memory.forget_before(_NAME, quarter - _KEPT_QUARTERS)
        if not self._memory[_NAME].keys() & range(quarter - 4, quarter):
            return []
        hour, first_hour = quarter // 4, min(self._memory[_NAME]) // 4
        measured = self._memory.between(_NAME, range(first_hour * 4, quarter))
        whole_hours = np.ma.masked_invalid(measured[: 4 * (hour - first_hour)].reshape(-1, 4))
        sky = weather.recall(self._memory, range(first_hour, hour + _HOURS_AHEAD))
        start_s = first_hour * HOUR_S
        hourly = Known(self._site, start_s, HOUR_S, whole_hours.mean(axis=1).filled(np.nan), sky)
        day = self._day.forecast(hourly, _HOURS_AHEAD)
        handed_over = {}
        if day:
            unknown = np.full(4 * (hour - first_hour), np.nan)
            ghi = np.concatenate([unknown, np.repeat(day.expected, 4)])
            handed_over["ghi"] = ghi[: len(measured) + _QUARTERS_AHEAD]
        known = Known(self._site, start_s, QUARTER_S, measured, handed_over)
        soon, now_s = self._hours.forecast(known, _QUARTERS_AHEAD), quarter * QUARTER_S
        series = [
            as_series("irradiance", "W/m2", hour * HOUR_S, HOUR_S, day, [self._day.note]),
            as_series("irradiance_soon", "W/m2", now_s, QUARTER_S, soon, [self._hours.note]),
        ]
        if soon and panels[0]:
            times_s = known.middles_s(len(measured), len(measured) + _QUARTERS_AHEAD)
            with suppress(ImportError):  # pvlib is in an extra
                power = (
                    1000 * pv.power_from_irradiance(self._site, times_s, c, *panels) for c in soon
                )
                note = "from the forecast of irradiance"
                series.append(as_series("pv_soon", "W", now_s, QUARTER_S, Forecast(*power), [note]))
        return series
