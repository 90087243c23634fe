"""The plant over a measured year, and an operator's set-points on measured days.

python -m benchmarks.plant DIR
"""

import csv
import datetime as dt
import json
import random
import statistics
import subprocess
import sys
import tomllib
from collections import defaultdict
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

import tomli_w

from deltagrid.files.scenario import load_scenario

from .konstanz import konstanz_year
from .measuring import DELTAGRID, Figure, report, scenario

__all__ = ["Checked", "check_run", "write_plant"]

_BATTERY = {"capacity_kwh": 10, "power_kw": 4, "soc": 0.5}
_EFFICIENCY = 0.9


class Checked(NamedTuple):
    lowest_soc: float
    highest_soc: float
    highest_kw: float
    battery_error_wh: float  # what went in and out, against the change in charge
    ledger_error_wh: Decimal  # the ledger's totals, against the profiles and the batteries
    share_error: Decimal  # the members' shares, against the plant's revenue
    plant: dict[str, Any]


def write_plant(folder: Path, start: str = "2016-01-03", until: str = "2017-01-02") -> Path:
    """Three of the homes get a battery. Reserve prices and calls are synthetic, and seeded."""
    community, chance = konstanz_year(folder), random.Random(1)
    community["simulation"] |= {"from": start, "until": until}
    community["plugin"] = {"vpp": {"reserve_file": "reserve.csv"}}
    for member in community["member"][:3]:
        member["battery"] = _BATTERY
    first, end = (dt.datetime.fromisoformat(f"{day}T00:00Z") for day in (start, until))
    rows, call = ["time,band_per_kw_h,call_per_kwh,call"], 0.0
    for hour in range((end - first) // dt.timedelta(hours=1)):
        if chance.random() < 0.5:  # so that some calls last for hours, and reach the hard limits
            call = round(chance.uniform(-1, 1), 2) if chance.random() < 0.4 else 0
        prices = f"{chance.uniform(0.005, 0.03):.4f},{chance.uniform(0.2, 0.5):.4f}"
        rows.append(f"{(first + dt.timedelta(hours=hour)).isoformat()},{prices},{call}")
    (folder / "reserve.csv").write_text("\n".join(rows))
    (path := folder / "community.toml").write_text(tomli_w.dumps(community))
    return path


def check_run(community: Path, out: Path) -> Checked:
    """From the files that a user gets, and by arithmetic of its own."""
    summary = _deltagrid("simulate", community, "--out", out)
    assert not summary["plugin_problems"] and summary["settled_slots"] == summary["slots"], summary
    profiles, states = load_scenario(community), defaultdict(list)
    for row in _rows(out / "devices.csv"):
        states[row["member"]].append((Decimal(row["battery_wh"]), float(row["soc"])))
    battery_error_wh, ledger_error_wh, bills = 0.0, Decimal(0), _rows(out / "bills.csv")
    for bill in bills:
        name = bill["member"]
        moved_wh = [energy_wh for energy_wh, _ in states[name]]
        if moved_wh:
            stored_wh = sum(
                float(wh) * (_EFFICIENCY if wh > 0 else 1 / _EFFICIENCY) for wh in moved_wh
            )
            gained_wh = (states[name][-1][1] - _BATTERY["soc"]) * _BATTERY["capacity_kwh"] * 1000
            battery_error_wh = max(battery_error_wh, abs(stored_wh - gained_wh))
        surplus_wh = (
            Decimal(sum(profiles.pv_milliwh[name]) - sum(profiles.demand_milliwh[name])) / 1000
        )
        sold, bought = (
            sum(Decimal(bill[f"{to}_{way}_kwh"]) for to in ("local", "grid"))
            for way in ("sold", "bought")
        )
        ledger_error_wh += abs(surplus_wh - sum(moved_wh) - 1000 * (sold - bought))
    ledger_error_wh += 1000 * abs(
        sum(Decimal(b["local_sold_kwh"]) - Decimal(b["local_bought_kwh"]) for b in bills)
    )
    plant = _deltagrid("audit", "plant", out / "ledger")
    every = [state for log in states.values() for state in log]
    return Checked(
        min(soc for _, soc in every),
        max(soc for _, soc in every),
        float(max(abs(wh) for wh, _ in every)) * 3.6 / profiles.community.market.slot_seconds,
        battery_error_wh,
        ledger_error_wh,
        sum(Decimal(bill["plant_revenue"]) for bill in bills) - Decimal(plant["revenue"]),
        plant | {"cost": summary["cost"], "cost_alone": summary["cost_alone"]},
    )


def _set_point_errors(folder: Path, day: str) -> list[float]:
    """Half-hour set-points of 10 kW, in turn out and in, for 18 homes with six batteries."""
    source = scenario(day)
    community = tomllib.loads(source.read_text())
    community["tariff"]["file"] = str(source.with_name("prices.csv"))
    community["simulation"]["profiles"] = str(source.with_name("profiles.csv"))
    for member in community["member"][:6]:
        member["battery"] = _BATTERY
    (path := folder / f"{day}.toml").write_text(tomli_w.dumps(community))
    hours = (3, 5, 7, 9, 11, 13, 15, 17, 19)
    options = [f"--set-point={10 if n % 2 else -10}@{h}:00-{h}:30" for n, h in enumerate(hours)]
    summary = _deltagrid("testbed", path, "--out", folder / day, "--plugin", "vpp", *options)
    calls = summary["plant"]["set_points"]
    print(day, *(f"{call['export_kw']:.2f}" for call in calls))
    return [100 * abs(call["export_kw"] / call["set_point_kw"] - 1) for call in calls]


def _deltagrid(*arguments: object) -> Any:
    return json.loads(subprocess.check_output([DELTAGRID, *map(str, arguments), "--json"]))


def _rows(path: Path) -> list[dict[str, str]]:
    with path.open() as file:
        return list(csv.DictReader(file))


def _main(folder: Path) -> None:
    year = check_run(write_plant(folder), folder / "year")
    print({name: value for name, value in year.plant.items() if not isinstance(value, list)})
    asked_kwh = sum(float(call["asked_kwh"]) for call in year.plant["calls"])
    errors = [e for day in ("sunny", "broken-cloud") for e in _set_point_errors(folder, day)]
    report(
        [
            Figure("lowest charge", year.lowest_soc, "", at_least=0.05),
            Figure("highest charge", year.highest_soc, "", at_most=0.95),
            Figure("highest battery power", year.highest_kw, "kW", at_most=_BATTERY["power_kw"]),
            Figure("a battery's energy unexplained", year.battery_error_wh, "Wh", at_most=0.01),
            Figure("the ledger's energy unexplained", float(year.ledger_error_wh), "Wh", at_most=0),
            Figure("shares less revenue", abs(float(year.share_error)), "EUR", at_most=0),
            Figure("calls", len(year.plant["calls"]), ""),
            Figure(
                "delivered of what was ordered",
                100 * float(year.plant["delivered_kwh"]) / asked_kwh,
                "%",
            ),
            Figure("set-points' error, median", statistics.median(errors), "%"),
            Figure("set-points' error, worst", max(errors), "%", at_most=5),
        ]
    )


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    _main(Path(sys.argv[1]))
