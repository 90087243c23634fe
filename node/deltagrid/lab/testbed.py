"""A community of whole nodes and simulated IEDs on one machine, talking real MMS and GOOSE.

The clock moves on when every home has finished a slot, so the run is as fast as the machine allows
and its result does not depend on that speed.
"""

import secrets
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from deltagrid_network.ledger import LedgerError

from ..agent.agent import Agent, Turn
from ..agent.market_view import MarketView
from ..devices.device import Device
from ..files.scenario import Scenario
from ..files.toml import load_toml
from ..iec61850.binding import Iec61850Error
from ..iec61850.certificates import new_identity
from ..iec61850.operator import Operator
from ..model.appliance import START_HOLDS_S
from ..model.measurement import APPLIANCE_ROLES
from ..service.credentials import read_peers
from ..service.describe import describe
from ..service.layout import make_homes
from ..service.node import Node
from ..service.settings import NodeConfig, NodeSettings
from .founding import Founding
from .house import House
from .ledgers import SharedLedger, embedded_ledger, fabric_ledger
from .plugins import LabPlugins
from .world import World

__all__ = ["Testbed", "open_testbed"]

_PATIENCE_S = 10  # real seconds, for what takes milliseconds on an idle machine
_STATUS_EVERY_S = 5


class Testbed(World):
    """A world in which each home is a whole node, with simulated IEDs as its devices."""

    def __init__(
        self,
        scenario: Scenario,
        shared: SharedLedger,
        pool: ThreadPoolExecutor,
        speed: float | None,
    ) -> None:
        super().__init__(scenario, closing_slots=10)
        self.houses: dict[str, House] = {}
        self.nodes: dict[str, Node] = {}
        self.operator: Operator | None = None
        self.fabric = shared.fabric
        self.audit_path = shared.audit_path
        self._plugins: LabPlugins | None = None
        self._pool = pool
        self._least_slot_s = self.slot_seconds / speed if speed else 0
        self._slot_began_s = self._status_at_s = 0.0

    @property
    def order_paths(self) -> set[str]:
        drivers = (d.driver for n in self.nodes.values() for d in n.local.site.devices.values())
        return {driver.commands_by for driver in drivers if driver.commands_by}

    def run_with(self, plugins: LabPlugins) -> None:
        def publish(name: str) -> None:
            self.nodes[name].surroundings.publish(self.nodes[name].plugins.series)

        self._plugins, plugins.after_step = plugins, publish
        plugins.hosts = {name: node.plugins for name, node in self.nodes.items()}

    def _meter(self, slot: int) -> list[Agent]:
        self._slot_began_s, polls = time.monotonic(), []
        for name, house in self._running(slot):
            pv_w, demand_w = (
                energy * 3.6 / self.slot_seconds for energy in self._flows(name, slot)
            )
            house.publish(self._time_s, pv_w, demand_w)
            site = self.nodes[name].local.site
            polls += [
                self._pool.submit(site.poll, device, fresh=True) for device in site.devices.values()
            ]
        for poll in polls:
            poll.result()
        for node in self.nodes.values():
            node.meter()
            if "ledger" in node.problems:
                node.follow()
        if self._plugins and slot < self.scenario.end_slot:
            self._plugins.step(self._time_s)
            self._commit(self._plugins, slot)
        able = (node.agent for node in self.nodes.values() if not node.local.clock.problem())
        return [agent for agent in able if agent and agent.market.reachable]

    def _commit(self, plugins: LabPlugins, slot: int) -> None:
        for export_w, duration_s in plugins.calls_from(slot, self.slot_seconds):
            if self.operator:
                try:
                    self.operator.send(export_w, duration_s)
                except Iec61850Error as error:
                    plugins.note_problem(f"set-point was not taken: {error}")
        steward = self.nodes[self.scenario.steward]
        posts = steward.agent.market.commitments.posts if steward.agent else 0
        if steward.plant.post():
            self._follow_until(lambda market: market.commitments.posts > posts)
        elif problem := steward.problems.get("plant"):
            plugins.note_problem(f"node reports that {problem}")

    def _follow_until(self, has_news: Callable[[MarketView], bool]) -> None:
        list(self._pool.map(lambda node: _follow(node, has_news), self.nodes.values()))

    def _trade(self, turns: Sequence[tuple[Turn, Agent]]) -> bool:
        """Let the homes race for a round as real ones do: each waits for its turn in real time."""
        for node in self.nodes.values():
            node.publish_reading()
        committed, first_s = threading.Event(), turns[0][0].time_s

        def take_turn(turn: Turn, agent: Agent) -> None:
            if turn.time_s > first_s:
                delay_s = min(turn.time_s - first_s, self.slot_seconds / 2, _PATIENCE_S)
                if committed.wait(delay_s) or agent.turn() != turn:
                    return
            if agent.lead(turn.cause):
                committed.set()

        list(self._pool.map(take_turn, *zip(*turns, strict=True)))
        slot = int(self._time_s // self.slot_seconds) if committed.is_set() else 0
        self._follow_until(lambda market: market.last_round.slot >= slot)
        return committed.is_set()

    def _run_loads(self, slot: int) -> None:
        orders = []
        for name, house in self._running(slot):
            node = self.nodes[name]
            node.control()
            for device in node.local.site.devices.values():
                if device.wakeup.is_set():
                    device.wakeup.clear()
                    orders.append(self._pool.submit(_deliver, device, house))
        for order in orders:
            order.result()
        for name, house in self._running(slot):
            house.run(slot * self.slot_seconds, self.slot_seconds, *self._flows(name, slot))
        self._keep_house()
        time.sleep(max(self._slot_began_s + self._least_slot_s - time.monotonic(), 0))

    def _keep_house(self) -> None:
        show_status = time.monotonic() - self._status_at_s > _STATUS_EVERY_S
        for node in self.nodes.values():
            node.local.save_if_due()
            node.publish_regulator()
            if show_status:
                node.aggregator.update(describe(node))
                self._status_at_s = time.monotonic()

    def _running(self, slot: int) -> list[tuple[str, House]]:
        """List the homes whose devices run: from joining, until one reading after the last slot."""
        membership, end_slot = self.scenario.membership, self.scenario.end_slot
        return [(n, h) for n, h in self.houses.items() if membership[n][0] <= slot <= end_slot]

    def _flows(self, name: str, slot: int) -> tuple[int, int]:
        scenario = self.scenario
        place = min(slot, scenario.end_slot - 1) - scenario.first_slot
        return scenario.pv_milliwh[name][place], scenario.demand_milliwh[name][place]


def _follow(node: Node, has_news: Callable[[MarketView], bool]) -> None:
    """Follow the ledger until the node has seen a commit, or shows that it cannot."""
    deadline_s = time.monotonic() + _PATIENCE_S
    node.follow()
    while node.agent and not has_news(node.agent.market):
        if "ledger" in node.problems or time.monotonic() > deadline_s:
            return
        node.follow(wait_s=0.5)


def _deliver(device: Device, house: House) -> None:
    ied = house.ieds[device.settings.id]
    is_appliance = device.settings.role in APPLIANCE_ROLES  # which is never sent a release
    if device.send():
        if device.sent:
            power_w, until_s = device.sent
            until_s += START_HOLDS_S if is_appliance and power_w else 0
            ied.wait_for_setpoint(power_w, until_s, _PATIENCE_S)
        elif not is_appliance:
            ied.wait_for_release(_PATIENCE_S)


@contextmanager
def open_testbed(
    scenario: Scenario,
    community_path: Path,
    ledger_path: Path,
    *,
    fabric: bool = False,
    speed: float | None = None,
    plugins: LabPlugins | None = None,
) -> Iterator[Testbed]:
    """Set up a testbed, with its keys and stores in a temporary folder.

    `speed` is the fastest pace allowed, as a multiple of real time.
    """
    with ExitStack() as cleanup:
        workplace = Path(cleanup.enter_context(TemporaryDirectory(prefix="deltagrid-")))
        folders = make_homes(workplace, scenario.membership)
        keys = {name: folder.credentials.signing_key for name, folder in folders.items()}
        make_ledger = fabric_ledger if fabric else embedded_ledger
        founding = Founding(scenario, keys)
        shared = cleanup.enter_context(make_ledger(founding, folders, workplace, ledger_path))
        pool = ThreadPoolExecutor(min(3 * len(folders), 64))
        testbed = Testbed(scenario, shared, pool, speed)
        closing_homes = cleanup.enter_context(ExitStack())
        cleanup.enter_context(pool)
        run_name = secrets.token_hex(3)  # testbeds that share the loopback must not hear each other
        operators = _admit_operator(testbed, workplace) if plugins else {}
        for number, (name, folder) in enumerate(folders.items()):
            house = testbed.houses[name] = _build_house(f"T{run_name}H{number}", name, testbed)
            closing_homes.callback(house.close)
            path = folder.write_settings(
                community_path,
                operators if name == scenario.steward else {},
                ledger=shared.table,
                device=house.device_tables(),
                timing={"order_seconds": 10 * testbed.slot_seconds},
            )
            config = NodeConfig(path, load_toml(path, NodeSettings), scenario.community)
            node = testbed.nodes[name] = Node(
                config, testbed, collect_s=_PATIENCE_S, plugins=plugins.processes if plugins else {}
            )
            closing_homes.callback(node.close)
            node.follow()
            if problem := node.problems.get("ledger"):
                raise LedgerError(f"{name}: {problem}")
        if plugins:
            testbed.run_with(plugins)
        yield testbed


def _admit_operator(testbed: Testbed, workplace: Path) -> dict[str, str]:
    """Give the testbed a grid operator, and return the steward's `operators` table."""
    identity, path = new_identity("operator"), workplace / "operator.pem"
    path.write_bytes(identity.certificate_pem)
    steward = testbed.scenario.steward
    testbed.operator = Operator(identity, steward, read_peers(workplace / "cards")[steward])
    return {"operator": str(path)}


def _build_house(ied_name: str, member_id: str, testbed: Testbed) -> House:
    scenario, community = testbed.scenario, testbed.scenario.community
    member = community.member(member_id)
    heater = member.heater.declared if member.heater else None
    pv_w, demand_w = (
        max(series[member_id]) * 3.6 / testbed.slot_seconds
        for series in (scenario.pv_milliwh, scenario.demand_milliwh)
    )
    wiring = testbed.wirings[member_id]
    assets_w = sum(wiring.ratings_w(grid_w=0).values())
    return House(
        ied_name,
        testbed,
        community.zone,
        grid_w=min(max(pv_w, demand_w + (heater.power_w if heater else 0), 1000) + assets_w, 1e6),
        pv_w=pv_w,
        heater=heater,
        goose_interface="lo",
        wiring=wiring,
    )
