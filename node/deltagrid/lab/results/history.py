"""A whole ledger's flows, prices and rounds, slot by slot."""

from array import array
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from deltagrid_chaincode.books import BilledSlot
from deltagrid_chaincode.queries import cause_name
from deltagrid_chaincode.revenue import Share
from deltagrid_chaincode.roster import Roster
from deltagrid_network.audit.chain import ResumableChain
from deltagrid_network.audit.replay import Replay
from deltagrid_network.audit.statement import Statement

from ...books.alone import grid_cost_pico
from ...books.index.plant import PlantRow
from ...books.savings import Savings
from ...books.statements.corrections import correction_lines
from ...web.report.data import RoundMark
from .months import Months

__all__ = ["Flows", "History"]


def _integers() -> "array[int]":
    return array("q")


@dataclass
class Flows:
    """One member's recorded slots, from the one in which it joined."""

    pv_milliwh: "array[int]" = field(default_factory=_integers)
    demand_milliwh: "array[int]" = field(default_factory=_integers)
    flex_milliwh: "array[int]" = field(default_factory=_integers)


class History:
    """The contents of a ledger, with prices from the charter's first slot on.

    Raises AuditError unless the ledger verifies.
    """

    def __init__(self, ledger_path: Path | ResumableChain) -> None:
        self.replay = Replay()
        self.statement = Statement()
        self.flows: defaultdict[int, Flows] = defaultdict(Flows)
        self.buy_micro_per_kwh = _integers()
        self.sell_micro_per_kwh = _integers()
        self.local_micro_per_kwh = _integers()
        self.traded_milliwh = _integers()
        self.plant_rows: list[PlantRow] = []
        self.shares = defaultdict[int, Share](Share)
        self.months = Months()
        results = []
        for _, _, outcome in self.replay.run(ledger_path):
            self.statement.add(outcome)
            for member, series in outcome.recorded:
                flows = self.flows[member]
                flows.pv_milliwh.extend(series.pv_milliwh)
                flows.demand_milliwh.extend(series.demand_milliwh)
                flows.flex_milliwh.extend(series.flex_milliwh)
            for billed in outcome.billed:
                self._add_settlement(billed)
                self.months.add(billed, self.replay.roster)
            self.plant_rows += map(PlantRow.of, outcome.plant)
            for member, share in (each for entry in outcome.plant for each in entry.shares.items()):
                self.shares[member].add(share)
            if (result := outcome.event.round).number:
                results.append((result.slot, result.leader, result.cause))
        self.roster = roster = self.replay.roster
        self.rounds = [
            RoundMark(slot * roster.slot_seconds, roster.member_ids[leader], cause_name(cause))
            for slot, leader, cause in results
        ]
        self.unshared_pico: list[int] = []
        self.alone_pico: list[int] = []
        self._add_baselines(roster)
        self.corrections = correction_lines(self.statement.corrections)

    def recorded_slots(self, member: int) -> range:
        joined = self.roster.join_slots[member]
        return range(joined, joined + len(self.flows[member].pv_milliwh))

    def _add_baselines(self, roster: Roster) -> None:
        """Work out each member's `unshared_pico` and `alone_pico`, with all corrections."""
        savings = Savings()
        savings.follow(roster)
        for entry in self.statement.corrections:
            savings.correct(entry, lambda *_: ())  # before any slot, so it only notes the prices
        for member in range(len(roster)):
            unshared = sum(
                grid_cost_pico(surplus - flex, buy, sell)
                for _, surplus, flex, buy, sell in self._billed_flows(member)
            )
            changes = (entry.changes.get(member) for entry in self.statement.corrections)
            unshared += sum(change.unshared_pico for change in changes if change)
            rows = self._billed_flows(member) if member in savings.members else ()
            self.unshared_pico.append(unshared)
            self.alone_pico.append(unshared + sum(savings.saved_pico(member, *r) for r in rows))

    def _billed_flows(self, member: int) -> Iterator[tuple[int, int, int, int, int]]:
        flows, slots = self.flows[member], self.recorded_slots(member)
        start = slots.start - self.roster.charter.first_slot
        surpluses = map(int.__sub__, flows.pv_milliwh, flows.demand_milliwh)
        buy, sell = self.buy_micro_per_kwh[start:], self.sell_micro_per_kwh[start:]
        return zip(slots, surpluses, flows.flex_milliwh, buy, sell, strict=False)

    def _add_settlement(self, billed: BilledSlot) -> None:
        if billed.local_micro_per_kwh is not None:
            self.buy_micro_per_kwh.append(billed.buy_micro_per_kwh)
            self.sell_micro_per_kwh.append(billed.sell_micro_per_kwh)
            self.local_micro_per_kwh.append(billed.local_micro_per_kwh)
            self.traded_milliwh.append(sum(map(abs, billed.local_milliwh)) // 2)
