"""What each member pays in a community, against what it pays as a community of one.

python -m benchmarks.fairness [--seeds 2 3] [--plugins none planner,vpp all] [--against PROGRAM]
"""

import argparse
import csv
import hashlib
import json
import math
import subprocess
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import fmean
from tempfile import TemporaryDirectory
from typing import NamedTuple

import tomli_w

from deltagrid.model.thermal_physics import Building
from deltagrid.model.thermostat import J_PER_KWH, HotWater, SpaceHeating

from .fairness_communities import Table, write_inputs
from .measuring import DELTAGRID, Figure, report

__all__ = ["MOST_LOSS_A_DAY", "Case", "costs_a_day", "losses_a_day"]

MOST_LOSS_A_DAY = 0.01

_TUNING_SEEDS, _HELD_OUT_SEEDS = (2, 3, 4), (100, 101, 102)
_BUILT_IN = ("forecast", "backup-site", "planner", "demand-response", "vpp")  # in order of priority
_ASSETS = {"heater", "battery", "hot_water", "space_heating"}


class Case(NamedTuple):
    """One seeded community with one set of plugins."""

    seed: int
    plugins: tuple[str, ...] = ()
    days: int = 14
    slot_seconds: int = 900


def costs_a_day(
    case: Case, folder: Path, program: str = DELTAGRID, only: str | None = None
) -> dict[str, float]:
    """Each member's bill, less its plant revenue and stored energy. `only` runs one home alone."""
    community = write_inputs(folder, case.seed, case.days, case.slot_seconds)
    members = community["member"] = [m for m in community["member"] if only in (None, m["id"])]
    community["plugin"] = {
        name: {"reserve_file": "reserve.csv"} if name == "vpp" else {}
        for name in case.plugins
        if _can_run(name, members)
    }
    if only:
        _keep_columns(folder / "profiles.csv", only)
    (path := folder / f"{only or 'community'}.toml").write_text(tomli_w.dumps(community))
    out = path.with_suffix("")
    summary = json.loads(
        subprocess.check_output([program, "simulate", path, "--out", out, "--json"])
    )
    if summary.get("plugin_problems") or summary["settled_slots"] != summary["slots"]:
        raise RuntimeError(f"{case} did not run cleanly: {summary}")
    buy_per_kwh = fmean(float(row["buy_per_kwh"]) for row in _rows(folder / "prices.csv"))
    states, costs = _rows(out / "devices.csv") if (out / "devices.csv").exists() else [], {}
    for member, bill in zip(members, _rows(out / "bills.csv"), strict=True):
        name = bill["member"]
        own = [state for state in states if state["member"] == name]
        # A load that went without is no saving, so it is charged as if it had been bought.
        lacking_kwh = sum(float(s["shed_wh"]) + float(s["unserved_wh"]) for s in own) / 1000
        lacking_kwh += sum(
            day["missing_kwh"] for day in summary["heaters_not_full"] if day["member"] == name
        )
        kept_kwh = sum(_stored_kwh(member, own, case.slot_seconds)) - lacking_kwh
        cost = float(bill["cost"]) - float(bill["plant_revenue"]) - kept_kwh * buy_per_kwh
        costs[name] = cost / case.days
    return costs


def losses_a_day(case: Case, folder: Path, together: dict[str, float]) -> dict[str, float]:
    """How much more each member pays in the community than alone. A gain is negative."""
    return {
        name: cost - costs_a_day(case, folder, only=name)[name] for name, cost in together.items()
    }


def _can_run(plugin: str, members: Sequence[Table]) -> bool:
    """Plugins need something to steer, and demand response needs panels and a thermostat."""
    keys = {key for member in members for key in member}
    if plugin == "demand-response":
        return "pv_kw" in keys and bool(keys & {"hot_water", "space_heating"})
    return bool(keys & _ASSETS)


def _stored_kwh(member: Table, states: list[dict[str, str]], slot_seconds: int) -> Iterator[float]:
    """The electricity that each store saves after the run, up to a constant of the home's."""
    if battery := member.get("battery"):
        gained_soc = float(states[-1]["soc"]) - battery.get("min_soc", 0.15)
        yield gained_soc * battery["capacity_kwh"] * battery["efficiency"]
    if "hot_water" in member:
        tank = HotWater(**member["hot_water"])
        yield (float(states[-1]["hot_water_c"]) - tank.target_c) * tank.capacity_j_per_k / J_PER_KWH
    if "space_heating" in member:
        # No sensor shows the walls' heat. The model is linear, so the heating alone gives it.
        model = Building(rooms := SpaceHeating(**member["space_heating"]))
        steps = math.ceil(slot_seconds / model.step_s)
        for state in states:
            for _ in range(steps):
                model.heat(float(state["space_heating_w"]), slot_seconds / steps)
        yield model.temperature_c * rooms.air_kwh_per_k
        yield model.wall_c * rooms.wall_kwh_per_k + model.floor_c * rooms.floor_kwh_per_k


def _keep_columns(path: Path, member: str) -> None:
    rows = _rows(path)
    with path.open("w", newline="") as file:
        kept = ["time", *(key for key in rows[0] if key.startswith(f"{member}_"))]
        writer = csv.DictWriter(file, kept, extrasaction="ignore")
        writer.writeheader()
        writer.writerows(rows)


def _rows(path: Path) -> list[dict[str, str]]:
    with path.open() as file:
        return list(csv.DictReader(file))


def _other_total(case: Case, program: str, cache: Path, folder: Path) -> float:
    """The community's cost under another release. It is kept, since a release does not change."""
    sources = Path(__file__).with_name("fairness_communities.py").read_text()
    path = cache / hashlib.sha256(repr((program, case, sources)).encode()).hexdigest()[:16]
    if not path.exists():
        cache.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(costs_a_day(case, folder, program)))
    return float(sum(json.loads(path.read_text()).values()))


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--seeds", type=int, nargs="+", default=_TUNING_SEEDS + _HELD_OUT_SEEDS,
        help="seeds from 100 are held out: tune nothing on them")  # fmt: skip
    add("--plugins", nargs="+", default=["none", *_BUILT_IN, "all"],
        help="sets of plugins: none, all, or names joined by commas")  # fmt: skip
    add("--members", nargs="+", help="run only these homes alone: solar, cellar, warm, mast, flat")
    add("--days", type=int, default=14)
    add("--slot-seconds", type=int, default=900)
    add("--against", metavar="PROGRAM", help="another release's deltagrid, for the total")
    add("--cache", type=Path, default=Path.home() / ".cache/deltagrid/fairness")
    add("--keep", type=Path, metavar="DIR", help="keep every run's files here")
    return parser.parse_args()


def _measure(label: str, options: argparse.Namespace, folder: Path) -> Iterator[Figure]:
    plugins = {"none": (), "all": _BUILT_IN}.get(label, tuple(label.split(",")))
    losses: list[float] = []
    totals, others = [], []
    for seed in options.seeds:
        case = Case(seed, plugins, options.days, options.slot_seconds)
        costs = costs_a_day(case, here := folder / f"{label}-{seed}")
        chosen = {name: cost for name, cost in costs.items() if name in (options.members or costs)}
        lost = losses_a_day(case, here, chosen)
        losses += lost.values()
        totals.append(sum(costs.values()))
        line = f"{label} seed {seed}: total {totals[-1]:.3f}"
        if options.against:
            others.append(_other_total(case, options.against, options.cache, here / "other"))
            line += f" (other release {others[-1]:.3f})"
        print(line, "| above alone:", *(f"{k} {v:+.3f}" for k, v in lost.items()), flush=True)
    yield Figure(f"{label}: worst member, above alone", max(losses), "a day", MOST_LOSS_A_DAY)
    yield Figure(f"{label}: mean member, above alone", fmean(losses), "a day")
    yield Figure(f"{label}: the community's total", fmean(totals), "a day")
    if others:
        yield Figure(f"{label}: above the other release", fmean(totals) - fmean(others), "a day")


def _main() -> None:
    options = _arguments()
    with TemporaryDirectory() as scratch:
        folder = options.keep or Path(scratch)
        report([figure for label in options.plugins for figure in _measure(label, options, folder)])


if __name__ == "__main__":
    _main()
