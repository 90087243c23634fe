"""A measured year: four homes in Konstanz, at Spain's regulated prices of 2023."""

import csv
import sys
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from .measuring import SHARED

__all__ = ["konstanz_year"]

_DATA = SHARED / "data"
_HOMES = _DATA / "household" / "opsd_konstanz_6homes_60min_cumulative_kwh.csv.gz"
_PRICES = _DATA / "prices" / "pvpc_buy_sell_2023_hourly.csv"
_PRICE_SHIFT = timedelta(weeks=365)  # keeps the weekdays, and the days on which clocks change


def konstanz_year(folder: Path) -> dict[str, Any]:
    """The community's tables. Its prices are written into the folder.

    Homes 3 and 6 lack import or export readings until February and May, so they are left out.
    """
    if not (_HOMES.exists() and _PRICES.exists()):
        print("Skipped: the measured year is not in ../shared/data")
        sys.exit()
    folder.mkdir(parents=True, exist_ok=True)
    with _PRICES.open() as source, (folder / "prices.csv").open("w") as target:
        target.write("time,buy_per_kwh,sell_per_kwh\n")
        for start, *per_mwh in list(csv.reader(source))[1:]:
            moved = datetime.fromisoformat(start) - _PRICE_SHIFT
            prices = (f"{float(price) / 1000:.5f}" for price in per_mwh)
            target.write(",".join([moved.isoformat(), *prices]) + "\n")
    members = []
    for number in (1, 2, 4, 5):
        feed = f"DE_KN_residential{number}"
        profile = {"demand": f"{feed}_grid_import"}
        if number in (1, 4):
            profile["pv"] = f"{feed}_pv"
        if number == 4:  # home 1 imports even at noon in June, so it feeds in all its PV
            profile["demand"] += f" + {feed}_pv - {feed}_grid_export"
        members.append({"id": f"home{number}", "pv_kw": 10 * ("pv" in profile), "profile": profile})
    simulation = {"profiles": str(_HOMES), "unit": "total_kwh", "faults": "skip"}
    return {
        "name": "Konstanz 2016",
        "timezone": "Europe/Berlin",
        "market": {"slot_seconds": 3600},
        "tariff": {"file": "prices.csv"},
        "simulation": simulation | {"from": "2016-01-03", "until": "2017-01-02"},
        "member": members,
    }
