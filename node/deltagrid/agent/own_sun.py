"""The energy that a load gets more cheaply by itself, from its own panels or in its top-up."""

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
    """Keeps a week of the surplus that a load could use, by the hour.

    A load that fills up from the neighbours leaves its home's later surplus to the grid, which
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
            self.note_usable(metered.slot, min(surplus_milliwh, full_milliwh))

    def note_usable(self, slot: int, milliwh: int) -> None:
        hour, usable = slot * self._slot_seconds // _HOUR_S, self._usable_milliwh
        if hour not in usable:
            usable = {h: each for h, each in usable.items() if 0 < hour - h <= _DAYS * _DAY_H}
        usable[hour] = usable.get(hour, 0) + milliwh
        self._usable_milliwh = usable

    def forget(self) -> None:
        self._usable_milliwh = {}

    def narrowed(self, control: HeaterControl, time_s: float, offer: pb.Offer) -> pb.Offer | None:
        """A heater's offer, less what the week's brightest day would bring before the top-up.

        There is none while the neighbours' surplus is dearer than the top-up.
        """
        if control.proposals.setpoints or control.proposals.offer_limits:
            return offer  # a plugin plans this heater
        top_up_s = _top_up_s(control)
        if self.is_dearer(time_s, top_up_s, 3.6 * offer.capacity_milliwh / control.heater.power_w):
            return None
        if not (own_milliwh := self.expected_milliwh(time_s, top_up_s)):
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

    def is_dearer(self, time_s: float, top_up_s: float, duration_s: float) -> bool:
        """Whether the neighbours' surplus costs more now than a part of this top-up will.

        A price that is not posted counts as no reason to decline.
        """
        seconds, from_s = self._slot_seconds, max(top_up_s, time_s)
        if (now := tariff_in(self.prices, time_s // seconds)) is None:
            return False
        until_s = from_s + duration_s
        return any(
            buy / MICRO_PER_UNIT < now.taking_per_kwh
            for first_slot, end_slot, buy, _ in self.prices
            if first_slot * seconds < until_s and end_slot * seconds > from_s
        )

    def expected_milliwh(self, time_s: float, until_s: float) -> int:
        """What the week's brightest day would bring from now until then."""
        if not (usable := self._usable_milliwh):
            return 0
        now_h, end_h = time_s / _HOUR_S, until_s / _HOUR_S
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
