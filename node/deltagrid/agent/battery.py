"""A battery's fast loop: follow the home's surplus within the plan, then add the market's order.

The split into a slow plan and a fast loop is that of Galvan et al. 2019 (doi:10.3390/en12040579).
"""

from collections.abc import Sequence
from typing import NamedTuple

from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.units import MICRO_PER_UNIT

from ..devices.driver import Measurement
from ..files.assets import Battery
from ..storage import clamp, power_range_w
from .charge import ChargeCounter
from .ports import DEADBAND_W
from .proposals import BatteryOffer, BatteryPlan, Bid, in_force

__all__ = ["NO_ORDER", "BatteryControl", "BatteryOrder"]

_FREE = BatteryPlan(0, 0)
_USUAL_OFFER = BatteryOffer(0, 0)
_BID_HOLDS_S = 900  # a bid is for power that lasts this long


class BatteryOrder(NamedTuple):
    power_w: int = 0  # positive charges
    serves_call: bool = False


NO_ORDER = BatteryOrder()


class BatteryControl:
    """No power that it gives can take the battery past a limit within a slot."""

    def __init__(self, battery: Battery, slot_seconds: int) -> None:
        self.battery = battery
        self.plans: Sequence[BatteryPlan] = ()
        self.offers: Sequence[BatteryOffer] = ()
        self.soc: float | None = None
        self._slot_seconds = slot_seconds
        self._counter = ChargeCounter(battery)
        self._ordered_ws: dict[int, float] = {}  # in this slot and the last
        self._ordered_w = self._ordered_at_s = 0.0

    def sense(self, time_s: float, measurement: Measurement | None) -> None:
        self.soc = self._counter.soc(time_s, measurement)

    def setpoint_w(
        self, time_s: float, surplus_w: float, heating_w: float = 0, order: BatteryOrder = NO_ORDER
    ) -> float | None:
        """None while its charge is not known. `surplus_w` is PV less inflexible demand."""
        if (soc := self.soc) is None:
            self.release(time_s)
            return None
        own_w = self._own_w(time_s, soc, surplus_w, heating_w)
        least_w, most_w = (self._call_range_w if order.serves_call else self._shared_range_w)(
            time_s, soc
        )
        power_w = clamp(own_w + order.power_w, min(least_w, own_w), max(most_w, own_w))
        self._note_ordered(time_s, power_w - own_w)
        return power_w

    def release(self, time_s: float) -> None:
        self._note_ordered(time_s, 0)

    def ordered_milliwh(self, slot: int) -> int:
        """What orders added to the battery's own rule in a slot that has just ended."""
        seconds = self._slot_seconds
        unnoted_s = clamp((slot + 1) * seconds - self._ordered_at_s, 0, seconds)
        return round((self._ordered_ws.get(slot, 0) + self._ordered_w * unnoted_s) / 3.6)

    def offer(self, time_s: float, surplus_w: float, heating_w: float) -> pb.BatteryOffer | None:
        if (soc := self.soc) is None:
            return None
        own_w = self._own_w(time_s, soc, surplus_w, heating_w)
        terms = in_force(self.offers, time_s) or _USUAL_OFFER
        least_w, most_w = self._shared_range_w(time_s, soc)
        lowest_w, highest_w = self._call_range_w(time_s, soc, _BID_HOLDS_S)
        offer = pb.BatteryOffer(
            charge_w=_usable_w(most_w - own_w),
            discharge_w=_usable_w(own_w - least_w) if least_w < 0 else 0,
            up=_bid(terms.up, own_w - lowest_w),
            down=_bid(terms.down, highest_w - own_w),
        )
        if not offer.ListFields():
            return None
        offer.stored_wh = round(soc * self.battery.capacity_kwh * 1000)
        return offer

    def _own_w(self, time_s: float, soc: float, surplus_w: float, heating_w: float) -> float:
        """The heater has the surplus first, and is never fed from the battery."""
        plan = in_force(self.plans, time_s) or _FREE
        wanted_w = max(surplus_w - heating_w, min(surplus_w, 0))
        wanted_w = clamp(wanted_w, plan.least_w, plan.most_w)
        wanted_w = clamp(wanted_w, *self._range_w(soc, plan.floor_soc, plan.ceiling_soc))
        room_w = plan.import_limit_w + surplus_w - heating_w
        return max(min(wanted_w, room_w), self._range_w(soc, 0, 1)[0])

    def _shared_range_w(self, time_s: float, soc: float) -> tuple[float, float]:
        plan = in_force(self.plans, time_s) or _FREE
        terms = in_force(self.offers, time_s) or _USUAL_OFFER
        floor_soc = max(terms.give_above_soc, plan.floor_soc)
        least_w, most_w = self._range_w(soc, floor_soc, min(terms.take_below_soc, plan.ceiling_soc))
        return clamp(plan.least_w, least_w, most_w), clamp(plan.most_w, least_w, most_w)

    def _call_range_w(self, time_s: float, soc: float, hold_s: float = 0) -> tuple[float, float]:
        battery, terms = self.battery, in_force(self.offers, time_s) or _USUAL_OFFER
        if not (terms.up or terms.down):
            return self._shared_range_w(time_s, soc)
        duration_s = max(self._slot_seconds, hold_s)
        return power_range_w(battery, soc, duration_s, battery.hard_min_soc, battery.hard_max_soc)

    def _range_w(self, soc: float, floor_soc: float, ceiling_soc: float) -> tuple[float, float]:
        battery = self.battery
        floor_soc, ceiling_soc = max(floor_soc, battery.min_soc), min(ceiling_soc, battery.max_soc)
        return power_range_w(battery, soc, self._slot_seconds, floor_soc, ceiling_soc)

    def _note_ordered(self, time_s: float, ordered_w: float) -> None:
        seconds, slot = self._slot_seconds, int(time_s // self._slot_seconds)
        self._ordered_ws = {
            each: self._ordered_ws.get(each, 0)
            + self._ordered_w
            * max(min(time_s, (each + 1) * seconds) - max(self._ordered_at_s, each * seconds), 0)
            for each in (slot - 1, slot)
        }
        self._ordered_w, self._ordered_at_s = ordered_w, time_s


def _usable_w(power_w: float) -> int:
    return int(power_w) if power_w >= DEADBAND_W else 0


def _bid(bid: Bid | None, most_w: float) -> pb.Bid | None:
    if bid is None:
        return None
    return pb.Bid(
        most_w=_usable_w(most_w),
        base_micro_per_kwh=round(bid.base_per_kwh * MICRO_PER_UNIT),
        rise_micro_per_kwh=round(bid.rise_per_kwh * MICRO_PER_UNIT),
    )
