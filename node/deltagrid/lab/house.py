"""A simulated home: its wiring, and the IEDs that a node finds on it."""

from collections import Counter
from contextlib import ExitStack
from typing import Any
from zoneinfo import ZoneInfo

from deltagrid_network.addresses import LOOPBACK, Address, free_port

from ..model.heater import Heater
from ..model.local_time import Clock
from ..model.measurement import COMMANDED_ROLES, OTHER_FLEX_ROLES, Measurement
from .ieds import SimulatedIed
from .tank import Tank
from .wiring import Wiring

__all__ = ["House"]

_ROLES = {"meter": "grid"}  # any other IED is named after its role


class House:
    """A home's IEDs and their counters. `name` must be unique on the GOOSE interface."""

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
        wiring: Wiring | None = None,
    ) -> None:
        self.imported_milliwh = self.exported_milliwh = self.pv_milliwh = self.heated_milliwh = 0
        self._others_milliwh = Counter[str]()
        self.ieds: dict[str, SimulatedIed] = {}
        self._clock = clock
        self._wiring = wiring = wiring or Wiring(Tank(heater, zone) if heater else None)
        self._ratings_w = {"meter": grid_w, "pv": pv_w, "heater": heater.power_w if heater else 0}
        self._ratings_w |= wiring.ratings_w(grid_w)
        kinds = {role: part.ied_kind for role, part in wiring.parts.items()}
        kinds |= {"shed": "switch", "battery": "regulator"} if wiring.backup else {}
        kinds |= {"meter": "phase_meter"} if wiring.shows_current else {}
        kinds |= {"pv": "inverter"} if "pv" in wiring.pv_limits else {}
        commanded = {*COMMANDED_ROLES, *wiring.pv_limits}
        with ExitStack() as opened:
            for device, rated_w in self._ratings_w.items():
                if rated_w:
                    self.ieds[device] = SimulatedIed(
                        kinds.get(device, device),
                        name + device.title().replace("_", ""),
                        Address(LOOPBACK, free_port()),
                        clock=clock,
                        rated_w=rated_w,
                        goose_interface=goose_interface if device in commanded else None,
                    )
                    opened.callback(self.ieds[device].close)
            self.close = opened.pop_all().close

    def device_tables(self) -> list[dict[str, Any]]:
        """For `node.toml`."""
        return [
            {
                "id": device,
                "role": _ROLES.get(device, device),
                "rated_kw": self._ratings_w[device] / 1000,
                "mms": ied.settings(),
            }
            for device, ied in self.ieds.items()
        ]

    def measurements(self, pv_w: float, demand_w: float) -> dict[str, Measurement]:
        found = self._wiring.measurements(self._clock.time_s(), pv_w, demand_w)
        found["meter"] = found.pop("grid")
        for device, forward_milliwh, reverse_milliwh in (
            ("meter", self.imported_milliwh, self.exported_milliwh),
            ("pv", self.pv_milliwh, 0),
            ("heater", self.heated_milliwh, 0),
            *((r, self._others_milliwh[r], 0) for r in OTHER_FLEX_ROLES if r in self.ieds),
        ):
            found[device] = found[device]._replace(
                forward_wh=forward_milliwh / 1000, reverse_wh=reverse_milliwh / 1000
            )
        return found

    def publish(self, time_s: float, pv_w: float, demand_w: float) -> None:
        measurements = self.measurements(pv_w, demand_w)
        for device, ied in self.ieds.items():
            ied.publish(measurements[device], time_s)

    def run(self, time_s: float, duration_s: float, pv_milliwh: int, demand_milliwh: int) -> None:
        orders = {device: ied.setpoint_w for device, ied in self.ieds.items()}
        flowed = self._wiring.run(time_s, duration_s, pv_milliwh, demand_milliwh, orders)
        self.imported_milliwh += max(-flowed.net, 0)
        self.exported_milliwh += max(flowed.net, 0)
        self.pv_milliwh += flowed.pv
        self.heated_milliwh += flowed.heater
        self._others_milliwh.update(flowed.others)
