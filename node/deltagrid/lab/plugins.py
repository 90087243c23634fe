"""Plugins in a simulation or a testbed: one process for each, which serves every home."""

import shutil
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from itertools import zip_longest
from pathlib import Path
from tempfile import TemporaryDirectory

from deltagrid_chaincode.units import PriceInterval
from deltagrid_network.cards import file_name

from ..agent.agent import Agent
from ..agent.backlog import MeteredSlot
from ..agent.home import Home
from ..files.scenario import Scenario
from ..model.errors import InputError
from ..model.local_time import Clock, local_day
from ..plugins import Context, Series
from ..plugins.host import Host, Hosted
from ..plugins.process import PluginError, PluginProcess
from ..plugins.registry import Choice
from ..plugins.worker import Start
from .set_points import OperatorCall

__all__ = ["LabPlugins", "published_prices"]

_Value = tuple[float | None, float | None, float | None]  # expected, lower and upper

_TIMEOUT_S = 600
_PRICES_KNOWN_AHEAD_S = 4 * 3600  # tomorrow's appear at 20:00


def published_prices(scenario: Scenario, time_s: float) -> list[PriceInterval]:
    community = scenario.community
    end_s = local_day(time_s + _PRICES_KNOWN_AHEAD_S, community.zone).end_s
    slot, end_slot = (int(s // community.market.slot_seconds) for s in (time_s, end_s))
    first = bisect_right(scenario.prices, slot, key=lambda price: price.end_slot)
    end = bisect_left(scenario.prices, end_slot, key=lambda price: price.first_slot)
    return [p._replace(end_slot=min(p.end_slot, end_slot)) for p in scenario.prices[first:end]]


class LabPlugins(ExitStack):
    """Runs the plugins of all homes, and collects their series and problems for the results."""

    def __init__(self, choices: Sequence[Choice], timeout_s: float = _TIMEOUT_S) -> None:
        super().__init__()
        self.hosts: dict[str, Host] = {}
        self.agents: Mapping[str, Agent] = {}
        self.timeout_s = timeout_s
        self.processes = {choice.name: (choice, PluginProcess()) for choice in choices}
        for _, process in self.processes.values():
            self.callback(process.close)
        self.calls: Sequence[OperatorCall] = ()
        self._metered: dict[str, list[MeteredSlot]] = {}
        self.after_step: Callable[[str], object] = lambda member_id: None
        self._values: dict[tuple[str, str, str, str], dict[int, _Value]] = {}
        self._problems: dict[str, None] = {}
        self.alerts: dict[str, dict[str, None]] = {}  # by member, each listed once

    @property
    def problems(self) -> list[str]:
        """Every problem that has occurred, listed once."""
        return list(self._problems)

    def check(self, scenario: Scenario) -> None:
        """Try to start each plugin before a run. Raises InputError for a wrong name or setting."""
        for choice, process in self.processes.values():
            folder = Path(self.enter_context(TemporaryDirectory()))
            context = Context(scenario.community, scenario.community.members[0], folder)
            try:
                problem = process.call(Start(choice, context), self.timeout_s).error
            except PluginError as error:
                problem = str(error)
            if problem:
                raise InputError(f"plugin {choice.name}: {problem}")

    def adopt(self, scenario: Scenario, member_id: str, home: Home, clock: Clock) -> None:
        """Host the plugins for a home that has no node around it."""
        folder = Path(self.enter_context(TemporaryDirectory()), file_name(member_id))
        slots = self._metered.setdefault(member_id, [])
        around = _Simulated(self, scenario, member_id, clock, slots)
        host = Host(
            scenario.community, member_id, home, around, self.processes, folder, self.timeout_s
        )
        self.hosts[member_id] = host
        host.start()

    def calls_from(self, slot: int, slot_seconds: int) -> list[tuple[float, int]]:
        """List the operator's set-points that start in this slot, as watts and seconds."""
        return [(w, (end - slot) * slot_seconds) for w, first, end in self.calls if first == slot]

    def note_slots(self, member_id: str, slots: Sequence[MeteredSlot]) -> None:
        self._metered[member_id] += slots

    def step(self, time_s: float) -> None:
        """Run every home's first plugin, then every home's second, so each sees the one before."""
        for place in range(len(self.processes)):
            for name, host in self.hosts.items():
                hosted = host.plugins[place]
                # One that has hung for one home is not waited for again: it would take all day.
                if not hosted.process.alive:
                    host.withdraw(hosted)
                elif host.step(hosted, time_s):
                    self._note(name, hosted, time_s)
                    self.after_step(name)
                if hosted.problem:
                    self.note_problem(f"plugin {hosted.choice.name}: {hosted.problem}")

    def keep_outboxes(self, folder: Path) -> None:
        """Copy the files that plugins wrote for the outside, to PLUGIN/MEMBER."""
        for name, host in self.hosts.items():
            for hosted in host.plugins:
                if (outbox := hosted.context.folder / "outbox").is_dir():
                    shutil.copytree(outbox, folder / hosted.choice.name / file_name(name))

    def note_problem(self, problem: str) -> None:
        self._problems[problem] = None

    def series_rows(self) -> Iterator[tuple[str, str, str, str, int, _Value]]:
        """Yield member, producer, series, unit, time, and the last value given before that time."""
        for key, values in self._values.items():
            for time_s, value in sorted(values.items()):
                yield *key, time_s, value

    def _note(self, member_id: str, hosted: Hosted, time_s: float) -> None:
        for alert in hosted.outputs.alerts:
            self.alerts.setdefault(member_id, {})[alert] = None
        for series in hosted.outputs.series:
            key = member_id, series.producer, series.name, series.unit
            values = self._values.setdefault(key, {})
            for step, value in enumerate(zip_longest(series.values, series.lower, series.upper)):
                if (start_s := series.start_s + step * series.step_s) >= time_s:
                    values[start_s] = value


class _Simulated:
    def __init__(
        self, lab: LabPlugins, scenario: Scenario, name: str, clock: Clock, slots: list[MeteredSlot]
    ) -> None:
        self._lab, self._scenario, self._name, self._clock = lab, scenario, name, clock
        self._slots = slots

    def history(self, first_slot: int, end_slot: int) -> list[MeteredSlot]:
        oldest = self._slots[0].slot if self._slots else 0
        return self._slots[max(first_slot - oldest, 0) : max(end_slot - oldest, 0)]

    def prices(self) -> list[PriceInterval]:
        return published_prices(self._scenario, self._clock.time_s())

    def neighbours_series(self, kept_s: int = 3600) -> Mapping[str, Sequence[Series]]:
        others = ((name, host) for name, host in self._lab.hosts.items() if name != self._name)
        return {name: [series for series in host.series if series.shared] for name, host in others}

    def messages(self, topics: Sequence[str]) -> Mapping[str, bytes]:
        return {}

    def agent(self) -> Agent | None:
        return self._lab.agents.get(self._name)
