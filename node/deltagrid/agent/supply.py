"""A backup site's two switches. An outage overrules every plugin."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

from ..model.backup import SOC_MARGIN, Backup, grid_is_good
from ..model.battery import Battery
from ..model.kinds import Place
from ..model.measurement import DEADBAND_W, Measurement
from ..model.proposals import Proposed, Switching, in_force
from .asset import Asset, Step
from .ports import Power

__all__ = ["Supply", "SupplyControl"]

_CLOSED_W = 1e9  # any power closes a switch, and a device takes no more than its rating
_SATURATED = 0.99  # of the battery's power
_LEAST_ON_S = 600  # of loads that were shed, before a plugin may shed them again
_FIRM_MARGIN = 0.02  # a voltage nearer to its limits may fail again under the site's load
_MARGINAL_PROOF_S = 600


class Supply(NamedTuple):
    on_grid: bool = True  # the tie is to be closed
    loads_on: bool = True  # the sheddable ones


_OUTAGE = Supply(on_grid=False, loads_on=False)


class SupplyControl(Asset):
    """Sets the tie and the shedding switch. A move to safety is at once; its reverse waits."""

    def __init__(self, backup: Backup, battery: Battery) -> None:
        self.proposals: Sequence[Switching] = ()
        self._backup = backup
        self._battery = battery
        self._decided: Supply | None = None
        self._in_outage = False
        self._whole_demand_w = 0.0
        self._time_s = -math.inf
        self._good_since_s = self._firm_since_s = math.inf
        self._opened_at_s = self._closed_at_s = self._shed_at_s = self._restored_at_s = -math.inf
        self._was_overloaded = False  # in the last planned island

    @classmethod
    def build(cls, key: str, place: Place, slot_seconds: int) -> Self:
        return cls(place.assets[key], place.assets["battery"])

    def take_proposals(self, proposed: Proposed) -> None:
        self.proposals = proposed.of(Switching)

    def switch(self, step: Step) -> None:
        devices, needs_grid = step.devices, step.claimed_w > max(step.surplus_w, 0)
        # A planned island rests on the meters.
        needs_grid |= step.needs_supply or getattr(devices, "is_distrusted", False)
        tie = devices.measurement("tie")
        decided = self.decide(step.time_s, tie, step.soc, needs_grid, step.power)
        step.on_grid, step.loads_on = decided or Supply()
        devices.command("tie", _CLOSED_W * decided.on_grid if decided else None)
        devices.command("shed", _CLOSED_W * decided.loads_on if decided else None)

    def decide(
        self,
        time_s: float,
        tie: Measurement | None,
        soc: float | None,
        needs_grid: bool,
        power: Power | None = None,
    ) -> Supply | None:
        """The switches' positions, or None to release them. `needs_grid` forbids an island."""
        if time_s < self._time_s:  # or a wait would last as long as the clock went back
            self._good_since_s = self._firm_since_s = math.inf
            self._opened_at_s = min(self._opened_at_s, time_s)
            self._restored_at_s = min(self._restored_at_s, time_s)
            self._closed_at_s = min(self._closed_at_s, time_s)
            self._shed_at_s = min(self._shed_at_s, time_s)
        self._time_s = time_s
        is_good = grid_is_good(self._backup, tie)
        self._good_since_s = min(self._good_since_s, time_s) if is_good else math.inf
        self._firm_since_s = min(self._firm_since_s, time_s) if self._is_firm(tie) else math.inf
        self._in_outage = self._is_outage(is_good, tie, soc)
        # Off the grid, a meter shows only what is served.
        if power and self._decided in (None, Supply()):
            self._whole_demand_w = power.demand_w
        if self._in_outage:
            decided: Supply | None = _OUTAGE
            self._opened_at_s = -math.inf  # only a planned island has a least time
        else:
            decided = self._planned(soc, needs_grid, power) if is_good else None
        was, now = self._decided or Supply(), decided or Supply()
        if now.on_grid and not was.on_grid:
            self._closed_at_s = time_s
        if was.loads_on and not now.loads_on:
            self._shed_at_s = time_s
        if now.loads_on and not was.loads_on:
            self._restored_at_s = time_s
        self._decided = decided
        return decided

    def _is_firm(self, tie: Measurement | None) -> bool:
        voltage_v = (tie and tie.voltage_v) or 0
        return all(self._backup.is_grid_good(voltage_v * (1 + s * _FIRM_MARGIN)) for s in (-1, 1))

    def _is_outage(self, is_good: bool | None, tie: Measurement | None, soc: float | None) -> bool:
        if is_good is False:
            return True
        if soc is not None and soc <= self._battery.hard_min_soc + SOC_MARGIN:
            return False  # staying off the grid would cost the critical loads their supply
        if is_good is None:  # a sensor that the grid feeds is silent for as long as the outage
            return self._in_outage and soc is not None
        # After a restart or a silence, an open tie may mean that the grid has only just returned.
        found_open = self._decided is None and tie is not None and tie.closed is False
        proof_s = self._backup.reconnect_seconds
        is_proven = self._time_s >= min(
            self._firm_since_s + proof_s, self._good_since_s + max(proof_s, _MARGINAL_PROOF_S)
        )
        return (self._in_outage or found_open) and not is_proven

    def _planned(self, soc: float | None, needs_grid: bool, power: Power | None) -> Supply:
        backup, time_s, was = self._backup, self._time_s, self._decided or Supply()
        wanted = in_force(self.proposals, time_s)
        island = shed = False
        can_carry = not needs_grid and self._can_carry(power)
        if not needs_grid and soc is not None and soc > self._battery.min_soc:
            if was.on_grid:
                # The load that ended the last island may well pulse again.
                rest_s = backup.tie_rest_seconds * (2 if self._was_overloaded else 1)
                is_rested = time_s - self._closed_at_s >= rest_s
                is_charged = soc > self._battery.min_soc + SOC_MARGIN
                island = bool(wanted and wanted.island) and is_rested and is_charged and can_carry
            else:
                is_held = time_s - self._opened_at_s < backup.tie_rest_seconds
                island = (bool(wanted and wanted.island) or is_held) and can_carry
            if wanted and wanted.shed and (island or not wanted.island):  # not if it is refused
                shed = not was.loads_on or time_s - self._restored_at_s >= _LEAST_ON_S
        if island and was.on_grid:
            self._opened_at_s = time_s
        if not was.on_grid:
            self._was_overloaded = not can_carry
        is_resting = not was.loads_on and time_s - self._shed_at_s < backup.shed_rest_seconds
        return Supply(on_grid=not island, loads_on=not (shed or is_resting))

    def _can_carry(self, power: Power | None) -> bool:
        """Whether the battery could feed every load with no sun, and has power to spare now."""
        rated_w = self._battery.power_kw * 1000
        is_saturated = power and power.demand_w - power.pv_w >= _SATURATED * rated_w
        return self._whole_demand_w <= rated_w + DEADBAND_W and not is_saturated
