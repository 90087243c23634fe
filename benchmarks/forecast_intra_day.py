"""Intra-day irradiance on SURFRAD: each method is fitted once on 2023 and tested on 2024.

Data: NOAA SURFRAD and NREL, through dazhiyang/tsfm-solar. Stamps are the ends of intervals.
"""

import argparse
import resource
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor

from deltagrid.model.sun import Site
from deltagrid.plugins.forecast.intra_day import KIND
from deltagrid.plugins.forecast.intra_day.sky import DAY, LEADS, MEMORY, STEP_S, read_sky
from deltagrid.plugins.forecast.method import Floats, Known

from .measuring import SHARED

_DATA = SHARED / "data" / "solar" / "surfrad"
_SHOWN = [0, 3, 11, 23]  # 15 min, 1 h, 3 h and 6 h
_SAMPLE_STEPS = 11  # shares no factor with a day, so every time of day is drawn
_TRAINING_STEPS = 365 * DAY


class _Station(NamedTuple):
    measured: Floats  # by issue and lead; NaN unless the sun is above 5 degrees at both
    forecasts: dict[str, Floats]


def _row(name: str, values: Floats, note: str = "") -> None:
    print(f"  {name:22}", *(f"{value:6.1f}" for value in values[_SHOWN]), note, flush=True)


def _rmse(errors: Floats) -> Floats:
    return np.sqrt(np.nanmean(errors**2, axis=0))


def _references(table: pd.DataFrame, at: np.ndarray) -> _Station:
    """Persistence and one boosted model a lead, with the data's own modelled clear sky."""
    ghi, clear, zenith = (
        table[name].to_numpy(float) for name in ("measured_GHI", "clear-sky_GHI", "zenith_angle")
    )
    index = np.where((zenith < 85) & (clear > 0), ghi / np.maximum(clear, 1), np.nan)
    daily = pd.Series(index).rolling(DAY, min_periods=1).mean().to_numpy()
    ahead = at[:, None] + np.arange(LEADS)
    persistence = index[at - 1, None] * clear[ahead]
    measured = np.where(np.isfinite(persistence + index[ahead]), ghi[ahead], np.nan)
    boosted = np.full(ahead.shape, np.nan)

    def features(issues: np.ndarray, lead: int) -> Floats:
        lags = index[issues[:, None] - np.arange(1, 9)]
        return np.column_stack([lags, daily[issues - 1], zenith[issues + lead]])

    for lead in range(LEADS):
        past = np.arange(DAY, _TRAINING_STEPS - lead)
        past = past[np.isfinite(index[past - 1] + index[past + lead])]
        trees = HistGradientBoostingRegressor(learning_rate=0.05, random_state=0)
        trees.fit(features(past, lead), index[past + lead])
        scored = np.isfinite(measured[:, lead])
        boosted[scored, lead] = trees.predict(features(at[scored], lead))
    forecasts = {"reference persistence": persistence, "reference boosting": boosted * clear[ahead]}
    return _Station(measured, forecasts)


def _run(name: str, data: Known, at: np.ndarray, measured: Floats) -> tuple[Floats, str]:
    """Expected values for all issues at once, checked against a sample of single forecasts."""
    method, began_s = KIND.methods[name], time.process_time()
    model = method.fit(data.until(_TRAINING_STEPS, 0))
    fit_s = time.process_time() - began_s
    sky, expected = read_sky(data, model["envelope"], 0), np.full(measured.shape, np.nan)
    wanted = np.flatnonzero(np.isfinite(measured).any(axis=1))
    for part in np.array_split(wanted, len(wanted) // 400 + 1):
        issues = at[part] + MEMORY
        indices = np.clip(method.learner.indices(model, sky, issues), 0, 2)
        expected[part] = indices * sky.clear_w_m2[sky.ahead(issues)]
    sample, began_s = wanted[wanted % _SAMPLE_STEPS == 0], time.process_time()
    single = np.array([method.predict(model, data.until(i, LEADS), LEADS, 0.8) for i in at[sample]])
    each_ms = 1000 * (time.process_time() - began_s) / len(sample)
    np.testing.assert_allclose(single[:, 0], expected[sample], atol=0.5)
    actual = measured[sample]
    inside = np.where(np.isnan(actual), np.nan, (single[:, 1] <= actual) & (actual <= single[:, 2]))
    cover = 100 * np.nanmean(inside, axis=0)
    return expected, (
        f"MAE {np.nanmean(np.abs(expected - measured)):.1f} W/m2; "
        f"covers {100 * np.nanmean(inside):.1f}% ({cover.min():.1f} to {cover.max():.1f} by lead); "
        f"fit {fit_s:.0f} s; forecast {each_ms:.1f} ms"
    )


def _station(path: Path, site: Site, methods: list[str]) -> _Station:
    table = pd.read_csv(path).iloc[1:]  # the first row belongs to the year before
    start_s = int(pd.Timestamp(table.timestamp.iloc[0], tz="UTC").timestamp()) - STEP_S
    data = Known(site, start_s, STEP_S, table.measured_GHI.to_numpy(float))
    at = np.arange(_TRAINING_STEPS, len(table) - LEADS)
    measured, forecasts = station = _references(table, at)
    persistence, boosting = (_rmse(each - measured) for each in forecasts.values())
    _row("persistence RMSE, W/m2", persistence)
    _row("reference boosting", 100 * (1 - boosting / persistence))
    for name in methods:
        forecasts[name], note = _run(name, data, at, measured)
        _row(name, 100 * (1 - _rmse(forecasts[name] - measured) / persistence), note)
    for name in {"reference boosting", "boosting"} & set(forecasts):
        gain = 100 - 100 * _rmse(forecasts["default"] - measured) / _rmse(
            forecasts[name] - measured
        )
        print(f"  default over {name}: mean {gain.mean():.2f}%, worst lead {gain.min():.2f}%")
    return station


def _summing(stations: list[_Station], methods: list[str]) -> None:
    print("RMSE over the mean, %, when the sun is up at every station")
    measured = np.array([station.measured for station in stations])
    measured[:, np.isnan(measured).any(axis=0)] = np.nan
    for name in methods:
        errors = np.array([station.forecasts[name] for station in stations]) - measured
        level = np.nanmean(measured.sum(axis=0), axis=0)
        _row(f"{name}, alone", 100 * sum(_rmse(each) for each in errors) / level)
        _row(f"{name}, summed", 100 * _rmse(errors.sum(axis=0)) / level)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", type=Path, default=_DATA)
    parser.add_argument("--methods", nargs="*", default=list(KIND.methods), choices=KIND.methods)
    arguments = parser.parse_args()
    methods, stations = list(dict.fromkeys(["default", *arguments.methods])), []
    for place in pd.read_csv(arguments.data / "stations.csv").itertuples():
        if (path := arguments.data / f"{place.stn}_15min_qc.csv.gz").exists():
            print(f"{place.stn}: skill over reference persistence, %, at 15 min, 1, 3 and 6 h")
            stations.append(_station(path, Site(place.lat, place.lon), methods))
    _summing(stations, methods)
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")


if __name__ == "__main__":
    main()
