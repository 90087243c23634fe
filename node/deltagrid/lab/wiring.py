"""A simulated home's circuits, which a simulation reads directly and a testbed through IEDs."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, cast
from zoneinfo import ZoneInfo

from deltagrid_chaincode.unpacking import unpacks_through

from ..files.community import Member
from ..files.scenario import Scenario
from ..model.measurement import COMMANDED_ROLES, FLEX_ROLES, Measurement
from .battery import SimulatedBattery
from .part import Part
from .switches import Switches
from .tank import Tank
from .thermal import ThermalLoad

__all__ = ["Flowed", "Orders", "State", "Wiring", "wiring_for"]

Orders = Mapping[str, float | None]  # by role; a device with none is under its own control

_MAINS_V = 230.0


@unpacks_through("curtailed")
class Flowed(NamedTuple):
    """Milliwatt-hours. `demand` is what was served, thermostatic loads included."""

    pv: int
    demand: int
    heater: int = 0
    battery: int = 0
    shed: int = 0
    unserved: int = 0  # demand that was switched on, and found no supply
    curtailed: int = 0
    others: Mapping[str, int] = {}  # of any further flexible loads, by role

    @property
    def net(self) -> int:
        others = sum(self.others.values()) if self.others else 0
        return self.pv - self.demand - self.heater - self.battery - others


@unpacks_through("thermostats")
class State(NamedTuple):
    """A step's flows, and the truth about the devices at its end."""

    time_s: float
    flowed: Flowed
    soc: float | None
    on_grid: bool
    loads_on: bool
    thermostats: Mapping[str, tuple[float, float]]  # by role: W and °C
    grid_a: float = 0  # the import on the fullest phase
    devices: Mapping[str, Measurement] = {}  # of any further loads, with the step's mean power


class Wiring:
    """A simulated home's parts, by role. All loads hang on the sheddable circuit, if there is one.

    A home keeps a `log` if it has an outage, or any part besides a heater.
    """

    def __init__(
        self,
        tank: Tank | None,
        member: Member | None = None,
        zone: ZoneInfo | None = None,
        outages_s: Sequence[tuple[float, float]] = (),
    ) -> None:
        self.parts: dict[str, Part] = {"heater": tank} if tank else {}
        if member:
            place = member.place(zone or ZoneInfo("UTC"))
            kinds = (kind for kind in member.assets if kind.key != "heater")
            self.parts |= {k.key: k.load(k.simulated).build(k.key, place) for k in kinds}
        self._switches = cast(Switches, self.parts.pop("backup", Switches(None)))
        self.log: list[State] = []
        self._pv_orders: Orders = {}  # of the last step
        self._outages_s = outages_s
        self.backup = self._switches.backup
        self.thermostats = {r: p for r, p in self.parts.items() if isinstance(p, ThermalLoad)}
        self.tank, self.battery = tank, cast(SimulatedBattery | None, self.parts.get("battery"))

    def __setattr__(self, name: str, value: Any) -> None:
        """Keep `parts` in step with `tank` and `battery`, which programs may assign."""
        super().__setattr__(name, value)
        if role := {"tank": "heater", "battery": "battery"}.get(name):
            self.parts = {r: part for r, part in (self.parts | {role: value}).items() if part}
            parts = self.parts.items()
            self.pv_limits = {p.order_role or r: p for r, p in parts if p.limits_pv}
            self._loads = {r: p for r, p in parts if not (p.is_storage or p.limits_pv)}
            self._storage = {r: p for r, p in parts if p.is_storage}
            self.shows_current = any(part.reads_phase_current for _, part in parts)
            self._demand_roles = [r for r in self._loads if r not in FLEX_ROLES]
            self.loads_w = dict.fromkeys(("heater", *self._loads), 0.0)
            self._stored_w = dict.fromkeys(self._storage, 0.0)
            self._is_plain = not self._outages_s and self.parts.keys() <= {"heater"}

    @property
    def is_counted(self) -> bool:
        """Whether the node must work out the battery's charge itself."""
        return bool(self.battery and self.battery.battery.float_voltage_v)

    def ratings_w(self, grid_w: float) -> dict[str, float]:
        """The ratings of the devices beyond the meter, PV and heater, by role."""
        parts = self._loads | self._storage | self.pv_limits
        ratings_w = {r: part.rated_w for r, part in parts.items() if r not in ("heater", "pv")}
        return ratings_w | dict.fromkeys(self._switches.roles, grid_w)

    def live_demand_w(self, profile_w: float) -> float:
        """The demand, with the switches and loads as the last step left them."""
        shed_w = 0 if self._switches.loads_on else self._switches.sheddable(profile_w)
        return profile_w - shed_w + sum(self.loads_w[role] for role in self._demand_roles)

    def live_pv_w(self, profile_w: float) -> float:
        """The panels' power, under the last step's orders."""
        for role, part in self.pv_limits.items():
            profile_w = part.pv_w(profile_w, self._pv_orders.get(role))
        return profile_w

    def is_on_grid(self, time_s: float) -> bool:
        return self._switches.tie_closed and self._has_mains(time_s)

    def measurement(
        self, role: str, time_s: float, pv_w: float, demand_w: float
    ) -> Measurement | None:
        """What one device shows, without counters. The powers given are the profiles'."""
        switches, pv_w = self._switches, self.live_pv_w(pv_w)
        if part := self._loads.get(role) or self._storage.get(role):
            return part.measure(time_s, (self._stored_w if part.is_storage else self.loads_w)[role])
        if role in ("pv", "heater"):
            return Measurement(pv_w if role == "pv" else 0.0)
        if part := self.pv_limits.get(role):
            return part.measure(time_s, pv_w)
        if role not in ("grid", *switches.roles):
            return None
        if role == "shed":
            sheddable_w = switches.sheddable(demand_w) * switches.loads_on
            return Measurement(sheddable_w, closed=switches.loads_on)
        flex_w = sum(power_w for name, power_w in self.loads_w.items() if name in FLEX_ROLES)
        imported_w = self.live_demand_w(demand_w) + flex_w - pv_w + sum(self._stored_w.values())
        imported_w *= self.is_on_grid(time_s)
        if role == "tie":
            voltage_v = _MAINS_V * self._has_mains(time_s)
            return Measurement(imported_w, closed=switches.tie_closed, voltage_v=voltage_v)
        current_a = self._highest_current_a(imported_w) if self.shows_current else None
        return Measurement(imported_w, current_a=current_a)

    def measurements(self, time_s: float, pv_w: float, demand_w: float) -> dict[str, Measurement]:
        """The `measurement` of every device, by role."""
        roles = "grid", "pv", *COMMANDED_ROLES
        return {
            role: it for role in roles if (it := self.measurement(role, time_s, pv_w, demand_w))
        }

    def run(
        self, time_s: float, duration_s: float, pv_milliwh: int, demand_milliwh: int, orders: Orders
    ) -> Flowed:
        """Let one step's energy flow."""
        if self._is_plain:  # the usual home, quickly
            heated = self._draw(time_s, duration_s, orders)["heater"] if self.tank else 0
            return Flowed._make((pv_milliwh, demand_milliwh, heated, 0, 0, 0, 0))
        switches = self._switches
        switches.obey(orders, has_mains=self._has_mains(time_s))
        on_grid = self.is_on_grid(time_s)
        # An inverter may not feed a dead grid: without an open tie, an outage is a blackout.
        is_alive = on_grid or not switches.tie_closed
        load_orders = orders if is_alive and switches.loads_on else dict.fromkeys(self._loads, 0)
        flex = self._draw(time_s, duration_s, load_orders)
        shed = 0 if switches.loads_on else round(switches.sheddable(demand_milliwh))
        demand = demand_milliwh - shed + sum(flex.pop(role) for role in self._demand_roles)
        pv, unserved = pv_milliwh, 0
        if self.pv_limits:
            self._pv_orders = {role: orders.get(role) for role in self.pv_limits}
            pv = round(self.live_pv_w(pv * 3.6 / duration_s) * duration_s / 3.6)
        if not is_alive:
            pv, demand, unserved = 0, 0, demand
        for role, part in self._storage.items():
            surplus_w = (pv - demand - sum(flex.values())) * 3.6 / duration_s
            flex[role] = part.store(duration_s, orders.get(role), surplus_w, on_grid)
            self._stored_w[role] = flex[role] * 3.6 / duration_s
        # In an island, PV with no room is curtailed, and demand with no supply fails.
        if is_alive and not on_grid:
            net = pv - demand - sum(flex.values())
            unserved = self._starve_loads(flex, max(-net, 0))
            pv, demand = pv - max(net, 0), demand - unserved
        heater, battery = flex.pop("heater", 0), flex.pop("battery", 0)
        flowed = Flowed(pv, demand, heater, battery, shed, unserved, pv_milliwh - pv, flex)
        self._note(time_s, duration_s, flowed, on_grid)
        return flowed

    def _draw(self, time_s: float, duration_s: float, orders: Orders) -> dict[str, int]:
        drawn = {}
        for role, load in self._loads.items():
            drawn[role] = load.draw(time_s, duration_s, orders.get(role))
            self.loads_w[role] = drawn[role] * 3.6 / duration_s
        return drawn

    def _starve_loads(self, flex: dict[str, int], lacking_milliwh: int) -> int:
        """Take what an island lacks from its flexible loads. Returns what it still lacks."""
        for role in filter(flex.__contains__, self._loads):
            self._loads[role].go_without(missed := min(lacking_milliwh, flex[role]))
            flex[role], lacking_milliwh = flex[role] - missed, lacking_milliwh - missed
        return lacking_milliwh

    def _highest_current_a(self, imported_w: float) -> float:
        """The import on the fullest phase. All that does not spread is on the first."""
        spread = [(self.loads_w[r], p.phases) for r, p in self._loads.items() if p.phases > 1]
        second_w = sum(power_w / phases for power_w, phases in spread)
        first_w = imported_w - sum(power_w for power_w, _ in spread) + second_w
        return max(first_w, second_w) / _MAINS_V

    def _note(self, time_s: float, duration_s: float, flowed: Flowed, on_grid: bool) -> None:
        soc = self.battery.soc if self.battery else None
        warmth = {r: (self.loads_w[r], load.temperature_c) for r, load in self.thermostats.items()}
        grid_a = self._highest_current_a(-flowed.net * 3.6 / duration_s) * on_grid
        further = {
            role: load.measure(time_s, self.loads_w[role])
            for role, load in self._loads.items()
            if role != "heater" and role not in warmth
        }
        loads_on = self._switches.loads_on
        self.log.append(State(time_s, flowed, soc, on_grid, loads_on, warmth, grid_a, further))

    def _has_mains(self, time_s: float) -> bool:
        return not any(from_s <= time_s < until_s for from_s, until_s in self._outages_s)


def wiring_for(scenario: Scenario, member_id: str) -> Wiring:
    community, seconds = scenario.community, scenario.community.market.slot_seconds
    member, zone = community.member(member_id), community.zone
    cuts_s = [(a * seconds, b * seconds) for name, a, b in scenario.power_cuts if name == member_id]
    return Wiring(
        Tank(member.heater.declared, zone) if member.heater else None, member, zone, cuts_s
    )
