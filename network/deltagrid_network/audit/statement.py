"""Members' totals, summed from a replay."""

from collections import defaultdict
from dataclasses import dataclass, field

from deltagrid_chaincode.books import Account, BookedCorrection
from deltagrid_chaincode.contract import Outcome
from deltagrid_chaincode.roster import first_unrecorded_slot
from deltagrid_chaincode.units import MILLIWH_PER_KWH, decimal_text

from .replay import Replay

__all__ = ["Statement"]


@dataclass
class Statement:
    """Each member's totals over the whole of a ledger."""

    accounts: defaultdict[int, Account] = field(default_factory=lambda: defaultdict(Account))
    _metered_milliwh: defaultdict[int, int] = field(default_factory=lambda: defaultdict(int))
    corrections: list[BookedCorrection] = field(default_factory=list)  # the accounts include them

    def add(self, outcome: Outcome) -> None:
        for member, series in outcome.recorded:
            self.accounts[member].record(series)
            flows = zip(series.pv_milliwh, series.demand_milliwh, series.flex_milliwh, strict=True)
            self._metered_milliwh[member] += sum(abs(pv - use - flex) for pv, use, flex in flows)
        for billed in outcome.billed:
            billed.post_to(self.accounts)
        for correction in outcome.corrections:
            correction.post_to(self.accounts)
            self.corrections.append(correction)

    def waiting_milliwh(self, member: int) -> int:
        """Recorded energy, imported or exported, that has not been billed yet."""
        account = self.accounts[member]
        bought = account.local_bought_milliwh + account.grid_bought_milliwh
        sold = account.local_sold_milliwh + account.grid_sold_milliwh
        return self._metered_milliwh[member] - bought - sold

    def unreported_slots(self, member: int, replay: Replay) -> int:
        """Slots that settled without this member, and for which it has not been billed yet."""
        roster, last = replay.roster, replay.last_round
        first_slot = first_unrecorded_slot(roster, last, member)
        end_slot = min(roster.leave_slots[member], last.first_unsettled_slot)
        return max(end_slot - first_slot, 0)

    def line(self, member: int, replay: Replay) -> dict[str, str]:
        """A member's totals as exact decimals, in the currency and in kWh."""
        return self.accounts[member].as_text() | {
            "waiting_kwh": decimal_text(self.waiting_milliwh(member), MILLIWH_PER_KWH),
            "unreported_slots": str(self.unreported_slots(member, replay)),
        }
