"""A simulated home: its wiring, and the IEDs that a node finds on it."""

from contextlib import ExitStack
from typing import Any
from zoneinfo import ZoneInfo

from deltagrid_network.addresses import LOOPBACK, Address, free_port

from ..agent.heater import Heater
from ..agent.ports import Clock
from ..devices.driver import Measurement
from ..local_time import local_day
from .ieds import SimulatedIed
from .tank import Tank

__all__ = ["House"]

_ROLES = {"meter": "grid", "pv": "pv", "heater": "heater"}


class House:
    """`name` must be unique on the GOOSE interface. Energy is what each IED's counter shows."""

    def __init__(
        self,
        name: str,
        clock: Clock,
        zone: ZoneInfo,
        *,
        grid_w: float,
        pv_w: float,
        heater: Heater | None,
        goose_interface: str | None,
    ) -> None:
        self.imported_milliwh = self.exported_milliwh = self.pv_milliwh = self.heated_milliwh = 0
        self.ieds: dict[str, SimulatedIed] = {}
        self._ratings_w = {"meter": grid_w, "pv": pv_w, "heater": heater.power_w if heater else 0}
        self._zone = zone
        self._heater = heater
        self._tank = Tank(heater, zone) if heater else None
        self._heater_w = 0.0
        with ExitStack() as opened:
            for kind, rated_w in self._ratings_w.items():
                if rated_w:
                    self.ieds[kind] = SimulatedIed(
                        kind,
                        f"{name}{kind.title()}",
                        Address(LOOPBACK, free_port()),
                        clock=clock,
                        rated_w=rated_w,
                        goose_interface=goose_interface if kind == "heater" else None,
                    )
                    opened.callback(self.ieds[kind].close)
            self.close = opened.pop_all().close

    def device_tables(self) -> list[dict[str, Any]]:
        """For `node.toml`."""
        return [
            {
                "id": kind,
                "role": _ROLES[kind],
                "rated_kw": self._ratings_w[kind] / 1000,
                "mms": ied.settings(),
            }
            for kind, ied in self.ieds.items()
        ]

    def measurements(self, pv_w: float, demand_w: float) -> dict[str, Measurement]:
        imported_w = demand_w + self._heater_w - pv_w
        return {
            "meter": Measurement(
                imported_w, self.imported_milliwh / 1000, self.exported_milliwh / 1000
            ),
            "pv": Measurement(pv_w, self.pv_milliwh / 1000, 0),
            "heater": Measurement(self._heater_w, self.heated_milliwh / 1000, 0),
        }

    def publish(self, time_s: float, pv_w: float, demand_w: float) -> None:
        measurements = self.measurements(pv_w, demand_w)
        for kind, ied in self.ieds.items():
            ied.publish(measurements[kind], time_s)

    def run(self, time_s: float, duration_s: float, pv_milliwh: int, demand_milliwh: int) -> None:
        heated_milliwh = 0
        if self._tank and self._heater:
            setpoint_w = self.ieds["heater"].setpoint_w
            if setpoint_w is None:  # with no order in force, its own timer does the top-up
                top_up_s = local_day(time_s, self._zone).at_s(self._heater.top_up_from)
                setpoint_w = self._heater.power_w if time_s >= top_up_s else 0
            heated_milliwh = self._tank.heat(time_s, duration_s, setpoint_w)
        self._heater_w = heated_milliwh * 3.6 / duration_s
        net_milliwh = pv_milliwh - demand_milliwh - heated_milliwh
        self.imported_milliwh += max(-net_milliwh, 0)
        self.exported_milliwh += max(net_milliwh, 0)
        self.pv_milliwh += pv_milliwh
        self.heated_milliwh += heated_milliwh
