"""Load forecasts on public holidays and other days, without a calendar and with one.

python -m benchmarks.forecast_holidays
"""

import csv
import gzip
from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from deltagrid.cli.console import print_table
from deltagrid.model.sun import Site
from deltagrid.plugins.forecast.backtest import Forecaster, backtest
from deltagrid.plugins.forecast.calendars import calendar_of, on_holidays
from deltagrid.plugins.forecast.load import KIND
from deltagrid.plugins.forecast.load.blend import Blend
from deltagrid.plugins.forecast.method import Known
from deltagrid.plugins.forecast.scores import score

from .forecast_load import substation
from .measuring import SHARED

_HOMES = SHARED / "data/household/opsd_konstanz_6homes_60min_cumulative_kwh.csv.gz"


class _Quarterly(Blend):
    refit_days = 92  # to keep this quick


def _two_homes(first: str, end: str) -> Known:
    """The sum of Konstanz homes 2 and 5, which have no PV."""
    with gzip.open(_HOMES, "rt") as file:
        rows = [row for row in csv.DictReader(file) if first <= row["utc_timestamp"] < end]
    counters = [
        [float(row[f"DE_KN_residential{home}_grid_import"] or "nan") for home in (2, 5)]
        for row in rows
    ]
    start_s = int(datetime.fromisoformat(rows[0]["utc_timestamp"]).timestamp())
    return Known(Site(47.7, 9.2, "Europe/Berlin"), start_s, 3600, np.diff(np.sum(counters, axis=1)))


def _rows(name: str, data: Known, first_day: str, place: str) -> list[list[str]]:
    zone, calendar = ZoneInfo(data.site.timezone), calendar_of(place)
    first_s = int(datetime.fromisoformat(first_day).replace(tzinfo=zone).timestamp())
    issues = [
        issue
        for issue in KIND.issues(data, (first_s - data.start_s) // 3600)
        if issue.known_steps + 12 < len(data.measured)
    ]
    rows = []
    for label, known in (("none", data), (place, replace(data, calendar=calendar))):
        methods = [("default", _Quarterly()), *KIND.forecaster().methods[1:]]
        results = backtest(known, iter(issues), Forecaster(methods), 0.8)
        on_holiday = on_holidays(results.time_s, calendar, zone)
        for days, chosen in (("holidays", on_holiday), ("other days", ~on_holiday)):
            found = score(results, results.expected, chosen & np.isfinite(results.measured))
            figures = (
                f"{found.mape_percent:.2f}",
                f"{found.mae:.3f}",
                f"{found.coverage_percent:.0f}",
            )
            rows.append([name, days, label, f"{found.values / 24:.0f}", *figures])
    return sorted(rows, key=lambda row: row[1])


def main() -> None:
    if not _HOMES.exists():
        print("Skipped: the measured loads are not in ../shared/data")
        return
    feeder = substation(SHARED / "data/load", "2020-01-31")
    rows = _rows("Substation", feeder, "2019-02-01", "GB-ENG")
    rows += _rows("Two homes", _two_homes("2015-11-01", "2017-01-01"), "2016-01-01", "DE-BW")
    print_table(["Load", "Days", "Calendar", "Count", "MAPE %", "MAE kW", "Coverage %"], rows, 3)


if __name__ == "__main__":
    main()
