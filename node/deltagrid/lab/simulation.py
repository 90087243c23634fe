"""One real agent per member and the real contract, stepped through a scenario in one process."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from deltagrid_chaincode.refusal import RefusalError
from deltagrid_chaincode.signing import public_bytes, vouching_for
from deltagrid_network.embedded import EmbeddedLedger
from deltagrid_network.ledger import Committed, Ledger, UnavailableError

from ..agent.agent import Agent, Turn
from ..agent.home import Home
from ..files.scenario import Scenario
from ..service.assembly import new_home
from .auditor import Auditor
from .founding import Founding
from .keyring import Keyring
from .outages import Outage
from .profile_devices import ProfileDevices
from .results.history import History
from .wiring import Wiring
from .world import World

if TYPE_CHECKING:
    from .plugins import LabPlugins

__all__ = ["simulate", "simulate_audited"]

_SHORT_RUN = 20_000  # slots times members; below it, starting a process gains nothing


def simulate(
    scenario: Scenario,
    ledger_path: Path,
    outages: Sequence[Outage] = (),
    on_slot: Callable[[], object] = lambda: None,
    plugins: "LabPlugins | None" = None,
) -> Mapping[str, Wiring]:
    """Run a scenario into a new ledger, and return each home's wiring.

    The ledger's keys are thrown away, so that nobody can add to it afterwards.
    """
    with _founded(scenario, ledger_path, Keyring()) as (founding, ledger):
        world = _Simulation(founding, ledger, outages, plugins)
        world.run(on_slot)
    return world.wirings


def simulate_audited(
    scenario: Scenario,
    ledger_path: Path,
    outages: Sequence[Outage] = (),
    on_slot: Callable[[], object] = lambda: None,
    plugins: "LabPlugins | None" = None,
) -> tuple[Mapping[str, Wiring], History]:
    """Run a scenario as `simulate` does, and verify its ledger. Raises AuditError.

    A long run leaves the checking of its own signatures to an auditor, which works beside it.
    """
    if len(scenario.slots) * len(scenario.membership) < _SHORT_RUN:
        return simulate(scenario, ledger_path, outages, on_slot, plugins), History(ledger_path)
    keyring = Keyring()
    with (
        _founded(scenario, ledger_path, keyring) as (founding, ledger),
        closing(Auditor(ledger_path)) as auditor,
        vouching_for(keyring.signed),
    ):
        world = _Simulation(founding, ledger, outages, plugins)
        world.run(on_slot)
        history = auditor.history()
    return world.wirings, history or History(ledger_path)


@contextmanager
def _founded(scenario: Scenario, path: Path, keyring: Keyring) -> Iterator[tuple[Founding, Ledger]]:
    founding = Founding(scenario, {name: keyring.new_key() for name in scenario.membership})
    ledger_key = keyring.new_key()
    charter = founding.signed_charter(public_bytes(ledger_key))
    with closing(EmbeddedLedger.create(path, charter, ledger_key, durable=False)) as ledger:
        founding.agree_changes_and_prices(ledger)
        yield founding, ledger


class _Simulation(World):
    def __init__(
        self,
        founding: Founding,
        ledger: Ledger,
        outages: Sequence[Outage],
        plugins: "LabPlugins | None",
    ) -> None:
        self._plugins = plugins
        market = founding.scenario.community.market
        super().__init__(founding.scenario, market.grace_hours * 3600 / market.slot_seconds)
        self.ledger = ledger
        self.latest: Committed | None = None
        self.answers: dict[tuple[str, ...], bytes] = {}  # to queries since the last commit
        self.cut_off: set[str] = set()
        self.agents: dict[str, Agent] = {}
        self._outages = outages
        self._devices: list[ProfileDevices] = []
        for name, key in founding.keys.items():
            link, home = _Link(self, name), self._build_home(name)
            self.agents[name] = Agent(
                name, key, home=home, clock=self, ledger=link, neighbours=link
            )
            if plugins:
                plugins.agents = self.agents
                plugins.adopt(self.scenario, name, home, self)

    def _meter(self, slot: int) -> list[Agent]:
        self.answers.clear()  # or a long outage would heap them up
        self.cut_off = {name for name, first, end in self._outages if first <= slot < end}
        for name, agent in self.agents.items():
            metered = agent.home.meter()
            agent.home.sense(self._time_s)
            if self._plugins:
                self._plugins.note_slots(name, metered)
            if self._outages:
                self._follow(agent)
        if self._plugins and slot < self.scenario.end_slot:
            self._plugins.step(self._time_s)
            self._commit(self._plugins, slot)
        return [agent for agent in self.agents.values() if agent.market.reachable]

    def _commit(self, plugins: "LabPlugins", slot: int) -> None:
        steward, host = self.agents[self.scenario.steward], plugins.hosts[self.scenario.steward]
        try:
            for export_w, duration_s in plugins.calls_from(slot, self.slot_seconds):
                host.desk.take_set_point(self._time_s, duration_s, export_w, host.call_price or 0)
            if steward.market.reachable and host.desk.post(steward, self._time_s, host.commitments):
                for agent in self.agents.values():
                    self._follow(agent)
        except RefusalError as refusal:
            plugins.note_problem(f"commitment was refused: {refusal}")

    def _trade(self, turns: Sequence[tuple[Turn, Agent]]) -> bool:
        committed = any(agent.lead(turn.cause) for turn, agent in turns)
        for other in self.agents.values() if committed else ():
            self._follow(other)
        return committed

    def _follow(self, agent: Agent) -> None:
        for result in agent.follow():
            if self._plugins:
                self._plugins.hosts[agent.member_id].note_round(result, agent.member)

    def _run_loads(self, slot: int) -> None:
        for agent in self.agents.values():
            agent.control()
        for devices in self._devices:
            devices.run_slot(slot)

    def _build_home(self, name: str) -> Home:
        scenario, community = self.scenario, self.scenario.community
        joins, wiring = scenario.membership[name][0], self.wirings[name]
        start = joins - scenario.first_slot
        devices = ProfileDevices(
            joins,
            self.slot_seconds,
            scenario.pv_milliwh[name][start:],
            scenario.demand_milliwh[name][start:],
            wiring.tank,
            wiring,
        )
        self._devices.append(devices)
        home = new_home(community, name, devices)
        home.note_panels(community.member(name).pv_kw)
        return home


class _Link:
    """One member's way to the ledger and its neighbours."""

    def __init__(self, world: _Simulation, member_id: str) -> None:
        self._world = world
        self._member_id = member_id

    def collect(self, slot: int, members: Sequence[str]) -> list[bytes]:
        cut_off = self._world.cut_off
        if self._member_id in cut_off:
            return []
        asked = (self._world.agents[name] for name in members if name not in cut_off)
        return [reading for agent in asked if (reading := agent.reading())]

    def submit(self, function: str, payload: bytes) -> Committed:
        self._world.latest = self._ledger().submit(function, payload)
        self._world.answers.clear()
        return self._world.latest

    def evaluate(self, name: str, *arguments: str) -> bytes:
        ledger, answers, question = self._ledger(), self._world.answers, (name, *arguments)
        if question not in answers:  # one home after another asks the same
            answers[question] = ledger.evaluate(*question)
        return answers[question]

    def events(self, after_block: int, wait_s: float = 0) -> list[Committed]:
        ledger, latest = self._ledger(), self._world.latest
        # Every commit passes through here, so only a member that fell behind needs the file.
        if latest is None or after_block == latest.block:
            return []
        return [latest] if after_block == latest.block - 1 else ledger.events(after_block)

    def height(self) -> int:
        return self._ledger().height()

    def close(self) -> None:
        """Do nothing, because the world owns the ledger."""

    def _ledger(self) -> Ledger:
        if self._member_id in self._world.cut_off:
            raise UnavailableError(f"{self._member_id} is cut off")
        return self._world.ledger
