"""Six cars on the measured days: what they cost beside charging on arrival.

python -m benchmarks.cars [sunny] [cloudy]

Each run lasts from 08:00 to 08:00, with the day repeated, so that every car makes one whole visit.
The cars are synthetic. Charging on arrival is the simulated car's own control, with no orders.
"""

import argparse
import datetime as dt
import re
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from deltagrid.files.scenario import Scenario, load_scenario
from deltagrid.lab.plugins import LabPlugins
from deltagrid.lab.results.history import History
from deltagrid.lab.results.loads import load_summary
from deltagrid.lab.simulation import simulate
from deltagrid.lab.wiring import wiring_for
from deltagrid.plugins.registry import Choice
from deltagrid_chaincode.units import MILLIWH_PER_KWH, PICO_PER_UNIT

from .measuring import Figure, report, scenario

# Two homes each with panels and a heater, with a heater, and with neither: by day, and overnight.
_KEYS = "power_kw", "phases", "fuse_a", "need_kwh", "arrival", "departure"
_CARS = {
    "home01": (3.68, 1, 25, 8, "09:00", "19:00"),
    "home05": (7.36, 1, 40, 12, "18:30", "07:30"),
    "home07": (11.04, 3, 20, 10, "10:00", "20:00"),
    "home08": (3.68, 1, 25, 10, "19:00", "07:00"),
    "home13": (7.36, 1, 40, 6, "08:30", "17:00"),
    "home14": (11.04, 3, 20, 14, "20:00", "08:00"),
}
_NIGHT_HOURS = 8


class _Run(NamedTuple):
    costs: dict[str, float]
    flex_kwh: float  # without the heat for the second day
    visits: list[dict[str, Any]]


def _with_cars(name: str, folder: Path) -> Scenario:
    source = scenario(name)
    for file in ("profiles.csv", "prices.csv"):
        heading, *rows = source.with_name(file).read_text().splitlines()
        tomorrow = dt.date.fromisoformat(rows[0][:10]) + dt.timedelta(days=1)
        again = (f"{tomorrow}{row[10:]}" for row in rows)
        (folder / file).write_text("\n".join([heading, *rows, *again]))
    text = source.read_text().replace("[simulation]", '[simulation]\nfrom = "08:00"')
    for member, values in _CARS.items():
        table = ", ".join(f"{key} = {value!r}" for key, value in zip(_KEYS, values, strict=True))
        text = re.sub(f'id = "{member}"', rf"\g<0>\ncar = {{ {table} }}", text)
    (folder / source.name).write_text(text)
    days = load_scenario(folder / source.name)
    # The prices stay, since a planner needs them up to midnight.
    return replace(days, end_slot=days.first_slot + 86_400 // days.community.market.slot_seconds)


def _on_arrival(days: Scenario) -> Scenario:
    """The same homes, in which each car is a part of the demand that nobody controls."""
    demands, seconds = dict(days.demand_milliwh), days.community.market.slot_seconds
    for name in _CARS:
        car, demands[name] = wiring_for(days, name).parts["car"], demands[name][:]
        for place, slot in enumerate(days.slots):
            demands[name][place] += car.draw(slot * seconds, seconds, None)
    members = tuple(member.model_copy(update={"car": None}) for member in days.community.members)
    community = days.community.model_copy(update={"members": members})
    return replace(days, community=community, demand_milliwh=demands)


def _alone(days: Scenario, name: str) -> Scenario:
    community = days.community.model_copy(update={"members": (days.community.member(name),)})
    return replace(days, community=community, membership={name: days.membership[name]})


def _run(days: Scenario, *, planned: bool) -> _Run:
    seconds, planner = days.community.market.slot_seconds, Choice("planner", {}, Path())
    with TemporaryDirectory() as folder, LabPlugins([planner] * planned) as plugins:
        ledger = Path(folder, "ledger")
        wirings = simulate(days, ledger, plugins=plugins if planned else None)
        history = History(ledger)
    if plugins.problems:
        sys.exit(plugins.problems[0])
    # A plan may already have heated for the second day. That heat is credited at the night's price.
    night = range(days.end_slot - _NIGHT_HOURS * 3600 // seconds, days.end_slot)
    night_micro = fmean(p.buy_micro_per_kwh for p in days.prices if p.first_slot in night)
    costs, flex_milliwh = {}, 0
    for number, name in enumerate(history.roster.member_ids):
        ahead_milliwh = tank.stored_milliwh if (tank := wirings[name].tank) else 0
        cost_pico = history.statement.accounts[number].cost_pico - night_micro * ahead_milliwh
        costs[name] = cost_pico / PICO_PER_UNIT
        flex_milliwh += sum(history.flows[number].flex_milliwh) - ahead_milliwh
    visits = load_summary(wirings, days.community.zone, seconds).get("car_visits", [])
    return _Run(costs, flex_milliwh / MILLIWH_PER_KWH, visits)


def _figures(name: str, *, planned: bool) -> Iterator[Figure]:
    with TemporaryDirectory() as folder:
        days = _with_cars(name, Path(folder))
    on_arrival = _on_arrival(days)
    before, after = _run(on_arrival, planned=planned), _run(days, planned=planned)
    alone = {m: _run(_alone(days, m), planned=planned).costs[m] for m in _CARS}
    charged = sum(v["charged_kwh"] >= v["need_kwh"] - 0.001 for v in after.visits)
    title = f"{name}, {'with' if planned else 'no'} planner: cars that left charged"
    yield Figure(title, charged, "", at_least=len(_CARS))
    passed = sum(visit["highest_a"] > visit["fuse_a"] for visit in after.visits)
    yield Figure("  fuses passed", passed, "", at_most=0)
    added = (sum(on_arrival.demand_milliwh[m]) - sum(days.demand_milliwh[m]) for m in _CARS)
    more_kwh = abs(after.flex_kwh - before.flex_kwh - sum(added) / MILLIWH_PER_KWH)
    yield Figure("  the two runs' energy differs by", more_kwh, "kWh", at_most=0.01)
    for how, run in (("on arrival", before), ("controlled", after)):
        yield Figure(f"  {how}: the community's cost", sum(run.costs.values()), "EUR")
        yield Figure("    of the six homes with cars", sum(run.costs[m] for m in _CARS), "EUR")
    gains = {member: before.costs[member] - after.costs[member] for member in before.costs}
    yield Figure("  least gain over arrival: of a car's home", min(gains[m] for m in _CARS), "EUR")
    yield Figure("    of any home", min(gains.values()), "EUR")
    least = min(alone[member] - after.costs[member] for member in _CARS)
    yield Figure("  least gain of a car's home over being alone", least, "EUR", at_least=-0.01)


def _main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("days", nargs="*", default=["sunny", "cloudy"])
    names = parser.parse_args().days
    report(
        [f for name in names for planned in (False, True) for f in _figures(name, planned=planned)]
    )


if __name__ == "__main__":
    _main()
