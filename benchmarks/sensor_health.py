"""The roof check of `sensor-health` on four measured roofs in Konstanz, with and without faults.

`python -m benchmarks.sensor_health`
"""

import csv
import gzip
import statistics
import sys
from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import pairwise

from deltagrid.plugins.sensor_health.roofs import DAY_S, Yields, find_shortfall

from .measuring import SHARED, Figure, report

HOMES = SHARED / "data/household/opsd_konstanz_6homes_60min_cumulative_kwh.csv.gz"
# The data has no ratings. With these, each roof's best days give about 6.4 kWh per kW.
RATED_KW = {1: 9.3, 3: 4.6, 4: 10.0, 6: 8.5}

_KEPT_S = 120 * DAY_S
_PATIENCE_DAYS = 30


def hourly_kwh() -> dict[int, dict[int, float]]:
    """Each roof's energy, by the Unix time at which the hour starts."""
    with gzip.open(HOMES, "rt") as file:
        rows = list(csv.DictReader(file))
    return {
        home: {
            _time_s(row["utc_timestamp"]): float(row[feed]) - float(before[feed])
            for before, row in pairwise(rows)
            if before[feed] and row[feed]
        }
        for home, feed in ((home, f"DE_KN_residential{home}_pv") for home in RATED_KW)
    }


def _time_s(text: str) -> int:
    return int(datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp())


def _daily_yields() -> dict[int, Yields]:
    return {
        home: {
            day_s: sum(hours[time_s] for time_s in times_s) / RATED_KW[home]
            for day_s in hours
            if not day_s % DAY_S
            and hours.keys() >= set(times_s := range(day_s, day_s + DAY_S, 3600))
        }
        for home, hours in hourly_kwh().items()
    }


def _alerts(roofs: dict[int, Yields], home: int, today_s: int) -> bool:
    known = {
        name: {day_s: y for day_s, y in yields.items() if today_s - _KEPT_S <= day_s < today_s}
        for name, yields in roofs.items()
    }
    return find_shortfall(known.pop(home), known.values()) is not None


def _days_until_found(roofs: dict[int, Yields], home: int, from_s: int, loss: float) -> int | None:
    broken = {day_s: y * (1 - loss * (day_s >= from_s)) for day_s, y in roofs[home].items()}
    days = range(1, _PATIENCE_DAYS + 1)
    return next(
        (n for n in days if _alerts(roofs | {home: broken}, home, from_s + n * DAY_S)), None
    )


def _figures() -> Iterator[Figure]:
    roofs = _daily_yields()
    for year in (2016, 2017):
        days_s = range(_time_s(f"{year}-01-01"), _time_s(f"{year + 1}-01-01"), DAY_S)
        cases = [(home, day_s) for home in roofs for day_s in days_s if day_s in roofs[home]]
        alerted = [case for case in cases if _alerts(roofs, *case)]
        yield Figure(f"{year}: days of a roof as measured", len(cases), "")
        yield Figure("  with an alert", len(alerted), "")
        starts = [(h, day_s) for h, day_s in cases if day_s in days_s[105:244:14]]
        for label, loss in (("one string of two", 1 / 2), ("of three", 1 / 3), ("of four", 1 / 4)):
            found = [n for case in starts if (n := _days_until_found(roofs, *case, loss))]
            yield Figure(f"  {label} dies: found, of {len(starts)}", len(found), "")
            yield Figure("    median days until the alert", statistics.median(found), "")


if __name__ == "__main__":
    if not HOMES.exists():
        print("Skipped: the measured roofs are not in ../shared/data")
        sys.exit()
    report(list(_figures()))
