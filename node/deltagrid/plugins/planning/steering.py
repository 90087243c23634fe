"""Turning a plan into proposals for the agent, and making safe proposals without a plan.

A plan's surplus is a guess. So proposals fix only what the plan buys or exports. The rest is left
to the home's own rules and the market, which know how much surplus there really is.
"""

from dataclasses import replace
from typing import NamedTuple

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
_TOKEN_W = 1  # once a round holds no offer, none starts for an hour, so a heater keeps a little


class _Step(NamedTuple):
    """One step of a `Part`, under one sky."""

    own_kw: float
    grid_kw: float
    heater_kw: float
    unbidden_kw: float
    battery_kw: float
    end_soc: float
    car_kw: float = 0

    @property
    def import_kw(self) -> float:
        return self.heater_kw + self.battery_kw + self.car_kw - self.own_kw

    @property
    def is_bidden(self) -> bool:
        return self.heater_kw > self.unbidden_kw + _TINY_KW

    @property
    def feeds_heater(self) -> bool:
        return self.is_bidden and self.battery_kw < min(self.own_kw, 0) - _TINY_KW

    @property
    def bought_heat_kw(self) -> float:
        """The heater's power, if no surplus is expected to bring it."""
        is_bought = self.is_bidden and (self.grid_kw > _TINY_KW or self.feeds_heater)
        return self.heater_kw if is_bought else 0


class Steering:
    """Makes the proposals for one home's heater, battery and car."""

    def __init__(self, member: Member, number: int, connection: Connection) -> None:
        self._member, self._number, self._connection = member, number, connection
        self._charging_w = 1000 * float(connection.battery_kw[number])

    def follow(self, part: Part, own_kw: Floats, soc: float, start_s: int, today: int) -> Outputs:
        """Make proposals from the middle sky's plan. `own_kw` is the home's expected surplus."""
        setpoints: list[SetPoint] = []
        offers: list[OfferLimit] = []
        plans: list[BatteryPlan] = []
        sharing: list[BatteryOffer] = []
        sky = len(part.grid_kw) // 2
        planned = [part.grid_kw, part.heater_kw, part.unbidden_kw, part.battery_kw, part.soc]
        planned += [part.car.power_kw] if part.car else []
        for step in range(min(_STEERED_STEPS, part.grid_kw.shape[1])):
            from_s = start_s + step * STEP_S
            now = _Step(float(own_kw[step]), *(float(rows[sky, step]) for rows in planned))
            if self._member.heater and step < today:
                setpoints += self._setpoints(from_s, now.bought_heat_kw)
                if step in part.heater_waits and not now.is_bidden:
                    offers.append(OfferLimit(from_s, from_s + STEP_S, _TOKEN_W))
            if part.car:
                bought_w = 1000 * now.car_kw if min(now.car_kw, now.grid_kw) > _TINY_KW else 0
                setpoints.append(SetPoint(from_s, from_s + STEP_S, bought_w, "car"))
                if step in part.car.waits and now.car_kw <= _TINY_KW:
                    offers.append(OfferLimit(from_s, from_s + STEP_S, 0, "car"))
            if np.isfinite(soc):
                plans.append(self._battery_plan(from_s, now, soc))
                sharing.append(_battery_offer(from_s, now))
                soc = now.end_soc
        return Outputs((), tuple(setpoints), tuple(offers), tuple(plans), tuple(sharing))

    def safe(self, room_kwh: float, soc: float, start_s: int, today: int) -> Outputs:
        """Make the proposals that apply when there is no plan.

        The battery returns to its floor, and then follows its own rule. The heater follows its own
        rule too, unless its top-up could overload the connection. Then it waits for surplus as long
        as its part of the connection allows. A car follows its own rule.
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

    def _battery_plan(self, from_s: int, now: _Step, soc: float) -> BatteryPlan:
        battery, free = self._member.battery, BatteryPlan(from_s, from_s + STEP_S)
        assert battery
        power_w = 1000 * now.battery_kw
        if now.battery_kw < -_TINY_KW:
            if now.grid_kw < -_TINY_KW:
                return replace(free, floor_soc=now.end_soc, most_w=power_w)
            plan = replace(free, floor_soc=now.end_soc) if now.import_kw > _TINY_KW else free
            if now.feeds_heater:  # which its own rule never does
                return replace(plan, most_w=max(power_w, 1000 * (now.own_kw - now.heater_kw)))
            return plan
        if not (now.grid_kw > _TINY_KW or soc < battery.min_soc - _TINY_SOC):
            if now.import_kw < -_TINY_KW:  # selling the surplus now pays better than storing it
                return replace(free, ceiling_soc=now.end_soc)
            return replace(free, least_w=0) if now.import_kw > _TINY_KW else free
        power_w = max(power_w, 0)
        plan = replace(free, least_w=min(power_w, self._charging_w))
        if not (self._connection.is_limited and power_w):
            return plan
        # Charging gives way when the home draws more than was expected.
        heater_kw = self._connection.heater_kw_at(self._number, from_s)
        usual_w = 1000 * (heater_kw - min(now.own_kw, 0))
        if car := self._member.car:  # or the battery would discharge to make room for it
            usual_w += car.power_w
        return replace(plan, import_limit_w=self._charging_w + usual_w)


def _battery_offer(from_s: int, now: _Step) -> BatteryOffer:
    """Offer the neighbours the trade that the plan found to pay, and no other."""
    takes = min(now.battery_kw, now.import_kw) > _TINY_KW
    gives = max(now.battery_kw, now.import_kw) < -_TINY_KW
    return BatteryOffer(
        from_s,
        from_s + STEP_S,
        take_below_soc=now.end_soc if takes else 0,
        give_above_soc=now.end_soc if gives else 1,
        # An order could still stop it from covering its own home, which must pay too.
        only_at_a_gain=not (takes or gives),
    )
