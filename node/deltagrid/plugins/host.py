"""Running a home's plugins, and passing what they propose to its agent."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from inspect import signature
from pathlib import Path
from typing import Protocol

from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.units import MICRO_PER_UNIT, PriceInterval

from ..agent.agent import Agent
from ..agent.appliance import ApplianceControl
from ..agent.backlog import MeteredSlot
from ..agent.desk import Desk, held_commitments
from ..agent.home import Home
from ..files.community import Community
from ..model.errors import InputError
from ..model.proposals import Commitment, Outputs, Proposed
from ..model.series import History, Series
from .api import Context, Price, Round, View
from .process import PluginError, PluginProcess
from .registry import Choice
from .worker import HISTORY_DAYS, Answer, Call, Start

__all__ = ["Host", "Hosted", "Surroundings"]

_log = logging.getLogger(__name__)

_RETRY_S = 300
_MOST_ROUNDS = 1000
_STALE_AFTER_PERIODS = 3


class Surroundings(Protocol):
    """What a simulation or a node knows at present. `agent` and `kept_s` may be left out."""

    def history(self, first_slot: int, end_slot: int) -> Sequence[MeteredSlot]: ...

    def prices(self) -> Sequence[PriceInterval]: ...

    def neighbours_series(self, kept_s: int = 3600) -> Mapping[str, Sequence[Series]]: ...

    def messages(self, topics: Sequence[str]) -> Mapping[str, bytes]: ...

    def agent(self) -> Agent | None: ...


class Hosted:
    """One plugin of one home."""

    def __init__(self, choice: Choice, context: Context, process: PluginProcess) -> None:
        self.choice = choice
        self.context = context
        self.process = process
        self.outputs = Outputs()
        self.outputs_until_s = 0.0
        self.problem: str | None = None
        self.rounds: list[Round] = []
        self.traits = Answer()
        self.due_s = 0.0
        self.lacked_prices = self.lacked_charge = False
        self.run = 0
        self.next_slot: int | None = None


class Host:
    """Runs one home's plugins. `step` waits for its plugin, so a node gives each a thread."""

    def __init__(
        self,
        community: Community,
        member_id: str,
        home: Home,
        surroundings: Surroundings,
        plugins: Mapping[str, tuple[Choice, PluginProcess]],
        folder: Path,
        timeout_s: float,
    ) -> None:
        member = community.member(member_id)
        self.plugins = [
            Hosted(choice, Context(community, member, folder / name), process)
            for name, (choice, process) in plugins.items()
        ]
        home.note_panels(member.pv_kw)  # every node has a host, even with no plugins
        self.desk = Desk()
        self._home = home
        self._surroundings = surroundings
        self._slot_seconds = community.market.slot_seconds
        self._timeout_s = timeout_s

    @property
    def series(self) -> list[Series]:
        return [series for hosted in self.plugins for series in hosted.outputs.series]

    @property
    def commitments(self) -> list[Commitment]:
        return [each for hosted in self.plugins for each in hosted.outputs.commitments]

    @property
    def call_price(self) -> float | None:
        """What the plant asks for a kWh of a set-point that comes with no price."""
        return next((s.values[0] for s in self.series if s.name == "call_price" and s.values), None)

    @property
    def problems(self) -> list[str]:
        return [f"plugin {h.choice.name}: {h.problem}" for h in self.plugins if h.problem]

    @property
    def alerts(self) -> list[str]:
        return [alert for hosted in self.plugins for alert in hosted.outputs.alerts]

    def start(self) -> None:
        """Start the plugins. Raises InputError for one that is missing or has wrong settings."""
        for hosted in self.plugins:
            try:
                self._start(hosted)
            except PluginError as error:
                self._fail(hosted, error)

    def note_round(self, result: pb.RoundResult, member: int) -> None:
        order_w = result.order_w[member] if member < len(result.order_w) else 0
        priced = result.HasField("local_micro_per_kwh")
        price = result.local_micro_per_kwh / MICRO_PER_UNIT if priced else None
        seen = Round(result.slot * self._slot_seconds, order_w, price)
        for hosted in self.plugins:
            hosted.rounds = [*hosted.rounds[1 - _MOST_ROUNDS :], seen]

    def step(self, hosted: Hosted, time_s: float) -> bool:
        """Run a plugin if it is due, and say if it was. A failure only withdraws its outputs."""
        if not self._is_due(hosted, time_s):
            return False
        hosted.lacked_prices, hosted.lacked_charge = (
            not self._has_prices(time_s),
            not self._has_charge(),
        )
        try:
            if not hosted.process.alive or hosted.run != hosted.process.run:
                self._start(hosted)
            answer = self._call(hosted, self._next_call(hosted, time_s))
        except (PluginError, InputError) as error:
            self._fail(hosted, error)
            hosted.due_s = time_s + _RETRY_S
        else:
            outputs, hosted.traits.reads_neighbours = answer.outputs, answer.reads_neighbours
            period_s = max(hosted.traits.period_s, self._slot_seconds)
            producer = f"{hosted.choice.name} {hosted.traits.version}"
            series = tuple(replace(each, producer=producer) for each in outputs.series)
            hosted.outputs, hosted.problem = replace(outputs, series=series), None
            hosted.due_s = (time_s // period_s + 1) * period_s
            hosted.outputs_until_s = time_s + _STALE_AFTER_PERIODS * period_s
        self._propose()
        return True

    def withdraw(self, hosted: Hosted) -> None:
        if hosted.outputs != Outputs():
            hosted.outputs = Outputs()
            self._propose()

    def _is_due(self, hosted: Hosted, time_s: float) -> bool:
        # A node often starts its plugins before it has heard from the ledger, or from its battery.
        if hosted.lacked_charge and self._has_charge():
            return True
        if hosted.lacked_prices and self._has_prices(time_s):
            return True
        return not hosted.due_s - max(hosted.traits.period_s, _RETRY_S) <= time_s < hosted.due_s

    def _has_charge(self) -> bool:
        return all(asset.is_ready() for asset in self._home.assets)

    def _has_prices(self, time_s: float) -> bool:
        slot = time_s // self._slot_seconds
        return any(end > slot for _, end, _, _ in self._surroundings.prices())

    def _start(self, hosted: Hosted) -> None:
        hosted.traits = self._call(hosted, Start(hosted.choice, hosted.context))
        hosted.run, hosted.next_slot = hosted.process.run, None

    def _call(self, hosted: Hosted, request: Start | Call) -> Answer:
        answer = hosted.process.call(request, self._timeout_s)
        if answer.error:
            raise (InputError if answer.bad_settings else PluginError)(answer.error)
        return answer

    def _next_call(self, hosted: Hosted, time_s: float) -> Call:
        seconds, around, traits = self._slot_seconds, self._surroundings, hosted.traits
        slot = int(time_s // seconds)
        oldest = slot - HISTORY_DAYS * 86_400 // seconds
        slots = around.history(oldest if hosted.next_slot is None else hosted.next_slot, slot)
        hosted.next_slot = slots[-1].slot + 1 if slots else hosted.next_slot
        rounds, hosted.rounds = hosted.rounds, []
        with self._home.lock:
            heater = self._home.heater
            remaining_wh = heater.remaining_milliwh(time_s) / 1000 if heater else None
            self._home.sense(time_s)
            devices = self._home.measurements()
            appliances = (a for a in self._home.assets if isinstance(a, ApplianceControl))
            jobs = {each.role: each.job for each in appliances if each.job}
        agent = around.agent() if hasattr(around, "agent") else None
        is_steward = bool(agent and agent.is_steward)
        view = View(
            time_s,
            History(0, seconds),
            [
                Price(first * seconds, end * seconds, buy / MICRO_PER_UNIT, sell / MICRO_PER_UNIT)
                for first, end, buy, sell in around.prices()
                if end > slot
            ],
            rounds,
            remaining_wh,
            {
                other.choice.name: other.outputs.series
                for other in self.plugins
                if other is not hosted
            },
            self._neighbours_series(traits.neighbours_s) if traits.reads_neighbours else {},
            around.messages(traits.topics),
            devices,
            is_steward,
            held_commitments(agent) if agent and is_steward else (),
            jobs,
        )
        return Call(hosted.context.member.id, slots, view)

    def _neighbours_series(self, kept_s: int) -> Mapping[str, Sequence[Series]]:
        fetch = self._surroundings.neighbours_series
        return fetch(kept_s) if signature(fetch).parameters else fetch()

    def _fail(self, hosted: Hosted, error: Exception) -> None:
        if hosted.problem != str(error):
            _log.warning("%s: plugin %s: %s", hosted.context.member.id, hosted.choice.name, error)
        hosted.outputs, hosted.problem = Outputs(), str(error)

    def _propose(self) -> None:
        """Hand the assets all proposals, in the plugins' order. They lapse if not renewed."""
        proposed = Proposed()
        for hosted in self.plugins:
            outputs, until_s = hosted.outputs, hosted.outputs_until_s
            proposed += (
                replace(each, until_s=until_s) if each.until_s > until_s else each
                for name, part in vars(outputs).items()
                for each in (() if name in ("series", "commitments", "alerts") else part)
                if each.from_s < until_s
            )
        with self._home.lock:
            for asset in self._home.assets:
                asset.take_proposals(proposed)
