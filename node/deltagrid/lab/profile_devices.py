"""A home's devices, replayed from profiles a whole slot at a time."""

from collections.abc import Sequence

from ..agent.ports import Power, SlotFlows
from ..model.measurement import Measurement
from .tank import Tank
from .wiring import Wiring

__all__ = ["ProfileDevices"]


class ProfileDevices:
    """A simulated home's devices, as its agent sees them.

    Power is steady within a slot. The profiles hold one energy per slot from `first_slot`.
    """

    def __init__(
        self,
        first_slot: int,
        slot_seconds: int,
        pv_milliwh: Sequence[int],
        demand_milliwh: Sequence[int],
        tank: Tank | None,
        wiring: Wiring | None = None,
    ) -> None:
        self._slot_seconds = slot_seconds
        self._watts_per_milliwh = 3.6 / slot_seconds
        self._flows = zip(pv_milliwh, demand_milliwh, strict=True)
        self._flow = next(self._flows, None)
        self._wiring = wiring or Wiring(tank)
        self._orders: dict[str, float | None] = {"heater": 0}
        self._slot = first_slot
        self._untaken: list[SlotFlows] = []

    def take_slots(self) -> list[SlotFlows]:
        taken, self._untaken = self._untaken, []
        return taken

    def open_heat_milliwh(self, first_slot: int) -> int:
        return 0

    def power(self) -> Power | None:
        if self._flow is None:
            return None
        (pv, demand), wiring = self._flow, self._wiring
        demand_w = wiring.live_demand_w(demand * self._watts_per_milliwh)
        return Power(wiring.live_pv_w(pv * self._watts_per_milliwh), demand_w)

    def measurement(self, role: str) -> Measurement | None:
        if self._flow is None:
            return None
        pv_w, demand_w = (energy * self._watts_per_milliwh for energy in self._flow)
        return self._wiring.measurement(role, self._slot * self._slot_seconds, pv_w, demand_w)

    def set_heater(self, power_w: float) -> None:
        self._orders["heater"] = power_w

    def command(self, role: str, power_w: float | None) -> None:
        self._orders[role] = power_w

    def run_slot(self, slot: int) -> None:
        if self._flow is None or slot < self._slot:
            return
        seconds = self._slot_seconds
        flowed = self._wiring.run(slot * seconds, seconds, *self._flow, self._orders)
        energies = flowed.pv, flowed.net, flowed.heater, flowed.battery
        # Giving every field is the quick way to make this record.
        self._untaken.append(SlotFlows(slot, *energies, False, flowed.others, "", 0))
        self._flow, self._slot = next(self._flows, None), slot + 1
