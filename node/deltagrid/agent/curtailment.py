"""Limiting a home's PV to what the home uses, and what it may or wants to export."""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from typing import Self

from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.units import PriceInterval

from ..model.battery import clamp
from ..model.curtailment import Curtailment
from ..model.kinds import Place
from ..model.measurement import DEADBAND_W, FLEX_ROLES
from ..model.worth import Tariff
from .asset import Asset, Step
from .owner import tariff_in
from .ports import Devices, Power
from .takers import Takers

__all__ = ["CurtailmentControl"]

_LOAD_ROLES = tuple(role for role in FLEX_ROLES if role != "battery")
_NO_LIMIT_W = 1e9  # a device takes no more than its rating
_LEAST_RISE_W = 20
_MARGIN_W, _MARGIN_SHARE = 100, 0.02  # how closely an inverter keeps to its limit
_HOPE_W, _HOPE_S = 5000, 300  # the guess grows with the square of the time, by this much in that
_LONGEST_HOPE_S, _LONGEST_STEP_S = 600, 60
_BLIND_RESPONSES = 3
_PATIENCE_S = 300  # with an inverter that ignores its limit
_ROUND_S, _RISING_ROUND_S, _NOTICE_S = 300, 60, 600
_SOLD_SHARE = 0.8  # of an export that is meant for the neighbours; the rest meets the grid
_FULL_SOC = 0.99


def _margin_w(limit_w: float) -> float:
    return _MARGIN_W + _MARGIN_SHARE * limit_w


class _Sun:
    """What the panels could give. An inverter at its limit does not show that, so it is guessed.

    The guess grows while the inverter stays at its limit. Loads take it and so raise the limit,
    until the inverter falls short. Then the sun is known again.
    """

    def __init__(self) -> None:
        self.power_w = 0.0
        self.is_held_back = False
        self._seen_w = self._held_s = self._time_s = 0.0

    def note(self, time_s: float, pv_w: float, limit_w: float | None) -> None:
        elapsed_s, self._time_s = clamp(time_s - self._time_s, 0, _LONGEST_STEP_S), time_s
        self.is_held_back = limit_w is not None and abs(pv_w - limit_w) <= _margin_w(limit_w)
        if self.is_held_back:
            self._held_s = min(self._held_s + elapsed_s, _LONGEST_HOPE_S)
            self.power_w = max(self._seen_w, pv_w + _HOPE_W * (self._held_s / _HOPE_S) ** 2)
        else:
            self.power_w = self._seen_w = pv_w
            self._held_s = 0


class _Orders:
    """The recent orders of some devices, which their readings may not show yet."""

    def __init__(self, response_s: float) -> None:
        self._response_s = response_s
        self._recent = deque[tuple[float, float]]()

    def expected_w(self, time_s: float, order_w: float, measured_w: float | None) -> float:
        """The new order, corrected by as much as the devices have strayed from the recent ones."""
        recent = self._recent
        while len(recent) > 1 and not 0 <= time_s - recent[1][0] < self._response_s:
            recent.popleft()
        orders_w = [power_w for _, power_w in recent]
        recent.append((time_s, order_w))
        if measured_w is None or not orders_w:
            return order_w
        return order_w + measured_w - clamp(measured_w, min(orders_w), max(orders_w))


class CurtailmentControl(Asset):
    """Sets the limit of the home's inverters. The loads and the battery have the sun first.

    After each change it waits until all readings show the result, so that a slow meter or inverter
    cannot make it swing.
    """

    role = "pv"

    def __init__(self, curtailment: Curtailment, slot_seconds: int) -> None:
        self.limit_w: float | None = None
        self.needs_prices = self.needs_books = curtailment.at_negative_prices
        export_kw, self._response_s = curtailment.export_limit_kw, curtailment.response_seconds
        self._export_limit_w = math.inf if export_kw is None else export_kw * 1000
        self._slot_seconds = slot_seconds
        self._prices: Sequence[PriceInterval] = ()
        self._sun, self._takers = _Sun(), Takers(slot_seconds)
        self._loads, self._battery = _Orders(self._response_s), _Orders(self._response_s)
        self._changed_s = self._seen_s = -math.inf
        self._started_s = self._ignored_since_s = math.inf
        self._surplus_w = 0.0
        self._is_settled, self._moves_inverter = True, False

    @classmethod
    def build(cls, key: str, place: Place, slot_seconds: int) -> Self:
        return cls(place.assets[key], slot_seconds)

    def problem(self, time_s: float) -> str | None:
        if time_s - self._ignored_since_s < _PATIENCE_S:
            return None
        return "the PV gives more than its limit; check that every inverter allows external control"

    def take_prices(self, prices: Sequence[PriceInterval]) -> None:
        self._prices = prices

    def take_books(self, books: pb.Books, member: int) -> None:
        self._takers.note(books, member)

    def wants_round(self, time_s: float, since_last_s: float) -> bool:
        """Only a round shows what the neighbours need. They start shortly before the price."""
        pause_s = _RISING_ROUND_S if self._takers.orders_rise else _ROUND_S
        if since_last_s < pause_s or self._sun.power_w < _MARGIN_W:
            return False
        soon = (time_s, time_s + max(_NOTICE_S, self._slot_seconds))
        return any(_neighbours_pay(tariff) for tariff in map(self._negative, soon) if tariff)

    def prepare(self, step: Step) -> None:
        self._is_settled = not 0 <= step.time_s - self._changed_s < self._response_s
        if (power := step.power) is None:
            return
        self._seen_s = step.time_s
        if self._is_settled:
            self._sun.note(step.time_s, power.pv_w, self.limit_w)
            self._surplus_w = step.surplus_w + self._sun.power_w - power.pv_w
            is_ignored = self.limit_w is not None and power.pv_w > self.limit_w
            is_ignored &= not self._sun.is_held_back
            since_s = min(self._ignored_since_s, step.time_s)
            self._ignored_since_s = since_s if is_ignored else math.inf
        # While the inverter moves, its reading and the meter's are of different moments.
        if self._is_settled or self._moves_inverter:
            step.surplus_w = self._surplus_w

    def command(self, step: Step) -> None:
        time_s, used_w = step.time_s, self._flex_w(step)
        export_w = self._allowed_export_w(step) if step.on_grid else math.inf
        if export_w == math.inf:
            self._move(step, None)
        elif step.power is None:
            # Blind, the export limit alone is safe whatever the home uses.
            if time_s - self._seen_s > _BLIND_RESPONSES * self._response_s:
                has_limit = self._export_limit_w < math.inf
                self._move(step, self._export_limit_w if has_limit else None)
        elif self._is_settled:
            self._move(step, self._wanted_w(step.power, used_w + export_w))
        # The first order also replaces any limit that was left when the node last stopped.
        self._started_s = min(self._started_s, time_s)
        is_starting = self.limit_w is None and time_s - self._started_s < self._response_s
        step.devices.command(self.role, _NO_LIMIT_W if is_starting else self.limit_w)

    def _wanted_w(self, power: Power, beyond_demand_w: float) -> float:
        room_w, sun = max(power.demand_w + beyond_demand_w, 0), self._sun
        if sun.is_held_back or sun.power_w > room_w + DEADBAND_W:
            return room_w
        # All the sun is used. A limit just at its power would hide whether there is more.
        return max(room_w, sun.power_w + 2 * _margin_w(sun.power_w))

    def _move(self, step: Step, limit_w: float | None) -> None:
        old_w = self.limit_w
        if limit_w is not None and old_w is not None:
            if -DEADBAND_W < limit_w - old_w < _LEAST_RISE_W:
                return
        elif limit_w == old_w:
            return
        cuts = limit_w is not None and limit_w < self._sun.power_w
        self._moves_inverter = self._sun.is_held_back or cuts
        self.limit_w, self._changed_s = limit_w, step.time_s

    def _flex_w(self, step: Step) -> float:
        """What the flexible loads and the battery will take."""
        time_s, claimed_w = step.time_s, step.claimed_w * step.loads_on
        loads_w = self._loads.expected_w(time_s, claimed_w, _power_w(step.devices, _LOAD_ROLES))
        battery_w = _power_w(step.devices, ["battery"])
        if step.battery_w is None:  # its own inverter discharges only for lack of PV
            return max(loads_w, 0) + max(battery_w or 0, 0)
        return max(loads_w, 0) + self._battery.expected_w(time_s, step.battery_w, battery_w)

    def _allowed_export_w(self, step: Step) -> float:
        if (tariff := self._negative(step.time_s)) is None:
            return self._export_limit_w
        export_w = self._takers.wanted_w(step.time_s) if _neighbours_pay(tariff) else 0
        if step.battery_order.serves_call:  # less PV would undo what the battery delivers
            export_w += max(-step.battery_order.power_w, 0)
        battery = step.devices.measurement("battery") if step.battery_w is None else None
        if battery and (battery.state_of_charge or 0) < _FULL_SOC:
            export_w = max(export_w, 2 * _MARGIN_W)  # on its own, it charges only from an export
        return min(export_w, self._export_limit_w)

    def _negative(self, time_s: float) -> Tariff | None:
        """The grid's prices, if export costs money. A price that is not posted does not count."""
        tariff = tariff_in(self._prices, time_s // self._slot_seconds)
        return tariff if tariff and tariff.sell_per_kwh < 0 else None


def _neighbours_pay(tariff: Tariff) -> bool:
    return _SOLD_SHARE * tariff.giving_per_kwh + (1 - _SOLD_SHARE) * tariff.sell_per_kwh > 0


def _power_w(devices: Devices, roles: Iterable[str]) -> float | None:
    found = (devices.measurement(role) for role in roles)
    powers_w = [each.power_w for each in found if each and each.power_w is not None]
    return sum(powers_w) if powers_w else None
