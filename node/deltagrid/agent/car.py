"""A car's local rule: own surplus, then the market's order, then a plan, and last the top-up."""

import math
import zlib
from collections.abc import Sequence
from typing import Self

from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.units import MILLIWH_PER_KWH, PriceInterval

from ..model.car import MOST_STAGGER_S, Car
from ..model.kinds import Place
from ..model.measurement import Measurement
from ..model.proposals import Proposed, Span, in_force_w
from ..model.times import local_text
from .asset import Asset, Step
from .backlog import MeteredSlot
from .car_deadline import Deadline
from .car_fuse import Fuse
from .car_need import Need
from .car_pilot import Lasting, Pilot
from .obedience import Commanded, Trust
from .own_sun import OwnSun
from .ports import Devices, SlotFlows

__all__ = ["CarControl"]

_IDLE_W = 200  # a car that takes less is not charging
_TRIAL_S = 90  # until a car shows all that it will take
_LONGEST_PASS_S = 120  # a control that runs less often would make a trial too dear
_BLIND_S = 300  # without a meter, before the deadline counts on 6 A only
_REST_S = 360  # that one pause costs
_LONGEST_DISTRUST_S = 3600
_NOTICE_S = 12 * 3600
_NOTICED_MILLIWH = 50_000


class CarControl(Asset):
    """Sets the power of a car: nothing, or from 6 A up to what the home's fuse leaves."""

    role, takes_orders, needs_prices, comes_and_goes = "car", True, True, True
    problem_kind, recalls_s = "car-not-charged", 2 * 86_400

    def __init__(self, car: Car, place: Place, slot_seconds: int) -> None:
        self.car = car
        self._place, self._slot_seconds = place, slot_seconds
        # Each home waits its own time, so that a street's cars do not start together.
        self._stagger_s = zlib.crc32(place.name.encode()) % MOST_STAGGER_S
        self._fuse = Fuse(car, leads_battery="battery" in place.assets)
        self._pilot = Pilot(car)
        self._sun = OwnSun(slot_seconds)
        self._plan: Sequence[Span] = ()
        self._offer_limits: Sequence[Span] = ()
        self._own, self._asked = Commanded(slot_seconds), Commanded(slot_seconds)
        self._trust = Trust(slot_seconds, _LONGEST_DISTRUST_S)
        self._planned, self._untried, self._allowed = Lasting(), Lasting(), Lasting()
        self._blind, self._unheard = Lasting(), Lasting()
        self._is_plugged: bool | None = None
        self._was_cut_off: bool | None = None  # when it last charged; None if that was not seen
        self._is_measured = False
        self._power_w = self._limit_w = self._measured_w = self._own_w = 0.0
        self._seen_s = self._passed_s = -math.inf
        self._missed = -math.inf, 0  # a departure, and what the car lacked then
        self.recall(())

    @classmethod
    def build(cls, key: str, place: Place, slot_seconds: int) -> Self:
        return cls(place.assets[key], place, slot_seconds)

    def recall(self, today: Sequence[MeteredSlot]) -> None:
        place, seconds = self._place, self._slot_seconds
        self._need = Need(self.car, place.zone, seconds)
        self._deadline = Deadline(self.car, place.assets.get("heater"), place.zone, seconds)
        self._sun.forget()
        self._departure_s, self._left_milliwh = -math.inf, 0
        self._is_topping_up = False
        for metered in today:
            self._count(metered)

    def note_slot(self, flows: SlotFlows, metered: MeteredSlot) -> None:
        self._count(metered)
        if not flows.estimated:  # only a car that takes next to nothing fails; a slow one does not
            asked = min(self._asked.milliwh(flows.slot), round(_IDLE_W * self._slot_seconds / 1.8))
            self._trust.judge(flows.slot, asked, flows.others_milliwh.get(self.role, 0))

    def take_proposals(self, proposed: Proposed) -> None:
        self._plan = proposed.spans(self.role)
        self._offer_limits = proposed.offer_limits(self.role)

    def take_prices(self, prices: Sequence[PriceInterval]) -> None:
        self._sun.prices = prices

    def observe(self, time_s: float, devices: Devices) -> None:
        measured, need = devices.measurement(self.role) or Measurement(), self._need
        self._measured_w = max(measured.power_w or 0, 0)
        self._is_measured = measured.power_w is not None
        from_s = max(self._seen_s, time_s - _LONGEST_PASS_S)
        need.note_power(self._departure_s, from_s, time_s, self._measured_w)
        if time_s >= self._departure_s:
            if self._is_topping_up and not self._is_full():
                self._missed = self._departure_s, need.left_milliwh(self._departure_s)
            self._departure_s = self.car.departure_s(time_s, self._place.zone)
            self._deadline.shown_w, self._is_topping_up, need.gone_s = None, False, math.inf
        if measured.ready and self._is_plugged is False:  # it may be another car
            self._trust = Trust(self._slot_seconds, _LONGEST_DISTRUST_S)
            self._deadline.shown_w, self._is_topping_up, self._was_cut_off = None, False, None
        if measured.ready is not None:  # a wallbox that is silent for a while has kept its car
            self._is_plugged = measured.ready
        if self._is_plugged is False:
            need.gone_s = min(need.gone_s, time_s)
        self._seen_s, self._left_milliwh = time_s, need.left_milliwh(self._departure_s)

    def corrected(self, measured: Measurement) -> Measurement:
        """With the share of the day's need that it has had, in place of the battery's charge."""
        return measured._replace(state_of_charge=1 - self._left_milliwh / self.car.need_milliwh)

    def claim(self, step: Step, order_w: int) -> None:
        # Without the wallbox's power, the car's part of the meter's figure is not known.
        time_s, power = step.time_s, step.power if self._is_measured else None
        self._blind.note(time_s, is_so=power is None)
        if power:
            self._limit_w = self._fuse.limit_w(step, power, self._measured_w)
        else:  # the least current, and only if even the busiest hour would leave room for it
            room_w = self.car.room_w(self._deadline.peak_w + step.claimed_w)
            self._limit_w = min(self.car.usable_w(room_w), self.car.least_w)
        self._watch(time_s)
        is_overdue = self._need.is_overdue(self._departure_s)
        wanted_w = own_w = 0.0
        # A wallbox that has never been heard may have a car, but it first gets time to connect.
        self._unheard.note(time_s, is_so=self._is_plugged is None)
        is_there = self._is_plugged or self._unheard.held_s >= _BLIND_S
        if is_there and (self._left_milliwh or is_overdue):
            floor_w, is_late = self._floor_w(time_s, is_overdue)
            sun_w = max(step.surplus_w - step.own_w, 0) if power else 0
            if not self._trust.holds(time_s):
                sun_w = order_w = 0
            wanted_w = self._pilot.wanted_w(time_s, floor_w, sun_w, order_w, is_late=is_late)
            own_w = max(floor_w, self.car.usable_w(sun_w)) if order_w else wanted_w
        self._power_w = min(wanted_w, self._limit_w)
        self._own_w = min(own_w, self._power_w)
        step.claimed_w += self._power_w
        if self._trust.holds(time_s):  # a full car leaves the surplus and the fuse to a battery
            step.own_w += self._own_w
            if wanted_w and power:
                is_cut = self._power_w < wanted_w
                step.room_w = 0 if is_cut else self._fuse.battery_room_w(self._power_w)

    def command(self, step: Step) -> None:
        time_s, power_w = step.time_s, self._power_w if step.loads_on else 0
        if self._pilot.is_on and self._measured_w >= _IDLE_W:
            self._was_cut_off = not power_w
        elif self._pilot.is_on and not (self._is_measured or self._refuses):
            self._was_cut_off = True  # by a fault of the wallbox, for all that is known
        self._pilot.note_order(time_s, power_w)
        self._fuse.note_order(time_s, power_w)
        self._asked.note(time_s, power_w)
        self._own.note(time_s, min(self._own_w, power_w))
        step.devices.command(self.role, power_w)  # never a release: most boxes then give full power

    def own_use_milliwh(self, metered: MeteredSlot, surplus_milliwh: int) -> int:
        ordered = self._asked.milliwh(metered.slot) - self._own.milliwh(metered.slot)
        taken = metered.others_milliwh.get(self.role, 0)
        return min(taken, self._own.milliwh(metered.slot)) if ordered > 0 else taken

    def load_offer(self, time_s: float, own_use_milliwh: int) -> pb.Offer | None:
        car, pilot = self.car, self._pilot
        is_free = self._is_plugged and self._left_milliwh and not self._is_topping_up
        if not (is_free and self._limit_w) or self._refuses or pilot.rests(time_s):
            return None
        lacking_milliwh, limit_w = self._left_milliwh, in_force_w(self._offer_limits, time_s)
        if limit_w is None and in_force_w(self._plan, time_s) is None:  # no plugin judges the price
            top_up_s = self._top_up_s(time_s)
            if self._sun.is_dearer(time_s, top_up_s, 3.6 * lacking_milliwh / self._limit_w):
                return None
            lacking_milliwh -= self._sun.expected_milliwh(time_s, top_up_s)
        # A stopped car can use no less than 6 A, and must not be granted a part of that.
        own_w = own_use_milliwh * 3.6 / self._slot_seconds
        spare_w = int(self._limit_w - own_w) if pilot.is_on else car.least_w
        if limit_w is not None and limit_w < spare_w:
            spare_w = int(limit_w) * pilot.is_on
        if min(spare_w, lacking_milliwh) <= 0:
            return None
        return pb.Offer(
            spare_w=spare_w, capacity_milliwh=lacking_milliwh, all_or_nothing=not pilot.is_on
        )

    def describe(self, time_s: float) -> str | None:
        if self._is_plugged is None:
            return None
        need_kwh = _kwh(self.car.need_milliwh).removesuffix(".0")
        had = f"{_kwh(self.car.need_milliwh - self._left_milliwh)} of {need_kwh} kWh"
        if not self._is_plugged:
            state = "Not plugged in"
        elif not self._left_milliwh:
            state = "Charged"
        elif self._refuses:
            state = "Has not gone on charging" if self._was_cut_off else "Full, or takes no power"
        elif self._pilot.is_on:
            state = "Charging"
        else:
            state = "Waiting" if self._limit_w else "Waiting for room under the fuse"
        return f"{state}: {had} for {self.car.departure:%H:%M}"

    def problem(self, time_s: float) -> str | None:
        missed_s, lacked_milliwh = self._missed
        advice = "plug it in earlier, or check the wallbox, the grid meter, need_kwh and fuse_a"
        if self._is_plugged and self._is_topping_up and self._left_milliwh and not self._is_full():
            if self._refuses and self._was_cut_off:
                return (
                    "the car has not gone on charging after a pause; some cars fall asleep, so "
                    "unlock it or plug it in again, and check the wallbox"
                )
            if self._refuses:
                return (
                    "the car has taken no energy; unless it is full, check its own charging timer "
                    "and whether the wallbox waits for a card"
                )
            most_w = math.inf if not self._blind.held_s else self._limit_w
            left_s = self._departure_s - time_s
            short = self._deadline.out_of_reach_milliwh(self._left_milliwh, left_s, most_w)
            if short >= _NOTICED_MILLIWH:
                when = f"{self.car.departure:%H:%M}"
                return f"the car is set to lack about {_kwh(short)} kWh at {when}; {advice}"
        if lacked_milliwh >= _NOTICED_MILLIWH and 0 <= time_s - missed_s < _NOTICE_S:
            when = local_text(int(missed_s), self._place.zone)
            return f"the car lacked {_kwh(lacked_milliwh)} kWh at its departure, {when}; {advice}"
        return None

    @property
    def _refuses(self) -> bool:
        """Whether it took next to nothing when it was last allowed to charge."""
        return self._trust.failing_since_s < math.inf

    def _count(self, metered: MeteredSlot) -> None:
        self._need.note_slot(metered.slot, metered.others_milliwh.get(self.role, 0))
        self._deadline.note_demand(metered.slot, metered.demand_milliwh)
        left_milliwh = metered.pv_milliwh - metered.demand_milliwh - metered.heater_milliwh
        if usable_w := self.car.usable_w(left_milliwh * 3.6 / self._slot_seconds):
            self._sun.note_usable(metered.slot, round(usable_w * self._slot_seconds / 3.6))

    def _is_full(self) -> bool:
        """A wallbox cannot say so. But a car that stopped by itself is full, until it leaves.

        One that was cut off while it charged cannot have become full in the pause.
        """
        if self._was_cut_off is not None:
            return self._refuses and not self._was_cut_off
        has_charged = self.car.need_milliwh - self._left_milliwh >= _NOTICED_MILLIWH
        return has_charged and self._refuses

    def _watch(self, time_s: float) -> None:
        """Learn how fast the car charges, and note how long a trial or a plan has been due."""
        ordered_w, is_there = self._pilot.ordered_w, bool(self._is_plugged)
        self._allowed.note(time_s, is_so=0 < ordered_w >= self._deadline.fuse_pace_w)
        if self._allowed.held_s >= _TRIAL_S and not self._blind.held_s:
            is_charging = self._measured_w >= _IDLE_W
            self._deadline.shown_w = self._measured_w if is_charging else self.car.power_w
        can_try = is_there and time_s - self._passed_s <= _LONGEST_PASS_S and not self._blind.held_s
        self._untried.note(time_s, is_so=can_try and self._deadline.shown_w is None)
        self._planned.note(time_s, is_so=is_there and bool(in_force_w(self._plan, time_s)))
        self._passed_s = time_s

    def _top_up_s(self, time_s: float, most_w: float = math.inf) -> float:
        lead_s = self._deadline.pace(time_s, self._departure_s, most_w).lead_s(self._left_milliwh)
        return max(self._departure_s - lead_s - self._stagger_s - self._slot_seconds, time_s)

    def _floor_w(self, time_s: float, is_overdue: bool) -> tuple[float, bool]:
        """The power that it takes from any source, and whether it has no time at all to lose."""
        car, deadline = self.car, self._deadline
        planned_w = in_force_w(self._plan, time_s) or 0
        # Once begun, the top-up runs to its end, so that its margin is kept for a slow finish.
        self._is_topping_up |= self._top_up_s(time_s) <= time_s
        is_slowed = self._blind.held_s >= _BLIND_S and self._top_up_s(time_s, car.least_w) <= time_s
        if is_overdue or is_slowed or self._is_topping_up:
            pace, left_s = deadline.pace(time_s, self._departure_s), self._departure_s - time_s
            sure_milliwh = pace.power_w * (left_s - _REST_S) / 3.6 - pace.lost_milliwh
            return car.power_w, is_overdue or self._left_milliwh > sure_milliwh
        if self._untried.held_s > self._stagger_s and self._limit_w >= deadline.fuse_pace_w:
            return car.power_w, False  # a short trial shows how fast this car really charges
        if planned_w and (self._pilot.is_on or self._planned.held_s >= self._stagger_s):
            return min(max(planned_w, car.least_w), car.power_w), False
        return 0, False


def _kwh(milliwh: float) -> str:
    return f"{milliwh / MILLIWH_PER_KWH:.1f}"
