"""A simulated home's circuits, which a simulation reads directly and a testbed through IEDs."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple
from zoneinfo import ZoneInfo

from ..devices.driver import Measurement
from ..files.community import Member
from ..files.scenario import Scenario
from ..terms import equipment_of, heater_in
from .battery import SimulatedBattery
from .tank import Tank
from .thermal import ThermalLoad

__all__ = ["Flowed", "Orders", "State", "Wiring", "wiring_for"]

Orders = Mapping[str, float | None]  # by role; a device with none is under its own control

_MAINS_V = 230.0


class Flowed(NamedTuple):
    """Milliwatt-hours. `demand` is what was served, thermostatic loads included."""

    pv: int
    demand: int
    heater: int = 0
    battery: int = 0
    shed: int = 0
    unserved: int = 0  # demand that was switched on, and found no supply
    curtailed: int = 0

    @property
    def net(self) -> int:
        return self.pv - self.demand - self.heater - self.battery


class State(NamedTuple):
    """A step's flows, and the truth about the devices at its end."""

    time_s: float
    flowed: Flowed
    soc: float | None
    on_grid: bool
    loads_on: bool
    thermostats: Mapping[str, tuple[float, float]]  # by role: W and °C


class Wiring:
    """The heater and thermostatic loads hang on the sheddable circuit, if there is one.

    Only a home with a battery, a thermostatic load or an outage keeps a `log`.
    """

    def __init__(
        self,
        tank: Tank | None,
        member: Member | None = None,
        zone: ZoneInfo | None = None,
        outages_s: Sequence[tuple[float, float]] = (),
    ) -> None:
        self.tank = tank
        self.battery = SimulatedBattery(member.battery) if member and member.battery else None
        self.backup = member.backup if member else None
        loads, zone = member.thermostats if member else {}, zone or ZoneInfo("UTC")
        self.thermostats = {role: ThermalLoad(load, zone) for role, load in loads.items()}
        self._thermal_ratings_w = {role: load.power_kw * 1000 for role, load in loads.items()}
        self.log: list[State] = []
        self.loads_w = dict.fromkeys(("heater", *self.thermostats), 0.0)
        self._outages_s = outages_s
        self._tie_closed = self._loads_on = True

    @property
    def is_counted(self) -> bool:
        """Whether the node must work out the battery's charge itself."""
        return bool(self.battery and self.battery.battery.float_voltage_v)

    def ratings_w(self, grid_w: float) -> dict[str, float]:
        """Of the devices beyond the meter, PV and heater, by role."""
        ratings_w = dict(self._thermal_ratings_w)
        if self.battery:
            ratings_w["battery"] = self.battery.battery.power_kw * 1000
        return ratings_w | dict.fromkeys(("tie", "shed") if self.backup else (), grid_w)

    def live_demand_w(self, profile_w: float) -> float:
        """With the switches and thermostatic loads as the last step left them."""
        shed_w = 0 if self._loads_on else self._sheddable(profile_w)
        return profile_w - shed_w + sum(self.loads_w[role] for role in self.thermostats)

    def is_on_grid(self, time_s: float) -> bool:
        return self._tie_closed and self._has_mains(time_s)

    def measurements(self, time_s: float, pv_w: float, demand_w: float) -> dict[str, Measurement]:
        """By role, without counters. The powers given are the profiles'."""
        sheddable_w = self._sheddable(demand_w) * self._loads_on
        demand_w = self.live_demand_w(demand_w)
        found = {"pv": Measurement(pv_w), "heater": Measurement(self.loads_w["heater"])}
        imported_w = demand_w + self.loads_w["heater"] - pv_w
        if self.battery:
            found["battery"] = self.battery.measurement()
            imported_w += found["battery"].power_w or 0
        found["grid"] = Measurement(imported_w * self.is_on_grid(time_s))
        if self.backup:
            voltage_v = _MAINS_V * self._has_mains(time_s)
            found["tie"] = found["grid"]._replace(closed=self._tie_closed, voltage_v=voltage_v)
            found["shed"] = Measurement(sheddable_w, closed=self._loads_on)
        for role, load in self.thermostats.items():
            found[role] = Measurement(self.loads_w[role], temperature_c=load.temperature_c)
        return found

    def run(
        self, time_s: float, duration_s: float, pv_milliwh: int, demand_milliwh: int, orders: Orders
    ) -> Flowed:
        if not (self.battery or self.thermostats or self._outages_s):  # the usual home, quickly
            return Flowed(pv_milliwh, demand_milliwh, self._heat(time_s, duration_s, orders))
        has_mains = self._has_mains(time_s)
        if self.backup:  # left to themselves, both switches follow the mains
            self._tie_closed, self._loads_on = (
                has_mains if orders.get(role) is None else bool(orders[role])
                for role in ("tie", "shed")
            )
        on_grid = self.is_on_grid(time_s)
        # An inverter may not feed a dead grid: without an open tie, an outage is a blackout.
        is_alive = on_grid or not self._tie_closed
        if not (is_alive and self._loads_on):
            orders = {**orders, **dict.fromkeys(("heater", *self.thermostats), 0)}
        heated = self._heat(time_s, duration_s, orders)
        shed = 0 if self._loads_on else round(self._sheddable(demand_milliwh))
        demand = demand_milliwh - shed
        for role, load in self.thermostats.items():
            demand += (taken := load.run(time_s, duration_s, orders.get(role)))
            self.loads_w[role] = taken * 3.6 / duration_s
        flowed = Flowed(pv_milliwh, demand, heated, shed=shed)
        if not is_alive:
            flowed = Flowed(0, 0, shed=shed, unserved=demand, curtailed=pv_milliwh)
        if self.battery:
            order_w, surplus_w = orders.get("battery"), flowed.net * 3.6 / duration_s
            stored = self.battery.run(duration_s, order_w, surplus_w, on_grid=on_grid)
            flowed = flowed._replace(battery=stored)
        if not on_grid and is_alive:
            flowed = self._balanced(flowed)
        self._note(time_s, flowed, on_grid)
        return flowed

    def _balanced(self, flowed: Flowed) -> Flowed:
        """Off the grid, PV with no room is curtailed, and demand with no supply fails."""
        curtailed, lacking = max(flowed.net, 0), max(-flowed.net, 0)
        unheated = min(lacking, flowed.heater)
        if self.tank:
            self.tank.stored_milliwh -= unheated
        return flowed._replace(
            pv=flowed.pv - curtailed,
            demand=flowed.demand - (lacking - unheated),
            heater=flowed.heater - unheated,
            unserved=lacking - unheated,
            curtailed=curtailed,
        )

    def _heat(self, time_s: float, duration_s: float, orders: Orders) -> int:
        if self.tank is None:
            return 0
        if (setpoint_w := orders.get("heater")) is None:
            setpoint_w = self.tank.own_setpoint_w(time_s)
        heated_milliwh = self.tank.heat(time_s, duration_s, setpoint_w)
        self.loads_w["heater"] = heated_milliwh * 3.6 / duration_s
        return heated_milliwh

    def _note(self, time_s: float, flowed: Flowed, on_grid: bool) -> None:
        soc = self.battery.soc if self.battery else None
        thermostats = {
            role: (self.loads_w[role], load.temperature_c)
            for role, load in self.thermostats.items()
        }
        self.log.append(State(time_s, flowed, soc, on_grid, self._loads_on, thermostats))

    def _sheddable(self, demand: float) -> float:
        return demand * self.backup.sheddable_share if self.backup else 0

    def _has_mains(self, time_s: float) -> bool:
        return not any(from_s <= time_s < until_s for from_s, until_s in self._outages_s)


def wiring_for(scenario: Scenario, member_id: str) -> Wiring:
    community, seconds = scenario.community, scenario.community.market.slot_seconds
    heater = heater_in(equipment_of(community, member_id))
    return Wiring(
        Tank(heater, community.zone) if heater else None,
        community.member(member_id),
        community.zone,
        [(a * seconds, b * seconds) for name, a, b in scenario.power_cuts if name == member_id],
    )
