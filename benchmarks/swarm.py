"""The `swarm` plugin beside immediate and uniformly random starts: `python -m benchmarks.swarm`.

The plugin, the control and the simulated machine are the product's own. Demand is measured in UK
homes (Oxford OPEN), and PV on roofs in Konstanz (Open Power System Data). The appliances are
synthetic.
"""

import csv
import datetime as dt
import gzip
import random
import sys
from array import array
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from deltagrid.agent.appliance import ApplianceControl
from deltagrid.agent.asset import NO_ORDER, Step
from deltagrid.files.community import Community, Member, load_community
from deltagrid.lab.appliance import Machine
from deltagrid.lab.profile_devices import ProfileDevices
from deltagrid.model.appliance import Appliance
from deltagrid.model.measurement import Measurement
from deltagrid.model.proposals import Proposed
from deltagrid.plugins import Context, History, Series, View
from deltagrid.plugins.swarm.density import Floats
from deltagrid.plugins.swarm.metrics import crest_factor, self_consumption
from deltagrid.plugins.swarm.plugin import SwarmPlugin, SwarmSettings

from .measuring import SHARED, Figure, report, scenario

_DATA = SHARED / "data" / "household"
_ZONE = ZoneInfo("Europe/Berlin")
_START_S = int(dt.datetime(2016, 6, 6, tzinfo=_ZONE).timestamp())
_SLOT_S, _DAY = 900, 96
_LEARNING_DAYS, _JUDGED_DAYS = 2, 5
_DAYS = _LEARNING_DAYS + _JUDGED_DAYS
_SEEDS = range(10)
_ROLE = "appliance"
_IMMEDIATE, _UNIFORM = "immediate", "uniform"
_PEAK, _SELF_CONSUMPTION = "daily peak, kW", "self-consumption of the community, %"
_BETAS = {_IMMEDIATE: 0, _UNIFORM: 0, "beta 0": 0, "beta 0.5": 0.5, "beta 1": 1}


class Street(NamedTuple):
    """A community, and its homes' powers in each quarter of an hour."""

    community: Community
    pv_w: Floats
    demand_w: Floats


class _Home(ProfileDevices):
    """One home's appliance. It sleeps through the slots in which nothing can happen."""

    def __init__(self, street: Street, number: int, strategy: str, seed: int) -> None:
        super().__init__(0, _SLOT_S, (), (), None)
        member, appliance = street.community.members[number], _appliance(street, number)
        self.pv_w, self.load_w = street.pv_w[number], street.demand_w[number].copy()
        self.machine = Machine(appliance, _ZONE)
        self.shared: Sequence[Series] = ()
        self.wakes_s = 0.0
        self._control, self._strategy = ApplianceControl(appliance, _ZONE, _SLOT_S), strategy
        settings = SwarmSettings(beta=_BETAS[strategy], seed=seed)
        self._plugin = SwarmPlugin(settings, Context(street.community, member, Path()))
        self._time_s = self._power_w = 0.0

    def measurement(self, role: str) -> Measurement:
        return self.machine.measure(self._time_s, self._power_w)

    def run(self, slot: int, homes: Sequence["_Home"]) -> None:
        time_s = self._time_s = _START_S + slot * _SLOT_S
        if self._strategy != _IMMEDIATE:
            self._advise(slot, homes)
        step = Step(time_s, self, None, 0, NO_ORDER, on_grid=True)
        self._control.claim(step, 0)
        self._control.command(step)
        self._power_w = self.machine.draw(time_s, _SLOT_S, self._orders[_ROLE]) * 3.6 / _SLOT_S
        self.load_w[slot] += self._power_w
        job, runs = self._control.job, self.machine.runs
        if job and job.start_s:
            self.wakes_s = job.start_s
        elif runs and runs[-1].finished_s and runs[-1].finished_s <= time_s:
            self.wakes_s = runs[-1].finish_by_s - _SLOT_S  # the next loading is at that deadline

    def _advise(self, slot: int, homes: Sequence["_Home"]) -> None:
        job = self._control.job
        if self._power_w or (job and job.start_s):
            return
        history, neighbours = History(_START_S, _SLOT_S), {}
        if self._strategy != _UNIFORM:  # with no history, the plugin falls back to uniform draws
            columns = self.pv_w[:slot], self.load_w[:slot], np.zeros(slot)
            history = History(
                _START_S, _SLOT_S, *(array("f", c.astype("f").tobytes()) for c in columns)
            )
            others = enumerate(homes if job else ())
            neighbours = {str(n): home.shared for n, home in others if home is not self}
        jobs = {_ROLE: job} if job else {}
        view = View(self._time_s, history, (), (), None, {}, neighbours, {}, jobs=jobs)
        outputs = self._plugin.step(view)
        self.shared = [each for each in outputs.series if each.shared]
        self._control.take_proposals(Proposed(outputs.starts))


def _appliance(street: Street, number: int) -> Appliance:
    appliance: Appliance = street.community.members[number].place(_ZONE).assets[_ROLE]
    return appliance


def _measured() -> tuple[Floats, Floats]:
    """A June day of each UK home in W, and the days of each roof as a share of its rating."""
    paths = (
        _DATA / "oxford_open_Loads_1min_2013JUN.csv.gz",
        _DATA / "opsd_konstanz_4pv_3min_derived.csv.gz",
    )
    if not all(path.exists() for path in paths):
        print("Skipped: the measured profiles are not in ../shared/data")
        sys.exit()
    minutes_w = np.loadtxt(paths[0], delimiter=",", skiprows=1)[:, 1:].T * 1000
    first, end = (
        f"{dt.datetime.fromtimestamp(_START_S + days * 86_400, dt.UTC):%Y-%m-%dT%H:%M}"
        for days in (0, _DAYS)
    )
    with gzip.open(paths[1], "rt") as file:
        rows = [row[5:] for row in csv.reader(file) if first <= row[0] < end]
    roofs = np.array([roof for roof in zip(*rows, strict=True) if all(roof)], float)
    return (
        minutes_w.reshape(-1, _DAY, 15).mean(axis=2),
        roofs.reshape(-1, _DAYS * _DAY, 5).mean(axis=2),
    )


def _street(base: Community, homes: int, seed: int, days_w: Floats, roofs: Floats) -> Street:
    """As in the paper, a job lasts an hour, has a day, and arrives in proportion to the demand."""
    chance, members = random.Random(f"{homes} {seed}"), []
    for number, quarter in enumerate(chance.choices(range(_DAY), days_w.sum(0).tolist(), k=homes)):
        loaded = dt.time(quarter // 4, quarter % 4 * 15)
        appliance = Appliance(power_kw=2, duration_minutes=60, start_from=loaded, finish_by=loaded)
        pv_kw = base.members[number % len(base.members)].pv_kw
        members.append(
            Member.model_validate({"id": f"h{number}", "pv_kw": pv_kw, _ROLE: appliance})
        )
    market = base.market.model_copy(update={"slot_seconds": _SLOT_S})
    place = {"timezone": _ZONE.key, "latitude": 47.7, "longitude": 9.2}
    community = base.model_copy(update={"members": tuple(members), "market": market, **place})
    pv_w = [1000 * m.pv_kw * roofs[chance.randrange(len(roofs))] for m in members]
    demand_w = [days_w[chance.choices(range(len(days_w)), k=_DAYS)].ravel() for _ in members]
    return Street(community, np.array(pv_w), np.array(demand_w))


def _judge(street: Street, strategy: str, seed: int) -> dict[str, float]:
    homes = [_Home(street, number, strategy, seed) for number in range(len(street.pv_w))]
    for slot in range(_DAYS * _DAY):
        for home in homes:
            if home.wakes_s <= _START_S + slot * _SLOT_S:
                home.run(slot, homes)
    judged = slice(_LEARNING_DAYS * _DAY, None)
    pv_w, load_w = street.pv_w[:, judged], np.array([home.load_w[judged] for home in homes])
    days_w = np.maximum(load_w.sum(0) - pv_w.sum(0), 0).reshape(-1, _DAY)
    runs, end_s = [r for home in homes for r in home.machine.runs], _START_S + _DAYS * 86_400
    return {
        _PEAK: days_w.max(axis=1).mean() / 1000,
        "crest factor": float(np.mean([crest_factor(day_w) for day_w in days_w])),
        _SELF_CONSUMPTION: 100 * self_consumption(pv_w.sum(0), load_w.sum(0)),
        "of each home by itself, %": 100 * self_consumption(pv_w, load_w),
        "appliances' share of the load, %": 100
        - 100 * street.demand_w[:, judged].sum() / load_w.sum(),
        "late or interrupted": sum(r.is_late(end_s) or r.interruptions > 0 for r in runs),
    }


def _print_row(name: str, columns: Iterable[Sequence[float]]) -> None:
    cells = (f"{np.mean(seeds):.2f} ± {np.std(seeds, ddof=1):.2f}" for seeds in columns)
    print(f"{name:<38}" + "".join(f"{cell:>17}" for cell in cells))


def main() -> None:
    base, measured, failed = load_community(scenario("sunny")), _measured(), 0.0
    for homes in (18, 180):
        streets = {seed: _street(base, homes, seed, *measured) for seed in _SEEDS}
        results = {s: [_judge(street, s, seed) for seed, street in streets.items()] for s in _BETAS}
        print(f"\n{homes} homes: the mean of {len(_SEEDS)} seeds, and their standard deviation")
        print(" " * 38 + "".join(f"{strategy:>17}" for strategy in results))
        for name in results[_UNIFORM][0]:
            columns = {s: [each[name] for each in seeds] for s, seeds in results.items()}
            _print_row(name, columns.values())
            if name in (_PEAK, _SELF_CONSUMPTION):
                changes = (np.subtract(each, columns[_UNIFORM]) for each in columns.values())
                _print_row("  less uniform with the same seed", (c.tolist() for c in changes))
        failed += sum(each["late or interrupted"] for seeds in results.values() for each in seeds)
    report([Figure("Cycles that were late or interrupted", failed, "", at_most=0)])


if __name__ == "__main__":
    main()
