"""The heat that a home gets more cheaply by itself, from its own panels or in its top-up."""

import math
from collections.abc import Sequence

from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.units import MICRO_PER_UNIT, PriceInterval, milliwh_from_watts

from .backlog import MeteredSlot
from .heater import HeaterControl
from .owner import tariff_in

__all__ = ["OwnSun"]

_HOUR_S, _DAY_H = 3600, 24
_DAYS = 7


class OwnSun:
    """Keeps a week of the surplus that a heater could use, by the hour.

    A heater that fills up from the neighbours leaves its home's later surplus to the grid, which
    pays less than the neighbours charged.
    """

    def __init__(self, slot_seconds: int) -> None:
        self.prices: Sequence[PriceInterval] = ()
        self._slot_seconds = slot_seconds
        self._usable_milliwh: dict[int, int] = {}

    def note_slot(self, control: HeaterControl, metered: MeteredSlot) -> None:
        if (surplus_milliwh := metered.pv_milliwh - metered.demand_milliwh) <= 0:
            return
        full_milliwh = milliwh_from_watts(control.heater.power_w, self._slot_seconds)
        if control.heater.modulating or surplus_milliwh >= full_milliwh:
            hour, usable = metered.slot * self._slot_seconds // _HOUR_S, self._usable_milliwh
            if hour not in usable:
                usable = {h: each for h, each in usable.items() if 0 < hour - h <= _DAYS * _DAY_H}
            usable[hour] = usable.get(hour, 0) + min(surplus_milliwh, full_milliwh)
            self._usable_milliwh = usable

    def narrowed(self, control: HeaterControl, time_s: float, offer: pb.Offer) -> pb.Offer | None:
        """The offer, less what the week's brightest day would bring before the top-up.

        There is none while the neighbours' surplus is dearer than the top-up.
        """
        if control.proposals.setpoints or control.proposals.offer_limits:
            return offer  # a plugin plans this heater
        if self._is_dearer_than_top_up(control, time_s, offer.capacity_milliwh):
            return None
        if not (own_milliwh := self._expected_milliwh(control, time_s)):
            return offer
        lacking_milliwh = offer.capacity_milliwh - own_milliwh
        hour_w = lacking_milliwh // 1000  # an order may stand for an hour
        if hour_w <= 0 or (offer.all_or_nothing and 2 * hour_w < offer.spare_w):
            return None
        return pb.Offer(
            spare_w=offer.spare_w if offer.all_or_nothing else min(offer.spare_w, hour_w),
            capacity_milliwh=lacking_milliwh,
            all_or_nothing=offer.all_or_nothing,
        )

    def _is_dearer_than_top_up(self, control: HeaterControl, time_s: float, milliwh: int) -> bool:
        """A price that is not posted counts as no reason to decline."""
        seconds, from_s = self._slot_seconds, max(_top_up_s(control), time_s)
        if (now := tariff_in(self.prices, time_s // seconds)) is None:
            return False
        until_s = from_s + 3.6 * milliwh / control.heater.power_w
        return any(
            buy / MICRO_PER_UNIT < now.taking_per_kwh
            for first_slot, end_slot, buy, _ in self.prices
            if first_slot * seconds < until_s and end_slot * seconds > from_s
        )

    def _expected_milliwh(self, control: HeaterControl, time_s: float) -> int:
        if not (usable := self._usable_milliwh):
            return 0
        now_h, end_h = time_s / _HOUR_S, _top_up_s(control) / _HOUR_S
        days = range(_DAY_H, min(int(end_h) - min(usable), _DAYS * _DAY_H) + 1, _DAY_H)
        hours = range(int(now_h), math.ceil(end_h))
        sums = (
            sum(usable.get(h - ago, 0) * max(min(h + 1, end_h) - max(h, now_h), 0) for h in hours)
            for ago in days
        )
        return round(max(sums, default=0))


def _top_up_s(control: HeaterControl) -> float:
    top_up = control.heater.top_up_from
    return control.day_start_s + top_up.hour * _HOUR_S + top_up.minute * 60
