"""One real agent per member and the real contract, stepped through a scenario in one process."""

from collections.abc import Callable, Sequence
from contextlib import closing
from itertools import count
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.signing import public_bytes
from deltagrid_network.embedded import EmbeddedLedger
from deltagrid_network.ledger import Committed, Ledger, UnavailableError

from ..agent.agent import Agent
from ..agent.heater import Heater, HeaterControl
from ..agent.home import Home
from ..files.scenario import Scenario
from ..terms import heaters_of
from .founding import Founding
from .outages import Outage
from .profile_devices import ProfileDevices
from .tank import Tank

__all__ = ["simulate"]


def simulate(
    scenario: Scenario,
    ledger_path: Path,
    outages: Sequence[Outage] = (),
    on_slot: Callable[[], object] = lambda: None,
) -> None:
    """Write a new ledger. Its keys are thrown away, so that nobody can add to it afterwards."""
    founding, ledger_key = Founding.with_new_keys(scenario), Ed25519PrivateKey.generate()
    charter = founding.signed_charter(public_bytes(ledger_key))
    with closing(EmbeddedLedger.create(ledger_path, charter, ledger_key, durable=False)) as ledger:
        founding.agree_changes_and_prices(ledger)
        world = _World(founding, ledger, outages)
        for slot in range(scenario.first_slot, scenario.end_slot):
            world.run_slot(slot)
            on_slot()
        world.close_books()


class _World:
    """The agents' clock, and the network between them."""

    def __init__(self, founding: Founding, ledger: Ledger, outages: Sequence[Outage]) -> None:
        self.ledger = ledger
        self.latest: Committed | None = None
        self.cut_off: set[str] = set()
        self.agents: dict[str, Agent] = {}
        self._scenario = founding.scenario
        self._slot_seconds = founding.scenario.community.market.slot_seconds
        self._outages = outages
        self._time_s = 0.0
        self._devices: list[ProfileDevices] = []
        heaters = heaters_of(founding.scenario.community)
        for name, key in founding.keys.items():
            link = _Link(self, name)
            home = self._build_home(name, heaters.get(name))
            self.agents[name] = Agent(
                name, key, home=home, clock=self, ledger=link, neighbours=link
            )

    def time_s(self) -> float:
        return self._time_s

    def run_slot(self, slot: int) -> None:
        self._begin(slot)
        agents = self.agents.values()
        turns = [(turn.time_s, agent) for agent in agents if (turn := agent.turn())]
        for self._time_s, agent in sorted(turns, key=lambda turn: turn[0]):
            agent.follow()
            agent.trade()
        for agent in agents:
            if turns:
                agent.follow()
            agent.control()
        for devices in self._devices:
            devices.run_slot(slot)

    def close_books(self) -> None:
        """Run rounds past the last slot, until no reachable member has anything left to record.

        A member who is away holds this up only if there is no quorum without it.
        """
        end_slot = self._scenario.end_slot
        grace_slots = (
            next(iter(self.agents.values())).market.roster.parameters(end_slot).grace_slots
        )
        give_up_slot = end_slot + grace_slots
        for slot in count(end_slot):
            self._begin(slot)
            online = [agent for name, agent in self.agents.items() if name not in self.cut_off]
            leaders = [a for a in online if a.market.roster.is_member(a.member, slot - 1)]
            if leaders and not any(map(self._has_open_slots, online)):
                return
            if not (leaders and leaders[0].lead(pb.CAUSE_CLOSING)) and slot >= give_up_slot:
                return

    def _has_open_slots(self, agent: Agent) -> bool:
        market = agent.market
        end_slot = min(self._scenario.end_slot, market.roster.leave_slots[agent.member])
        unrecorded = market.first_unrecorded_slot(agent.member) < end_slot
        return unrecorded or market.last_round.more_to_settle

    def _begin(self, slot: int) -> None:
        self._time_s = slot * self._slot_seconds
        self.cut_off = {name for name, first, end in self._outages if first <= slot < end}
        for agent in self.agents.values():
            agent.home.meter()
            agent.follow()

    def _build_home(self, name: str, heater: Heater | None) -> Home:
        scenario, zone = self._scenario, self._scenario.community.zone
        joins = scenario.membership[name][0]
        start = joins - scenario.first_slot
        devices = ProfileDevices(
            joins,
            self._slot_seconds,
            scenario.pv_milliwh[name][start:],
            scenario.demand_milliwh[name][start:],
            Tank(heater, zone) if heater else None,
        )
        self._devices.append(devices)
        control = HeaterControl(heater, zone, self._slot_seconds) if heater else None
        return Home(devices, self._slot_seconds, control)


class _Link:
    """One member's way to the ledger and its neighbours."""

    def __init__(self, world: _World, member_id: str) -> None:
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
        return self._world.latest

    def evaluate(self, name: str, *arguments: str) -> bytes:
        return self._ledger().evaluate(name, *arguments)

    def events(self, after_block: int, wait_s: float = 0) -> list[Committed]:
        ledger, latest = self._ledger(), self._world.latest
        # Every commit passes through here, so only a member that fell behind needs the file.
        if latest is None or after_block == latest.block:
            return []
        return [latest] if after_block == latest.block - 1 else ledger.events(after_block)

    def height(self) -> int:
        return self._ledger().height()

    def close(self) -> None:
        """The world owns the ledger."""

    def _ledger(self) -> Ledger:
        if self._member_id in self._world.cut_off:
            raise UnavailableError(f"{self._member_id} is cut off")
        return self._world.ledger
