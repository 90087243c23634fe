"""A battery's fast loop: follow the home's surplus within the plan, then add the market's order.

The split into a slow plan and a fast loop is that of Galvan et al. 2019 (doi:10.3390/en12040579).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.units import MICRO_PER_UNIT, PriceInterval, milliwh_from_watts

from ..model.battery import Battery, clamp, followed_w, power_range_w, soc_after
from ..model.kinds import Place
from ..model.measurement import DEADBAND_W, Measurement
from ..model.proposals import BatteryOffer, BatteryPlan, Bid, Proposed, in_force
from .asset import NO_ORDER, Asset, BatteryOrder, Step
from .backlog import MeteredSlot
from .charge import ChargeCounter
from .obedience import Commanded, Trust
from .owner import OwnersInterest
from .ports import Devices, SlotFlows

__all__ = ["NO_ORDER", "BatteryControl", "BatteryOrder"]

_FREE = BatteryPlan(0, 0)
_USUAL_OFFER = BatteryOffer(0, 0, only_at_a_gain=True)
_BID_HOLDS_S = 900  # a bid is for power that lasts this long


class _Followed(NamedTuple):
    time_s: float
    surplus_w: float
    heating_w: float


class BatteryControl(Asset):
    """Sets a battery's power. No power that it sets can pass a limit within a slot."""

    role = "battery"
    needs_prices = True

    def __init__(self, battery: Battery, slot_seconds: int) -> None:
        self.battery = battery
        self.plans: Sequence[BatteryPlan] = ()
        self.offers: Sequence[BatteryOffer] = ()
        self.soc: float | None = None
        self.keeps_reserve = False  # for outages: no order may then use the charge under `min_soc`
        self.interest = OwnersInterest(battery, slot_seconds)
        self._slot_seconds = slot_seconds
        self._room_w = math.inf  # that the main fuse leaves beside a car
        self._counter = ChargeCounter(battery)
        self._own, self._ordered = Commanded(slot_seconds), Commanded(slot_seconds)
        self._trust = Trust(slot_seconds)
        self._followed = _Followed(-math.inf, 0, 0)
        self._observed: tuple[float, Measurement | None] = -math.inf, None
        self._crumb_milliwh = milliwh_from_watts(DEADBAND_W, slot_seconds)

    @classmethod
    def build(cls, key: str, place: Place, slot_seconds: int) -> Self:
        return cls(place.assets[key], slot_seconds)

    def is_ready(self) -> bool:
        return self.soc is not None

    def problem(self, time_s: float) -> str | None:
        if self._trust.holds(time_s):
            return None
        return "the battery ignores its orders; check that its inverter allows external control"

    def take_proposals(self, proposed: Proposed) -> None:
        self.plans, self.offers = proposed.of(BatteryPlan), proposed.of(BatteryOffer)

    def take_prices(self, prices: Sequence[PriceInterval]) -> None:
        self.interest.prices = prices

    def observe(self, time_s: float, devices: Devices) -> None:
        if (observed := (time_s, devices.measurement(self.role))) != self._observed:
            self._observed = observed
            self.sense(*observed)

    def corrected(self, measured: Measurement) -> Measurement:
        return measured._replace(state_of_charge=self.soc)

    def note_slot(self, flows: SlotFlows, metered: MeteredSlot) -> None:
        self.judge(metered)
        self.interest.note_slot(metered)

    def claim(self, step: Step, order_w: int) -> None:
        step.soc = self.soc

    def command(self, step: Step) -> None:
        measured, power_w, self._room_w = self._observed[1], None, step.room_w
        if step.power and step.on_grid and measured and measured.power_w is not None:
            # What loads take on an order is the neighbours' surplus, not this home's.
            self._follow(_Followed(step.time_s, step.surplus_w, step.own_w))
            power_w = self.setpoint_w(*self._followed, step.battery_order)
        else:  # blind or off the grid, only its inverter can balance the home
            self.release(step.time_s)
        step.battery_w = power_w
        step.devices.command(self.role, power_w)

    def adjusted_balance_milliwh(self, metered: MeteredSlot, balance_milliwh: int) -> int:
        balance_milliwh += self.ordered_milliwh(metered)
        is_crumb = metered.battery_milliwh and abs(balance_milliwh) <= self._crumb_milliwh
        return 0 if is_crumb else balance_milliwh

    def storage_offer(
        self, time_s: float, surplus_w: float, own_w: float
    ) -> pb.BatteryOffer | None:
        return self.offer(time_s, surplus_w, own_w)

    def sense(self, time_s: float, measurement: Measurement | None) -> None:
        self.soc = self._counter.soc(time_s, measurement)

    def setpoint_w(
        self, time_s: float, surplus_w: float, heating_w: float = 0, order: BatteryOrder = NO_ORDER
    ) -> float | None:
        """The power to command, or None while the charge is unknown. The surplus is PV - demand."""
        if (soc := self.soc) is None:
            self.release(time_s)
            return None
        own_w = self.own_w(time_s, soc, surplus_w, heating_w)
        power_w = own_w
        if order.power_w:
            range_w = self._call_range_w if order.serves_call else self._shared_range_w
            least_w, most_w = range_w(time_s, soc, own_w)
            power_w = clamp(own_w + order.power_w, min(least_w, own_w), max(most_w, own_w))
        self._own.note(time_s, own_w)
        self._ordered.note(time_s, power_w - own_w)
        return power_w

    def release(self, time_s: float) -> None:
        self._own.note(time_s, 0)
        self._ordered.note(time_s, 0)

    def ordered_milliwh(self, metered: MeteredSlot) -> int:
        """What it really took on orders, beyond its own rule, in a slot that has just ended."""
        ordered = self._ordered.milliwh(metered.slot)
        beyond_own = metered.battery_milliwh - self._own.milliwh(metered.slot)
        return int(clamp(beyond_own, min(ordered, 0), max(ordered, 0)))

    def judge(self, metered: MeteredSlot) -> None:
        """Check a slot against its order. A battery that keeps failing stops offering a while."""
        asked, given = self._ordered.milliwh(metered.slot), self.ordered_milliwh(metered)
        self._trust.judge(metered.slot, abs(asked), abs(given))

    def offer(self, time_s: float, surplus_w: float, heating_w: float) -> pb.BatteryOffer | None:
        if (soc := self.soc) is None or not self._trust.holds(time_s):
            return None
        own_w = self.own_w(time_s, soc, surplus_w, heating_w)
        terms = self._bids(time_s)
        least_w, most_w = self._shared_range_w(time_s, soc, own_w)
        lowest_w, highest_w = self._call_range_w(time_s, soc, own_w, _BID_HOLDS_S)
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

    def own_w(self, time_s: float, soc: float, surplus_w: float, heating_w: float) -> float:
        """Its power with no order. Loads have the surplus first, and it never feeds them."""
        plan = in_force(self.plans, time_s) or _FREE
        wanted_w = clamp(followed_w(surplus_w, heating_w), plan.least_w, plan.most_w)
        wanted_w = clamp(wanted_w, *self._range_w(soc, plan.floor_soc, plan.ceiling_soc))
        room_w = plan.import_limit_w + surplus_w - heating_w
        return max(min(wanted_w, room_w), self._range_w(soc, 0, 1)[0])

    def _follow(self, now: _Followed) -> None:
        """Move towards the latest surplus gradually, since the battery's own power arrives late."""
        before, elapsed_s = self._followed, now.time_s - self._followed.time_s
        if 0 <= elapsed_s < self.battery.response_seconds:
            step = elapsed_s / self.battery.response_seconds
            pairs_w = zip(before[1:], now[1:], strict=True)
            now = _Followed(now.time_s, *(old + (new - old) * step for old, new in pairs_w))
        self._followed = now

    def _shared_range_w(self, time_s: float, soc: float, own_w: float) -> tuple[float, float]:
        plan = in_force(self.plans, time_s) or _FREE
        terms = in_force(self.offers, time_s) or _USUAL_OFFER
        floor_soc = max(terms.give_above_soc, plan.floor_soc)
        least_w, most_w = self._range_w(soc, floor_soc, min(terms.take_below_soc, plan.ceiling_soc))
        least_w, most_w = clamp(plan.least_w, least_w, most_w), clamp(plan.most_w, least_w, most_w)
        if terms.only_at_a_gain:
            # Beyond these, it must not even spare its own charge at the neighbours' price.
            own_soc = soc_after(self.battery, soc, own_w, self._slot_seconds)
            lowest, highest = self.interest.paying_range(time_s, own_soc, plan is not _FREE)
            least_w = max(least_w, sum(self._range_w(soc, lowest, lowest)))
            most_w = min(most_w, sum(self._range_w(soc, highest, highest)))
        return self._sparing_reserve(soc, own_w, least_w), most_w

    def _call_range_w(
        self, time_s: float, soc: float, own_w: float, hold_s: float = 0
    ) -> tuple[float, float]:
        battery, terms = self.battery, self._bids(time_s)
        if not (terms.up or terms.down):
            return self._shared_range_w(time_s, soc, own_w)
        duration_s = max(self._slot_seconds, hold_s)
        floor_soc = battery.min_soc if self.keeps_reserve else battery.hard_min_soc
        least_w, most_w = power_range_w(battery, soc, duration_s, floor_soc, battery.hard_max_soc)
        return self._sparing_reserve(soc, own_w, least_w), min(most_w, self._room_w)

    def _sparing_reserve(self, soc: float, own_w: float, least_w: float) -> float:
        """No order may slow the refilling of a reserve that an outage has used."""
        is_short = self.keeps_reserve and soc < self.battery.min_soc
        return max(least_w, own_w) if is_short else least_w

    def _bids(self, time_s: float) -> BatteryOffer:
        """The first offer in force that has bids, which need not be the one that shares."""
        return (
            in_force([each for each in self.offers if each.up or each.down], time_s) or _USUAL_OFFER
        )

    def _range_w(self, soc: float, floor_soc: float, ceiling_soc: float) -> tuple[float, float]:
        battery = self.battery
        floor_soc, ceiling_soc = max(floor_soc, battery.min_soc), min(ceiling_soc, battery.max_soc)
        least_w, most_w = power_range_w(battery, soc, self._slot_seconds, floor_soc, ceiling_soc)
        return least_w, min(most_w, self._room_w)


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
