"""A water heater's local rule: own surplus first, then the market's order, then the top-up."""

from collections.abc import Sequence
from typing import Self
from zoneinfo import ZoneInfo

from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.units import watts_from_milliwh

from ..model.heater import Heater
from ..model.kinds import Place
from ..model.local_time import local_day
from ..model.proposals import Proposals, Proposed, in_force_w
from .asset import Asset, Step
from .backlog import MeteredSlot
from .obedience import Commanded, Trust
from .ports import SlotFlows
from .relay import Relay

__all__ = ["HeaterControl"]

_STAYS_ON_SHARE = 0.75  # of a relay heater's power, which the surplus must still cover
_LONGEST_DISTRUST_S = 4 * 3600
_IDLE_TOO_LONG_S = 12 * 3600  # a tank that is merely hot takes heat again sooner


class HeaterControl(Asset):
    """Sets the power of a heater that is empty at local midnight, and full by the next."""

    role, takes_orders = "heater", True

    def __init__(self, heater: Heater, zone: ZoneInfo, slot_seconds: int) -> None:
        self.heater = heater
        self.proposals = Proposals()
        self._planned_w: dict[int, float] = {}  # in this slot and the last
        self._zone = zone
        self._slot_seconds = slot_seconds
        self.day_start_s = self._top_up_s = self._day_end_s = 0.0
        self._stored_milliwh = 0
        self._claimed_w = 0.0
        self._relay = Relay()
        self._unordered_slots: set[int] = (
            set()
        )  # this one or the last, if the relay needed no order
        self._asked = Commanded(slot_seconds)
        self._trust = Trust(slot_seconds, _LONGEST_DISTRUST_S)

    @classmethod
    def build(cls, key: str, place: Place, slot_seconds: int) -> Self:
        return cls(place.assets[key].declared, place.zone, slot_seconds)

    def problem(self, time_s: float) -> str | None:
        if time_s - self._trust.failing_since_s < _IDLE_TOO_LONG_S:
            return None
        return (
            "the heater has ignored its orders for over 12 hours; check its breaker, its "
            "thermostat and its power_kw, or remove it from the community's settings"
        )

    def declines_orders(self, time_s: float) -> bool:
        return not self._trust.holds(time_s)

    def take_proposals(self, proposed: Proposed) -> None:
        self.proposals.setpoints = proposed.spans(self.role)
        self.proposals.offer_limits = proposed.offer_limits(self.role)

    def note_slot(self, flows: SlotFlows, metered: MeteredSlot) -> None:
        start_s, asked = flows.slot * self._slot_seconds, self._asked.milliwh(flows.slot)
        if asked and not flows.estimated:
            room = self.heater.capacity_milliwh - self._stored_milliwh
            self._trust.judge(flows.slot, min(asked, room), flows.heater_milliwh)
        if flows.heater_milliwh:
            self.store(flows.heater_milliwh, start_s)

    def recall(self, today: Sequence[MeteredSlot]) -> None:
        self.start_over()
        for metered in today:
            self.store(metered.heater_milliwh, metered.slot * self._slot_seconds)

    def claim(self, step: Step, order_w: int) -> None:
        self._claimed_w = self._heating_w(step, order_w)
        own_w = min(self._heating_w(step, 0), self._claimed_w) if order_w else self._claimed_w
        if not self.heater.modulating:
            slot = int(step.time_s // self._slot_seconds)
            self._unordered_slots &= {slot - 1, slot}
            self._unordered_slots |= {slot} if own_w else set()
        step.claimed_w += self._claimed_w
        if self._trust.holds(step.time_s):  # or a battery would leave it a surplus that it wastes
            step.own_w += own_w

    def command(self, step: Step) -> None:
        power_w = self._claimed_w if step.loads_on else 0
        self._relay.move(step.time_s, on=power_w > 0)
        self._asked.note(step.time_s, power_w)
        step.devices.set_heater(power_w)

    def remaining_milliwh(self, time_s: float) -> int:
        self._turn_to(time_s)
        return max(self.heater.capacity_milliwh - self._stored_milliwh, 0)

    def start_over(self) -> None:
        """Forget the day and its energy, after a clock has gone back."""
        self._day_end_s = 0

    def store(self, energy_milliwh: int, time_s: float) -> None:
        """Count energy that flowed at this time. That of an earlier day is gone."""
        self._turn_to(time_s)
        if time_s >= self.day_start_s:
            self._stored_milliwh += energy_milliwh

    def setpoint_w(self, time_s: float, surplus_w: float, order_w: float) -> float:
        """The power to command. `surplus_w` is the home's PV less its inflexible demand."""
        full_w = self.heater.power_w
        if not self.remaining_milliwh(time_s):
            return 0
        floor_w = full_w if time_s >= self._top_up_s else 0.0
        if (planned_w := in_force_w(self.proposals.setpoints, time_s)) is not None:
            floor_w = self._bounded_w(planned_w, time_s)
        if self.heater.modulating:
            return min(max(surplus_w, floor_w) + order_w, full_w)
        return full_w if surplus_w >= full_w or floor_w or order_w else 0

    def local_use_milliwh(self, metered: MeteredSlot) -> int:
        """What the heater took in a slot without needing an order."""
        start_s = metered.slot * self._slot_seconds
        heated, own = metered.heater_milliwh, max(metered.surplus_milliwh, 0)
        if metered.slot in self._unordered_slots:
            return heated
        if (planned_w := self._planned_w.get(metered.slot)) is not None:
            own = max(own, round(planned_w * self._slot_seconds / 3.6))
        elif start_s >= self._top_up_s or start_s < self.day_start_s:
            return heated
        return min(heated, own) if self.heater.modulating or heated <= own else 0

    def offer(self, time_s: float, local_use_milliwh: int) -> pb.Offer | None:
        heater, seconds = self.heater, self._slot_seconds
        remaining = self.remaining_milliwh(time_s)
        if heater.modulating:
            unused_w = heater.power_w - watts_from_milliwh(local_use_milliwh, seconds)
            spare_w = min(unused_w, watts_from_milliwh(remaining, seconds))
        else:
            spare_w = 0 if local_use_milliwh else heater.power_w
        if (limit_w := in_force_w(self.proposals.offer_limits, time_s)) is not None:
            spare_w = int(min(spare_w, limit_w)) if heater.modulating or limit_w >= spare_w else 0
        if spare_w <= 0 or not remaining:
            return None
        return pb.Offer(
            spare_w=spare_w, capacity_milliwh=remaining, all_or_nothing=not heater.modulating
        )

    def own_use_milliwh(self, metered: MeteredSlot, surplus_milliwh: int) -> int:
        if more := surplus_milliwh - metered.surplus_milliwh:
            metered = metered._replace(demand_milliwh=metered.demand_milliwh - more)
        return self.local_use_milliwh(metered)

    def load_offer(self, time_s: float, own_use_milliwh: int) -> pb.Offer | None:
        is_resting = not (self.heater.modulating or self._relay.is_on) and self._relay.wait_s(
            time_s
        )
        if is_resting or not self._trust.holds(time_s):
            return None
        return self.offer(time_s, own_use_milliwh)

    def _heating_w(self, step: Step, order_w: int) -> float:
        time_s, surplus_w = step.time_s, step.surplus_w - step.own_w
        power_w = self.setpoint_w(time_s, surplus_w, order_w)
        if not self.heater.modulating:
            power_w = self.heater.power_w * self._relay_closes(time_s, surplus_w, bool(power_w))
        if not power_w:
            return 0
        # Slots may be waiting for another device while the tank fills.
        open_milliwh = step.devices.open_heat_milliwh(int(self.day_start_s // self._slot_seconds))
        return 0 if open_milliwh >= self.remaining_milliwh(step.time_s) else power_w

    def _relay_closes(self, time_s: float, surplus_w: float, is_wanted: bool) -> bool:
        """Whether to be on. It outlasts a dip, and rests between runs unless the day is ending."""
        full_w, wait_s = self.heater.power_w, self._relay.wait_s(time_s)
        if self._relay.is_on:
            return is_wanted or bool(wait_s) or surplus_w >= _STAYS_ON_SHARE * full_w
        later_s = self._day_end_s - time_s - wait_s - self._slot_seconds
        if wait_s and self.remaining_milliwh(time_s) > full_w * later_s / 3.6:
            return bool(self.setpoint_w(time_s, 0, 0))  # the top-up, which no surplus makes flicker
        return is_wanted and not wait_s

    def _bounded_w(self, planned_w: float, time_s: float) -> float:
        """A plan's power. It may put off the top-up only while the tank can still fill."""
        full_w, slot = self.heater.power_w, int(time_s // self._slot_seconds)
        later_s = self._day_end_s - time_s - self._slot_seconds
        last_chance = self.remaining_milliwh(time_s) > full_w * later_s / 3.6
        planned_w = full_w if last_chance else min(planned_w, full_w)
        if not self.heater.modulating:
            planned_w = full_w if planned_w >= full_w / 2 else 0
        self._planned_w = {s: w for s, w in self._planned_w.items() if s == slot - 1}
        self._planned_w[slot] = planned_w
        return planned_w

    def _turn_to(self, time_s: float) -> None:
        if time_s >= self._day_end_s:
            day = local_day(time_s, self._zone)
            self.day_start_s, self._day_end_s = day.start_s, day.end_s
            self._top_up_s = day.at_s(self.heater.top_up_from)
            self._stored_milliwh = 0
