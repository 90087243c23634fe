"""Load forecasts for Western Power Distribution's substation.

python -m benchmarks.forecast_load FOLDER [FIRST_DAY LAST_DAY [METHOD...]]
"""

import csv
import gzip
import sys
import time
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from deltagrid.cli.console import print_table
from deltagrid.model.sun import Site
from deltagrid.plugins.forecast.backtest import backtest
from deltagrid.plugins.forecast.load import KIND
from deltagrid.plugins.forecast.load.history import mean_of_known
from deltagrid.plugins.forecast.method import Floats, Known
from deltagrid.plugins.forecast.scores import aligned, score

_START = "2017-11-03"


def _seconds(text: str) -> int:
    return int(datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp())


def _hour(text: str) -> int:
    return (_seconds(text) - _seconds(_START)) // 3600


def _hourly(path: Path, prefix: str, hours: int) -> Floats:
    halves = np.full((hours, 2), np.nan)
    with gzip.open(path, "rt") as file:
        for row in csv.DictReader(file):
            cells = [float(cell) for name, cell in row.items() if name.startswith(prefix) and cell]
            if cells and 0 <= (hour := _hour(row["datetime"])) < hours:
                halves[hour, int(row["datetime"].endswith("30:00"))] = sum(cells) / len(cells)
    return mean_of_known(halves)


def substation(folder: Path, last_day: str) -> Known:
    hours = _hour(last_day) + 24
    load_kw = 1000 * _hourly(folder / "wpd_pod_demand.csv.gz", "demand", hours)
    weather = {"temperature": _hourly(folder / "wpd_pod_weather.csv.gz", "temp", hours)}
    return Known(Site(50.3, -4.0, "Europe/London"), _seconds(_START), 3600, load_kw, weather)


def main(folder: str, first: str = "2019-12-01", last: str = "2020-02-26", *methods: str) -> None:
    data = substation(Path(folder), last)
    reference = backtest(data, KIND.issues(data, _hour(first)), KIND.forecaster("persistence"), 0.8)
    rows = []
    for name in methods or KIND.methods:
        results = backtest(data, KIND.issues(data, _hour(first)), KIND.forecaster(name), 0.8)
        scores = score(results, aligned(results, reference))
        known, method = data.until(_hour(first), 48), KIND.methods[name]
        started_s = time.process_time()
        model = method.fit(known)
        fitted_s = time.process_time()
        method.predict(model, known, 48, 0.8)
        costs = fitted_s - started_s, 1000 * (time.process_time() - fitted_s)
        rows.append([name, *(f"{value:.2f}" for value in (*scores[1:], *costs))])
    header = "RMSE kW,nRMSE %,MAE kW,MAPE %,Skill %,Coverage %,Fit s,48 h forecast ms"
    print_table(["Method", *header.split(",")], rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
