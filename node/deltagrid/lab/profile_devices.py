"""A home's devices, replayed from profiles a whole slot at a time."""

from collections.abc import Sequence

from ..agent.ports import Power, Totals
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
        self._totals = Totals(first_slot * slot_seconds, 0, 0, 0)
        self._untaken = [self._totals]

    def take_totals(self) -> list[Totals]:
        taken, self._untaken = self._untaken, []
        return taken

    def power(self) -> Power | None:
        if self._flow is None:
            return None
        pv, demand = self._flow
        return Power(pv * self._watts_per_milliwh, demand * self._watts_per_milliwh)

    def set_heater(self, power_w: float) -> None:
        self._heater_w = power_w

    def run_slot(self, slot: int) -> None:
        time_s, pv_total, net_total, flex_total, _ = self._totals
        if self._flow is None or slot * self._slot_seconds < time_s:
            return
        pv, demand = self._flow
        flex = self._tank.heat(time_s, self._slot_seconds, self._heater_w) if self._tank else 0
        self._totals = Totals(
            time_s + self._slot_seconds,
            pv_total + pv,
            net_total + pv - demand - flex,
            flex_total + flex,
        )
        self._untaken.append(self._totals)
        self._flow = next(self._flows, None)
