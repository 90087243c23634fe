"""Putting verified blocks into the index."""

import sqlite3
from array import array
from collections.abc import Callable, Iterator
from pathlib import Path

from deltagrid_chaincode.books import BilledSlot
from deltagrid_chaincode.series import Series
from deltagrid_network.audit.chain import Block, Bookmark
from deltagrid_network.audit.replay import Replay, Step

from ...model.battery import clamp
from ..savings import Savings
from .checkpoint import Checkpoint, StoredIds, read_checkpoint, write_checkpoint
from .checksums import checksum
from .corrections import CorrectionRow, write_correction
from .hours import Flag, MemberHour, PriceHour
from .plant import write_plant
from .schema import connect, split

__all__ = ["ForkError", "IndexWriter"]

_MOST_OPEN_HOURS = 1000
_MOST_PICO = 2**63 - 1  # only an absurd price brings a slot's estimate near it


class IndexWriter:
    """Verifies blocks, and writes them to the index.

    It goes on after the index's last block, and skips blocks that the index already holds. An index
    of another ledger, or of another history of this one, is emptied when such a block shows that.
    """

    def __init__(self, path: Path, *, is_ours: bool = False) -> None:
        self._path = path
        self._changed_keys: set[str] = set()
        self._connection: sqlite3.Connection = connect(path, is_ours=is_ours)
        try:
            self._load()
        except BaseException:
            self.close()
            raise

    def feed(self, block: Block) -> None:
        """Verify and index the next block.

        Raises AuditError, or ForkError after emptying the index. After a ForkError, start again
        from the first block.
        """
        execute = self._connection.execute
        if block.number < self.replay.blocks:
            known = execute("SELECT hash FROM blocks WHERE number = ?", (block.number,)).fetchone()
            if known == (block.hash,):
                return
            self.empty()
            raise ForkError(block.number)
        steps = self.replay.feed(block)
        for step in steps:
            self._take(step)
        valid = len(steps) + block.other_transactions
        row = block.number, block.hash, block.size_bytes, valid, block.invalid_transactions
        execute("INSERT INTO blocks VALUES (?, ?, ?, ?, ?)", row)
        self._connection.executemany(
            "INSERT INTO passed_over VALUES (?, ?, ?, ?)", block.passed_over
        )
        self._pending = True
        if len(self._members) > _MOST_OPEN_HOURS:
            self._write_hours()

    def commit(self, bookmark: Callable[[], Bookmark] | None = None) -> None:
        """Show readers what has been fed. Call it only between blocks.

        Only with the chain's `bookmark` can a Follower go on from here.
        """
        if not self._pending:
            return
        self._write_hours()
        self.bookmark = bookmark() if bookmark else None
        checkpoint = Checkpoint(self.replay, self.bookmark, self._savings.saved())
        write_checkpoint(self._connection, checkpoint, self._changed_keys)
        self._connection.commit()
        self._changed_keys, self._pending = set(), False

    @property
    def indexed_blocks(self) -> int:
        return self.replay.blocks

    def is_stale(self) -> bool:
        """Whether another program has written or removed the index since this one opened it."""
        return not self._path.exists() or self._stamp != self._read_stamp()

    def empty(self) -> None:
        self._connection.close()
        self._connection = connect(self._path, empty=True)
        self._load()

    def close(self) -> None:
        self._connection.close()

    def _load(self) -> None:
        self.replay, self.bookmark = Replay(), None
        self.used_ids = StoredIds(self._connection)
        self._savings = Savings()
        self._members: dict[tuple[int, int], MemberHour] = {}
        self._prices: dict[int, PriceHour] = {}
        self._changed_keys = set()
        self._hour_slots = self._settled_end_slot = 0
        self._pending = False
        self._stamp = self._read_stamp()
        if checkpoint := read_checkpoint(self._connection):
            self.replay, self.bookmark, savings = checkpoint
            if self.replay.records:
                self._savings.restore(self.replay.roster, savings)
                self._settled_end_slot = self.replay.last_round.first_unsettled_slot

    def _read_stamp(self) -> tuple[int, int]:
        version = self._connection.execute("PRAGMA data_version").fetchone()[0]
        return self._path.stat().st_ino, version

    def _write_hours(self) -> None:
        execute, slots = self._connection.execute, range(self._hour_slots)
        for (hour, member), flows in self._members.items():
            execute("REPLACE INTO member_hours VALUES (?, ?, ?)", (hour, member, flows.pack()))
            amounts = split(flows.totals(self._price_hour(hour), slots))
            row = hour, member, *amounts, checksum([hour, *amounts])
            execute(f"REPLACE INTO totals VALUES ({', '.join('?' * len(row))})", row)
        for hour, prices in self._prices.items():
            execute("REPLACE INTO price_hours VALUES (?, ?)", (hour, prices.pack()))
        self._members, self._prices = {}, {}

    def _take(self, step: Step) -> None:
        block, transaction, outcome = step
        roster = self.replay.roster
        self._hour_slots = 3600 // roster.slot_seconds
        self._savings.follow(roster)
        self._changed_keys.update(transaction.writes)
        row = transaction.id, block.number, transaction.function, transaction.payload
        self._connection.execute("INSERT INTO transactions VALUES (?, ?, ?, ?)", row)
        if outcome.event.round.number:
            self._take_round(step)
        for entry in outcome.corrections:
            shifted_pico = self._savings.correct(entry, self._billed_flows)
            write_correction(self._connection, CorrectionRow(entry, transaction.id, shifted_pico))

    def _take_round(self, step: Step) -> None:
        block, transaction, outcome = step
        execute, roster, result = self._connection.execute, self.replay.roster, outcome.event.round
        settled_from_slot = self._settled_end_slot or roster.charter.first_slot
        self._settled_end_slot = result.first_unsettled_slot or settled_from_slot
        origin = result.number, result.slot, result.leader, block.number, transaction.id
        settled = settled_from_slot, self._settled_end_slot, result.SerializeToString()
        execute("INSERT INTO rounds VALUES (?, ?, ?, ?, ?, ?, ?, ?)", (*origin, *settled))
        for member, series in outcome.recorded:
            if series.pv_milliwh:
                reading = member, series.end_slot, series.first_slot, result.number
                execute("INSERT INTO readings VALUES (?, ?, ?, ?)", reading)
                self._record(member, series)
        for billed in outcome.billed:
            self._bill(billed)
        if outcome.plant:
            write_plant(self._connection, outcome.plant, roster.slot_seconds)

    def _billed_flows(
        self, member: int, first_slot: int
    ) -> Iterator[tuple[int, int, int, int, int]]:
        size = self._hour_slots
        for hour in range(first_slot // size, self._settled_end_slot // size + 1):
            self._write_hours()  # so that a long history is never in memory at once
            flows, prices = self._member_hour(hour, member), self._price_hour(hour)
            self._members, self._prices = {}, {}
            for place in range(max(first_slot - hour * size, 0), size):
                if flows.flags[place] & Flag.BILLED.value:
                    energy = flows.pv[place] - flows.demand[place], flows.flex[place]
                    yield hour * size + place, *energy, prices.buy[place], prices.sell[place]

    def _record(self, member: int, series: Series) -> None:
        size, slot = self._hour_slots, series.first_slot
        while slot < series.end_slot:
            hour, start = divmod(slot, size)
            count, done = min(size - start, series.end_slot - slot), slot - series.first_slot
            flows = self._member_hour(hour, member)
            columns = flows.pv, flows.demand, flows.flex
            for column, values in zip(columns, series[1:4], strict=True):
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
        savings, (slot, buy, sell) = self._savings, billed[:3]
        for member, net, local_milliwh in zip(*billed[4:], strict=True):
            flows = self._members.get((hour, member)) or self._member_hour(hour, member)
            flows.local[place] = local_milliwh
            flows.flags[place] |= flags
            flex = flows.flex[place]
            if shifting := savings.members.get(member):
                if saved := savings.saved_pico(member, slot, net + flex, flex, buy, sell):
                    flows.shifted[place] = clamp(saved, -_MOST_PICO, _MOST_PICO)
                flows.alone[place] = shifting.rule_net_milliwh
            else:
                flows.alone[place] = net + flex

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
