"""A home's devices, replayed from profiles a whole slot at a time."""

from collections.abc import Sequence

from ..agent.ports import Power, SlotFlows
from .tank import Tank

__all__ = ["ProfileDevices"]


class ProfileDevices:
    """Power is steady within a slot. The profiles hold one energy per slot from `first_slot`."""

    def __init__(
        self,
        first_slot: int,
        slot_seconds: int,
        pv_milliwh: Sequence[int],
        demand_milliwh: Sequence[int],
        tank: Tank | None,
    ) -> None:
        self._slot_seconds = slot_seconds
        self._watts_per_milliwh = 3.6 / slot_seconds
        self._flows = zip(pv_milliwh, demand_milliwh, strict=True)
        self._flow = next(self._flows, None)
        self._tank = tank
        self._heater_w = 0.0
        self._first_slot = first_slot
        self._untaken: list[SlotFlows] = []

    def take_slots(self) -> list[SlotFlows]:
        taken, self._untaken = self._untaken, []
        return taken

    def open_heat_milliwh(self, first_slot: int) -> int:
        return 0

    def power(self) -> Power | None:
        if self._flow is None:
            return None
        pv, demand = self._flow
        return Power(pv * self._watts_per_milliwh, demand * self._watts_per_milliwh)

    def set_heater(self, power_w: float) -> None:
        self._heater_w = power_w

    def run_slot(self, slot: int) -> None:
        if self._flow is None or slot < self._first_slot:
            return
        (pv, demand), seconds = self._flow, self._slot_seconds
        heated = self._tank.heat(slot * seconds, seconds, self._heater_w) if self._tank else 0
        self._untaken.append(SlotFlows(slot, pv, pv - demand - heated, heated))
        self._flow = next(self._flows, None)
