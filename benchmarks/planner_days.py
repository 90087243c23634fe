"""The planner plugin on other days: how much of the gap from `delta` to the bound it closes.

python -m benchmarks.planner_days scenarios|tuning|held-out [--forecast] [--batteries] [--only RE]
"""

import argparse
import json
import re
import statistics
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import pandas as pd

from deltagrid.plugins.planning.plan import make_plan
from deltagrid.plugins.planning.site import Heater, Outlook, Site

from .measuring import DELTAGRID, Figure, report, scenario
from .planner_cases import DATA, HEATERS, TANK_KW, TANK_KWH, cases, write_case

_KNOWN_BOUNDS = {"sunny": 10.3058, "cloudy": 16.6464, "broken-cloud": 14.7303}
_BATTERY = "battery = { capacity_kwh = 10, power_kw = 3 }"


class _Run(NamedTuple):
    cost: float
    bills: "pd.Series[float]"
    faults: int


def _bound(folder: Path) -> float:
    """With perfect foresight, minute by minute. The tanks are alike, so they count as one."""
    flows = pd.read_csv(folder / "profiles.csv", index_col=0)
    prices = pd.read_csv(folder / "prices.csv", index_col=0).reindex(flows.index).ffill()
    powers_kw = [flows.filter(like=kind).sum(axis=1) for kind in ("_pv_", "_demand_")]
    days = np.column_stack([*powers_kw, prices]).reshape(-1, 1440, 4)
    site = Site(heater=Heater(power_kw=HEATERS * TANK_KW, needs_kwh=HEATERS * TANK_KWH))
    plans = [make_plan(site, Outlook(1 / 60, *day.T)) for day in days]
    if not all(plan.optimal for plan in plans):
        sys.exit("the solver found no bound")
    return sum(plan.cost for plan in plans)


def _simulate(community: Path, *plugins: str) -> _Run:
    with TemporaryDirectory() as out:
        command = [DELTAGRID, "simulate", str(community), "--out", out, "--json"]
        command += [word for name in plugins for word in ("--plugin", name)]
        summary = json.loads(subprocess.check_output(command, stderr=subprocess.DEVNULL))
        bills = pd.read_csv(Path(out, "bills.csv"), index_col=0)["cost"]
    faults = len(summary["heaters_not_full"]) + len(summary.get("plugin_problems", ()))
    return _Run(summary["cost"], bills, faults)


def _measure(name: str, community: Path, plugins: list[str], has_bound: bool) -> dict[str, float]:
    before, after = _simulate(community), _simulate(community, *plugins)
    row = {"without": before.cost, "with": after.cost, "saved": before.cost - after.cost}
    if has_bound:
        row["bound"] = _bound(community.parent)
        row["closed"] = 100 * row["saved"] / (before.cost - row["bound"])
    row |= {"worst home": (before.bills - after.bills).min(), "faults": after.faults}
    print(f"{name:<34}", *(f"{key} {value:8.4f} " for key, value in row.items()), flush=True)
    return row


def _scenario_figures(plugins: list[str]) -> list[Figure]:
    figures = []
    for name, known in _KNOWN_BOUNDS.items():
        row = _measure(name, scenario(name), plugins, has_bound=True)
        figures += [
            Figure(f"{name}: gap closed", row["closed"], "%", at_least=80 * (name != "sunny")),
            Figure("  the bound is off by", abs(row["bound"] - known), "EUR", at_most=1e-4),
            Figure("  tanks not full, plugin problems", row["faults"], "", at_most=0),
        ]
    return figures


def _set_figures(days: pd.DataFrame) -> list[Figure]:
    figures = []
    for kind, rows in [*days.groupby(level="kind", sort=False), ("all", days)]:
        figures.append(Figure(f"{kind}, {len(rows)} cases: saved", rows["saved"].sum(), "EUR"))
        if "bound" in days:
            gap = (rows["without"] - rows["bound"]).sum()
            figures += [
                Figure("  gap closed", 100 * rows["saved"].sum() / gap, "%"),
                Figure("  in the median case", statistics.median(rows["closed"]), "%"),
                Figure("  in the worst case", rows["closed"].min(), "%"),
            ]
    return [
        *figures,
        Figure("least saved in a case", days["saved"].min(), "EUR"),
        Figure("least saved by a home in a case", days["worst home"].min(), "EUR"),
        Figure("tanks not full, plugin problems", days["faults"].sum(), "", at_most=0),
    ]


def _main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("days", choices=["scenarios", "tuning", "held-out"])
    parser.add_argument("--forecast", action="store_true", help="run the forecast plugin too")
    parser.add_argument("--batteries", action="store_true", help="in the six homes with panels")
    parser.add_argument("--only", default="", help="cases whose name matches this pattern")
    options = parser.parse_args()
    if not DATA.exists():
        print("Skipped: the measurements are not in ../shared/data")
        return
    plugins = ["forecast", "planner"] if options.forecast else ["planner"]
    if options.days == "scenarios":
        if options.batteries or options.only:
            parser.error("the scenarios run whole, and have no batteries")
        report(_scenario_figures(plugins))
    rows = {}
    for case in cases(held_out=options.days == "held-out"):
        if re.search(options.only, case.name):
            with TemporaryDirectory() as folder:
                community = write_case(case, Path(folder), _BATTERY * options.batteries)
                row = _measure(case.name, community, plugins, has_bound=not options.batteries)
            rows[case.kind, case.name] = row
    if not rows:
        parser.error(f"no case's name matches {options.only!r}")
    report(_set_figures(pd.DataFrame(rows).T.rename_axis(["kind", "name"])))


if __name__ == "__main__":
    _main()
