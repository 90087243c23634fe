"""Day-ahead irradiance and PV forecasts on PVOD (Yao et al., doi:10.11922/sciencedb.01094).

`python -m benchmarks.forecast_day_ahead [default] [methods] [history] [pv] [speed]`; all of them
if none is named. Scores are over hourly daylight values after the first 30 days, refitted weekly.
"""

import csv
import gzip
import sys
import time
from dataclasses import replace
from functools import cache

import numpy as np

from deltagrid.model.sun import Site
from deltagrid.plugins.forecast import day_ahead, pv
from deltagrid.plugins.forecast.backtest import Forecaster, Results, backtest
from deltagrid.plugins.forecast.kind import Kind
from deltagrid.plugins.forecast.method import Floats, Forecast, Known, Model

from .measuring import SHARED

_DATA = SHARED / "data" / "solar" / "pvod"
_BASELINES = {"01": 30.4, "02": 39.8, "07": 38.8, "08": 39.4}  # a random forest's nRMSE, in %
_GHI = "lmd_totalirrad"


@cache
def load(station: str, column: str = _GHI) -> Known:
    with (_DATA / "metadata.csv").open(encoding="utf-8-sig") as file:
        about = next(r for r in csv.DictReader(file) if r["Station_ID"] == f"station{station}")
    with gzip.open(_DATA / f"station{station}.csv.gz", "rt") as file:
        rows = list(csv.DictReader(file))
    times_s = np.array([row["date_time"] for row in rows], "datetime64[s]").astype(int)
    hours = (times_s - times_s[0]) // 3600

    def hourly(name: str) -> Floats:
        counts = np.bincount(hours)
        sums = np.bincount(hours, [float(row[name] or "nan") for row in rows])
        return sums / np.where(counts, counts, np.nan)

    weather = {"ghi": hourly("nwp_globalirrad"), "temperature": hourly("nwp_temperature")}
    site = Site(float(about["Latitude"]), float(about["Longitude"]))
    return Known(site, int(times_s[0]), 3600, hourly(column), weather)


class _SharedFit:
    """One of the paper's methods, on the hybrid's model: it holds both parts, so one fit serves."""

    refit_days = 7

    def __init__(self, name: str, models: dict[int, Model]) -> None:
        self.predict, self._models = day_ahead.KIND.methods[name].predict, models

    def fit(self, known: Known) -> Model:
        if known.issued_s not in self._models:
            self._models[known.issued_s] = day_ahead.KIND.methods["hybrid"].fit(known)
        return self._models[known.issued_s]


class _Forgetful:
    """A method that sees only the last so many days."""

    refit_days = 7

    def __init__(self, name: str, days: int) -> None:
        self._method, self._hours = day_ahead.KIND.methods[name], days * 24

    def _recent(self, known: Known) -> Known:
        first = max(len(known.measured) - self._hours, 0)
        return replace(
            known,
            start_s=known.start_s + first * 3600,
            measured=known.measured[first:],
            weather={name: values[first:] for name, values in known.weather.items()},
        )

    def fit(self, known: Known) -> Model:
        return self._method.fit(self._recent(known))

    def predict(self, model: Model, known: Known, steps: int, confidence: float) -> Forecast:
        return self._method.predict(model, self._recent(known), steps, confidence)


def run(kind: Kind, data: Known, forecaster: Forecaster, first_day: int = 30) -> Results:
    return backtest(data, kind.issues(data, first_day * 24), forecaster, 0.8)


def _daylight(data: Known, results: Results) -> np.ndarray:
    """Hours for which the weather model forecasts any light, as the baselines count them."""
    steps = ((results.time_s - data.start_s) // 3600).astype(int)
    return (data.weather["ghi"][steps] > 0) & np.isfinite(results.measured)


def _nrmse(expected: Floats, measured: Floats) -> float:
    return float(100 * np.sqrt(np.mean((expected - measured) ** 2)) / measured.mean())


def show(name: str, data: Known, results: Results) -> float:
    day = _daylight(data, results)
    measured = results.measured[day]
    covered = np.mean((results.lower[day] <= measured) & (measured <= results.upper[day]))
    score, missed = _nrmse(results.expected[day], measured), sum(results.fallbacks.values())
    print(f"{name:28} nRMSE {score:.1f}%  covers {covered:.1%}  fell back {missed}", flush=True)
    return score


def _default() -> None:
    kind, gains, results = day_ahead.KIND, [], {}
    for station, baseline in _BASELINES.items():
        data = load(station)
        results[station] = run(kind, data, kind.forecaster())
        gains.append(1 - show(f"{station} default", data, results[station]) / baseline)
        for name in ("weather-model", "own-history", "persistence"):
            show(f"{station} {name}", data, run(kind, data, kind.forecaster(name)))
    print("Gain on the baselines:", *(f"{g:.1%}" for g in gains), f"mean {np.mean(gains):.1%}")
    pair = [(results[s], _daylight(load(s), results[s])) for s in ("07", "08")]
    shared_s = np.intersect1d(*(each.time_s[day] for each, day in pair))
    first, second = (
        np.array([each.expected, each.measured])[:, np.isin(each.time_s, shared_s)]
        for each, _ in pair
    )
    print("07, 08 and their sum:", *(f"{_nrmse(*x):.1f}%" for x in (first, second, first + second)))


def _methods() -> None:
    kind = day_ahead.KIND
    for station in _BASELINES:
        data, models = load(station), {}
        for name in ("similar-hours", "network", "hybrid"):
            forecaster = Forecaster([(name, _SharedFit(name, models))])
            show(f"{station} {name}", data, run(kind, data, forecaster))


def _history() -> None:
    data = load("08")
    for days in (7, 30, 60):
        for name in ("similar-hours", "hybrid", "default"):
            forecaster = Forecaster([(name, _Forgetful(name, days))])
            show(f"08 {name}, {days} days", data, run(day_ahead.KIND, data, forecaster, 61))


def _pv() -> None:
    data = load("08", "power")
    for name in pv.KIND.methods:
        results = run(pv.KIND, data, pv.KIND.forecaster(name))
        show(f"08 PV {name}", data, results)
        if name == "default":
            whole = len(results.expected) // 24 * 24
            tables = (x[:whole].reshape(-1, 24) for x in (results.expected, results.measured))
            classes = pv.day_classes(*tables)
            for group, error in enumerate(classes.errors):
                print(f"  day class {group}: {np.sum(classes.labels == group)} days, {error:.1%}")


def _speed() -> None:
    data = load("01")
    known = data.until(len(data.measured) - 26, 26)
    for name in ("default", "hybrid"):
        method, started_s = day_ahead.KIND.methods[name], time.process_time()
        model = method.fit(known.until(len(known.measured), 0))
        fitted_s = time.process_time()
        method.predict(model, known, 26, 0.8)
        predict_ms = 1000 * (time.process_time() - fitted_s)
        print(f"{name}: fit {fitted_s - started_s:.1f} s, forecast {predict_ms:.0f} ms of CPU")


def main() -> None:
    parts = {"default": _default, "methods": _methods, "history": _history}
    parts |= {"pv": _pv, "speed": _speed}
    if not set(sys.argv[1:]) <= set(parts):
        sys.exit(__doc__)
    if not _DATA.exists():
        print("Skipped: the stations are not in ../shared/data/solar/pvod")
        return
    for name in sys.argv[1:] or parts:
        parts[name]()


if __name__ == "__main__":
    main()
