"""Putting verified blocks into the index."""

import sqlite3
from array import array
from collections.abc import Sequence
from pathlib import Path

from deltagrid_chaincode.books import BilledSlot
from deltagrid_chaincode.commitments import COMMITMENTS_KEY
from deltagrid_chaincode.plant import PLANT_KEY
from deltagrid_chaincode.roster import Roster
from deltagrid_chaincode.series import Series
from deltagrid_chaincode.state import BOOKS_KEY, COMMUNITY_KEY
from deltagrid_network.audit.chain import Block
from deltagrid_network.audit.replay import Replay, Step

from ..alone import Alone
from .hours import Flag, MemberHour, PriceHour
from .plant import write_plant
from .schema import connect, split

__all__ = ["ForkError", "IndexWriter"]

_MOST_OPEN_HOURS = 2000


class IndexWriter:
    """Verifies blocks, and writes them to the index.

    Give it every block from the first. It skips those that the index already holds. An index of
    another ledger, or of another history of this one, is emptied first.
    """

    def __init__(self, path: Path) -> None:
        self.replay = Replay()
        self._path = path
        self._connection: sqlite3.Connection = connect(path)
        self._alone: dict[int, Alone] = {}
        self._members: dict[tuple[int, int], MemberHour] = {}
        self._prices: dict[int, PriceHour] = {}
        self._hour_slots = 0
        self._settled_end_slot = 0
        self._pending = False

    def feed(self, block: Block) -> None:
        """Verify and index the next block.

        Raises AuditError, or ForkError after emptying the index. After a ForkError, start again
        with a new writer.
        """
        steps = self.replay.feed(block)
        execute = self._connection.execute
        known = execute("SELECT hash FROM blocks WHERE number = ?", (block.number,)).fetchone()
        if known and known[0] != block.hash:
            self.empty()
            raise ForkError(block.number)
        for step in steps:
            self._take(step, new=not known)
        if not known:
            valid = len(steps) + block.other_transactions
            row = block.number, block.hash, block.size_bytes, valid, block.invalid_transactions
            execute("INSERT INTO blocks VALUES (?, ?, ?, ?, ?)", row)
            self._pending = True
        if len(self._members) > _MOST_OPEN_HOURS:
            self.commit()

    def commit(self) -> None:
        """Show readers what has been fed. Call it only between blocks."""
        if not self._pending:
            return
        execute, slots = self._connection.execute, range(self._hour_slots)
        for (hour, member), flows in self._members.items():
            execute("REPLACE INTO member_hours VALUES (?, ?, ?)", (hour, member, flows.pack()))
            row = hour, member, *split(flows.totals(self._price_hour(hour), slots))
            execute(f"REPLACE INTO totals VALUES ({', '.join('?' * len(row))})", row)
        for hour, prices in self._prices.items():
            execute("REPLACE INTO price_hours VALUES (?, ?)", (hour, prices.pack()))
        for key in (COMMUNITY_KEY, BOOKS_KEY, PLANT_KEY, COMMITMENTS_KEY):
            execute("REPLACE INTO records VALUES (?, ?)", (key, self.replay.state.get(key)))
        self._connection.commit()
        self._members, self._prices, self._pending = {}, {}, False

    @property
    def indexed_blocks(self) -> int:
        return int(self._connection.execute("SELECT count(*) FROM blocks").fetchone()[0])

    def empty(self) -> None:
        self._connection.close()
        self._connection = connect(self._path, empty=True)

    def close(self) -> None:
        self._connection.close()

    def _take(self, step: Step, *, new: bool) -> None:
        block, transaction, outcome = step
        execute, roster, result = self._connection.execute, self.replay.roster, outcome.event.round
        self._hour_slots = 3600 // roster.slot_seconds
        settled_from_slot = self._settled_end_slot or roster.charter.first_slot
        self._settled_end_slot = result.first_unsettled_slot or settled_from_slot
        recorded = [
            (m, series, self._alone_net(roster, m, series)) for m, series in outcome.recorded
        ]
        if not new:
            return
        row = transaction.id, block.number, transaction.function, transaction.payload
        execute("INSERT INTO transactions VALUES (?, ?, ?, ?)", row)
        if not result.number:
            return
        origin = result.number, result.slot, result.leader, block.number, transaction.id
        settled = settled_from_slot, self._settled_end_slot, result.SerializeToString()
        execute("INSERT INTO rounds VALUES (?, ?, ?, ?, ?, ?, ?, ?)", (*origin, *settled))
        for member, series, alone in recorded:
            if series.pv_milliwh:
                reading = member, series.end_slot, series.first_slot, result.number
                execute("INSERT INTO readings VALUES (?, ?, ?, ?)", reading)
                self._record(member, series, alone)
        for billed in outcome.billed:
            self._bill(billed)
        if outcome.plant:
            write_plant(self._connection, outcome.plant, roster.slot_seconds)

    def _alone_net(self, roster: Roster, member: int, series: Series) -> list[int]:
        if member not in self._alone:
            self._alone[member] = Alone(roster, member)
        self._alone[member].roster = roster
        surpluses = map(int.__sub__, series.pv_milliwh, series.demand_milliwh)
        slots = range(series.first_slot, series.end_slot)
        return list(map(self._alone[member].net_milliwh, slots, surpluses))

    def _record(self, member: int, series: Series, alone: Sequence[int]) -> None:
        size, slot = self._hour_slots, series.first_slot
        while slot < series.end_slot:
            hour, start = divmod(slot, size)
            count, done = min(size - start, series.end_slot - slot), slot - series.first_slot
            flows = self._member_hour(hour, member)
            columns = flows.pv, flows.demand, flows.flex, flows.alone
            for column, values in zip(columns, (*series[1:4], alone), strict=True):
                column[start : start + count] = array("q", values[done : done + count])
            flows.flags[start : start + count] = array("q", [Flag.RECORDED]) * count
            slot += count
        for slot in series.estimated_slots:
            self._member_hour(slot // size, member).flags[slot % size] |= Flag.ESTIMATED

    def _bill(self, billed: BilledSlot) -> None:
        hour, place = divmod(billed.slot, self._hour_slots)
        flags = int(Flag.BILLED | Flag.LATE if billed.late else Flag.BILLED)
        if billed.local_micro_per_kwh is not None:
            prices = self._price_hour(hour)
            prices.buy[place], prices.sell[place] = billed[1:3]
            prices.local[place] = billed.local_micro_per_kwh
        for member, local_milliwh in zip(billed.members, billed.local_milliwh, strict=True):
            flows = self._members.get((hour, member)) or self._member_hour(hour, member)
            flows.local[place] = local_milliwh
            flows.flags[place] |= flags

    def _member_hour(self, hour: int, member: int) -> MemberHour:
        if (hour, member) not in self._members:
            query = "SELECT slots FROM member_hours WHERE hour = ? AND member = ?"
            stored = self._connection.execute(query, (hour, member)).fetchone() or ()
            self._members[hour, member] = MemberHour(self._hour_slots, *stored)
        return self._members[hour, member]

    def _price_hour(self, hour: int) -> PriceHour:
        if hour not in self._prices:
            query = "SELECT slots FROM price_hours WHERE hour = ?"
            stored = self._connection.execute(query, (hour,)).fetchone() or ()
            self._prices[hour] = PriceHour(self._hour_slots, *stored)
        return self._prices[hour]


class ForkError(Exception):
    """The ledger's block of this number is not the one that was indexed."""
