"""Western Power Distribution's substation as a community: its PV, forecast, weather and fleet."""

import csv
import gzip
from array import array
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from deltagrid.model.thermostat import TAP_C, WATER_J_PER_LITRE_K, HotWater, SpaceHeating
from deltagrid.plugins import History, View, expected_w
from deltagrid.plugins.forecast.method import Floats

__all__ = [
    "DAY",
    "HALF_HOUR_S",
    "ROOMS",
    "START_S",
    "TANK",
    "Substation",
    "day_ahead_w",
    "place_of",
    "read",
]

HALF_HOUR_S, DAY = 1800, 48
START_S = int(datetime(2017, 11, 3, tzinfo=UTC).timestamp())
TANK, ROOMS = HotWater(power_kw=3), SpaceHeating(power_kw=5)

_OUTLYING_DAYS = 3  # 2018-05-10 and 11, and 2018-11-04, at up to twice their season's peak
_HOT_WATER_SHARE = 0.179  # of all demand, in doi:10.3390/en13010011
_HEATING_BELOW_C = 15.5


class Substation(NamedTuple):
    """By the half hour from `START_S`."""

    peak_w: float
    tanks: float
    heated_homes: float
    demand_w: Floats
    pv_w: Floats
    forecast_w: Floats
    outdoor_c: Floats
    flicker: Floats  # PV over its half hour's mean, for each three minutes


def place_of(day: str) -> int:
    return (int(datetime.fromisoformat(day).replace(tzinfo=UTC).timestamp()) - START_S) // 1800


def read(data: Path, test_from: str) -> Substation:
    """The PV's scale and the fleet's size come from the days before `test_from`."""
    _, demand_w = _column(data / "load/wpd_pod_demand.csv.gz", "demand")
    times_s, pv_w = _column(data / "load/wpd_pod_pv.csv.gz", "pv_power")
    hours_s, air_c = _column(data / "load/wpd_pod_weather.csv.gz", "temp")
    outdoor_c, demand_w = np.interp(times_s + HALF_HOUR_S / 2, hours_s, air_c), demand_w * 1e6
    earlier = slice(place_of(test_from))
    days_w, days_c = (each[earlier].reshape(-1, DAY) for each in (demand_w, outdoor_c))
    peak_w = np.sort(days_w.max(axis=1))[-1 - _OUTLYING_DAYS]
    pv_w *= peak_w / 3 / np.nanmax(pv_w[earlier])
    cold_c = np.maximum(_HEATING_BELOW_C - days_c.mean(axis=1), 0)
    w_per_k = np.polyfit(cold_c, days_w.mean(axis=1), 1)[0]
    tap_w = TANK.daily_litres * (TAP_C - TANK.mains_c) * WATER_J_PER_LITRE_K / 86_400
    tank_w = tap_w + TANK.loss_w_per_k * (TANK.target_c - 18)
    return Substation(
        peak_w,
        _HOT_WATER_SHARE * days_w.mean() / tank_w,
        w_per_k / ROOMS.loss_w_per_k,
        demand_w,
        pv_w,
        day_ahead_w(pv_w),
        outdoor_c,
        _flicker(data / "household/opsd_konstanz_4pv_3min_derived.csv.gz", len(pv_w)),
    )


def _column(path: Path, prefix: str) -> tuple[Floats, Floats]:
    """Times, and the mean of the columns whose names begin so."""
    times_s, values = [], []
    with gzip.open(path, "rt") as file:
        rows = csv.reader(file)
        places = [place for place, name in enumerate(next(rows)) if name.startswith(prefix)]
        for row in rows:
            cells = [float(row[place]) for place in places if row[place]]
            times_s.append(datetime.fromisoformat(row[0]).replace(tzinfo=UTC).timestamp())
            values.append(sum(cells) / len(cells) if cells else np.nan)
    return np.array(times_s), np.array(values)


def day_ahead_w(pv_w: Floats) -> Floats:
    """The plugin's own with no weather feed, made each midnight from the days before."""
    forecast_w = []
    for end in range(0, len(pv_w), DAY):
        first, now_s = max(end - 14 * DAY, 0), START_S + end * HALF_HOUR_S
        past = History(START_S + first * HALF_HOUR_S, HALF_HOUR_S, array("f", pv_w[first:end]))
        view = View(now_s, past, (), (), None, {}, {}, {})
        forecast_w += expected_w(view, "pv", range(now_s, now_s + 86_400, HALF_HOUR_S), HALF_HOUR_S)
    return np.array(forecast_w)


def _flicker(path: Path, half_hours: int) -> Floats:
    """Shapes of a rooftop's daylight half hours, drawn at random.

    With steady half hours, a controller would know each one's mean from its first minutes.
    """
    times_s, roof_kw = _column(path, "residential1_pv_kw")
    starts = np.flatnonzero(
        (times_s[:-9] % HALF_HOUR_S == 0) & (times_s[9:] - times_s[:-9] == 1620)
    )
    shapes = roof_kw[starts[:, None] + np.arange(10)]
    shapes = shapes[shapes.mean(axis=1) > np.nanmax(roof_kw) / 10]
    drawn = np.random.default_rng(0).choice(shapes, half_hours)
    return drawn / drawn.mean(axis=1, keepdims=True)
