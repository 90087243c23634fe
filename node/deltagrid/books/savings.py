"""The estimate of what shifting saved each member, through a ledger's slots and corrections."""

from collections.abc import Callable, Iterable
from typing import Any
from zoneinfo import ZoneInfo

from deltagrid_chaincode.books import BookedCorrection
from deltagrid_chaincode.roster import NEVER, Roster
from deltagrid_chaincode.units import PriceInterval

from ..model.local_time import local_day
from .shifting import Shifting

__all__ = ["BilledFlows", "Savings"]

# A member's billed slots from a given one on. Each has its number, the member's PV less demand and
# its flex in mWh, and the posted buy and sell prices.
BilledFlows = Callable[[int, int], Iterable[tuple[int, int, int, int, int]]]


class Savings:
    """Follows every member that has declared a heater or a battery. Others shift nothing."""

    def __init__(self) -> None:
        self.members: dict[int, Shifting] = {}
        self._roster: Roster | None = None
        self._price_changes: list[PriceInterval] = []

    def follow(self, roster: Roster) -> None:
        """Take the present roster, which may have more members or batteries than the last."""
        if roster is self._roster:
            return
        self._roster = roster
        for member, equipment in enumerate(roster.equipment):
            if member in self.members:
                self.members[member].alone.roster = roster
            elif equipment.HasField("heater") or _ever_has_battery(roster, member):
                self.members[member] = Shifting(roster, member)

    def saved_pico(
        self, member: int, slot: int, surplus_milliwh: int, flex_milliwh: int, buy: int, sell: int
    ) -> int:
        """What a followed member's next billed slot adds. The prices are the posted ones."""
        for change in self._price_changes:
            if change.first_slot <= slot < change.end_slot:
                buy, sell = buy + change.buy_micro_per_kwh, sell + change.sell_micro_per_kwh
        return self.members[member].saved_pico(slot, surplus_milliwh, flex_milliwh, buy, sell)

    def correct(self, correction: BookedCorrection, flows: BilledFlows) -> dict[int, int]:
        """What a correction adds for each member: the right prices' saving less the wrong ones'."""
        if not correction.price_changes:
            return {}
        wrong = {member: self._run_again(member, correction, flows) for member in self.members}
        self._price_changes += correction.price_changes
        return {m: self._run_again(m, correction, flows) - pico for m, pico in wrong.items()}

    def saved(self) -> list[Any]:
        """Its whole state, fit for JSON."""
        return [self._price_changes, [[m, each.saved()] for m, each in self.members.items()]]

    def restore(self, roster: Roster, saved: list[Any]) -> None:
        self.follow(roster)
        self._price_changes = list(map(PriceInterval._make, saved[0]))
        for member, state in saved[1]:
            self.members[member].restore(state)

    def _run_again(self, member: int, correction: BookedCorrection, flows: BilledFlows) -> int:
        alone = self.members[member].alone
        roster, first_slot = alone.roster, alone.roster.join_slots[member]
        if not _ever_has_battery(roster, member):  # a heater remembers only its day
            seconds, zone = roster.slot_seconds, ZoneInfo(roster.charter.timezone)
            # An absent member stopped on an earlier day, and goes on from there when it returns.
            day = local_day(min(correction.first_slot, alone.last_slot or NEVER) * seconds, zone)
            first_slot = max(first_slot, int(day.start_s // seconds))
        self.members[member] = Shifting(roster, member)
        return sum(self.saved_pico(member, *row) for row in flows(member, first_slot))


def _ever_has_battery(roster: Roster, member: int) -> bool:
    return bool(roster.battery(member, 0).power_w) or roster.battery_end_slot(member, 0) != NEVER
