"""Turning a plan into proposals for the agent, and making safe proposals without a plan.

A plan's surplus is a guess. So proposals fix only what the plan buys or exports. The rest is left
to the home's own rules and the market, which know how much surplus there really is.
"""

from dataclasses import replace

import numpy as np

from deltagrid.files.community import Member
from deltagrid.plugins import BatteryOffer, BatteryPlan, OfferLimit, Outputs, SetPoint

from .connection import Connection
from .pooling import Part
from .prospect import STEP_S
from .site import Floats

__all__ = ["Steering"]

_STEP_H = STEP_S / 3600
_STEERED_STEPS = 3  # proposals lapse after that many
_TINY_KW, _TINY_SOC = 1e-3, 1e-4
# Once a round holds no offer, none starts for an hour. So a heater and a battery keep a little.
_TOKEN_W, _SPARE_SOC = 1, 0.01
_SURELY_NEEDED = 0.7  # of an expected deficit


class Steering:
    """Makes the proposals for one home's heater and battery."""

    def __init__(self, member: Member, number: int, connection: Connection) -> None:
        self._member, self._number, self._connection = member, number, connection
        self._charging_w = 1000 * float(connection.battery_kw[number])

    def follow(self, part: Part, own_kw: Floats, soc: float, start_s: int, today: int) -> Outputs:
        """Make proposals from the middle sky's plan. `own_kw` is the home's expected surplus."""
        setpoints: list[SetPoint] = []
        offers: list[OfferLimit] = []
        plans: list[BatteryPlan] = []
        sharing: list[BatteryOffer] = []
        for step in range(min(_STEERED_STEPS, part.net_kw.shape[1])):
            from_s = start_s + step * STEP_S
            planned = [float(rows[len(rows) // 2, step]) for rows in part]
            net_kw, grid_kw, heater_kw, unbidden_kw, battery_kw, end_soc = planned
            if self._member.heater and step < today:
                is_bidden = heater_kw > unbidden_kw + _TINY_KW
                is_bought = is_bidden and (grid_kw > _TINY_KW or net_kw < _TINY_KW)
                setpoints += self._setpoints(from_s, heater_kw if is_bought else 0)
                if grid_kw < -_TINY_KW and not is_bidden:  # it does better to wait
                    offers.append(OfferLimit(from_s, from_s + STEP_S, _TOKEN_W))
            if np.isfinite(soc):
                plan = self._battery_plan(from_s, grid_kw, own_kw[step], battery_kw, soc, end_soc)
                plans.append(plan)
                # An order answers the last slot's deficit, which may have been a planned purchase.
                kept_soc = min(soc, end_soc) - _SPARE_SOC
                sharing.append(BatteryOffer(from_s, plan.until_s, give_above_soc=kept_soc))
                soc = end_soc
        return Outputs((), tuple(setpoints), tuple(offers), tuple(plans), tuple(sharing))

    def safe(self, room_kwh: float, soc: float, start_s: int, today: int) -> Outputs:
        """Make the proposals that apply when there is no plan.

        The battery returns to its floor, and then follows its own rule. The heater follows its own
        rule too, unless its top-up could overload the connection. Then it waits for surplus as long
        as its part of the connection allows.
        """
        battery, connection = self._member.battery, self._connection
        times_s = range(start_s, start_s + today * STEP_S, STEP_S)
        setpoints: list[SetPoint] = []
        plans: list[BatteryPlan] = []
        if room_kwh and connection.is_limited:
            allowed_kw = [connection.heater_kw_at(self._number, time_s) for time_s in times_s]
            for step, from_s in enumerate(times_s[:_STEERED_STEPS]):
                is_due = room_kwh > sum(allowed_kw[step + 1 : -1]) * _STEP_H
                setpoints += self._setpoints(from_s, np.inf if is_due else 0)
        if battery and soc < battery.min_soc:
            lacking_wh = 1000 * (battery.min_soc - soc) * battery.capacity_kwh / battery.efficiency
            least_w = min(lacking_wh / _STEP_H, self._charging_w)
            plans.append(BatteryPlan(start_s, start_s + STEP_S, least_w=least_w))
        return Outputs(setpoints=tuple(setpoints), battery=tuple(plans))

    def _setpoints(self, from_s: int, mean_kw: float) -> list[SetPoint]:
        heater, connection, until_s = self._member.heater, self._connection, from_s + STEP_S
        assert heater
        allowed_w = 1000 * connection.heater_kw_at(self._number, from_s)
        part = min(mean_kw / float(connection.heater_kw[self._number]), 1)
        if heater.modulating:
            power_w = min(part * allowed_w, 1000 * heater.power_kw - _TOKEN_W)
            return [SetPoint(from_s, until_s, power_w)]
        off_s = from_s + STEP_S * part
        return [SetPoint(from_s, off_s, allowed_w), SetPoint(off_s, until_s, 0)]

    def _battery_plan(
        self,
        from_s: int,
        grid_kw: float,
        own_kw: float,
        power_kw: float,
        soc: float,
        end_soc: float,
    ) -> BatteryPlan:
        battery, free = self._member.battery, BatteryPlan(from_s, from_s + STEP_S)
        assert battery
        power_w, imports, exports = 1000 * power_kw, grid_kw > _TINY_KW, grid_kw < -_TINY_KW
        if power_kw < -_TINY_KW:
            plan = replace(free, floor_soc=end_soc) if imports or exports else free
            if exports:
                return replace(plan, most_w=max(power_w, -self._charging_w))
            if power_kw > min(own_kw, 0) - _TINY_KW:
                return plan
            # A deficit starts no round until a battery has offered to cover one. So what is meant
            # for the neighbours is given unasked.
            return replace(plan, most_w=power_w * (1 if imports else _SURELY_NEEDED))
        if not (imports or soc < battery.min_soc - _TINY_SOC):
            plan = replace(free, floor_soc=soc - _SPARE_SOC, ceiling_soc=end_soc if exports else 1)
            # An empty battery cannot offer to give back what the neighbours turn out to need.
            is_empty = plan.floor_soc < battery.min_soc
            return replace(plan, most_w=power_w / _SURELY_NEEDED) if is_empty else plan
        # While the neighbours import, the home's own surplus is no cheaper than the grid.
        power_w = max(power_w, 0)
        plan = replace(free, least_w=min(power_w, self._charging_w), most_w=power_w)
        if not (self._connection.is_limited and power_w):
            return plan
        # Charging gives way when the home draws more than was expected.
        heater_kw = self._connection.heater_kw_at(self._number, from_s)
        return replace(plan, import_limit_w=self._charging_w + 1000 * (heater_kw - min(own_kw, 0)))
