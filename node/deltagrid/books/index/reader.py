"""Questions that the index answers without reading the ledger."""

import sqlite3
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.commitments import COMMITMENTS_KEY
from deltagrid_chaincode.plant import PLANT_KEY
from deltagrid_chaincode.revenue import Share
from deltagrid_chaincode.roster import Roster, first_unrecorded_slot
from deltagrid_chaincode.state import BOOKS_KEY, COMMUNITY_KEY
from deltagrid_network.audit.chain import PassedOver

from .checksums import DamagedIndexError, check_sums
from .corrections import CorrectionRow, read_corrections
from .hours import Flag, MemberHour, PriceHour, Totals
from .plant import PlantRow, read_rows, read_shares, whole_quarters
from .schema import SUMS, connect_to_read, totals_from_sums

__all__ = [
    "BlockRow",
    "Index",
    "MemberSlot",
    "NotIndexedError",
    "RoundRow",
    "SlotPrices",
    "TransactionRow",
    "open_index",
]


class NotIndexedError(Exception):
    """No block that founds a community has been verified yet."""


class BlockRow(NamedTuple):
    """A block, with its counts of valid and invalid transactions."""

    number: int
    hash: bytes
    size_bytes: int
    valid: int
    invalid: int


class TransactionRow(NamedTuple):
    """One of the contract's valid transactions."""

    id: str
    block: int
    function: str
    payload: bytes  # a Signed, as its members signed it


class RoundRow(NamedTuple):
    """A round's result, where the ledger holds it, and the slots that it settled."""

    block: int
    transaction_id: str
    settled_slots: range
    result: pb.RoundResult


class SlotPrices(NamedTuple):
    """The grid's prices and the local price of a settled slot."""

    slot: int
    buy_micro_per_kwh: int
    sell_micro_per_kwh: int
    local_micro_per_kwh: int


class MemberSlot(NamedTuple):
    """One member's energy in one recorded slot."""

    slot: int
    member: int
    pv_milliwh: int
    demand_milliwh: int
    flex_milliwh: int
    local_milliwh: int  # bought from neighbours; negative when sold
    flags: Flag


@contextmanager
def open_index(path: Path) -> Iterator["Index"]:
    """Open one consistent view of the index, whatever is indexed meanwhile.

    This is cheap enough to do for each request.
    """
    if not (connection := connect_to_read(path)):
        raise NotIndexedError
    with closing(connection):
        yield Index(connection)


class Index:
    """Answers questions about a verified ledger.

    Ranges of slots may reach past what the ledger holds. Rounds and blocks come newest first.
    """

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection, self._execute = connection, connection.execute
        keys = COMMUNITY_KEY, BOOKS_KEY, PLANT_KEY, COMMITMENTS_KEY
        query = "SELECT name, value FROM records WHERE name IN (?, ?, ?, ?)"
        records = dict(self._execute(query, keys))
        if not records.get(COMMUNITY_KEY):
            raise NotIndexedError
        self.roster = Roster(records[COMMUNITY_KEY])
        self.last_round = pb.Books.FromString(records[BOOKS_KEY]).last_round
        self.dispatch = pb.PlantBooks.FromString(records.get(PLANT_KEY) or b"").dispatch
        self.commitments = pb.Commitments.FromString(records.get(COMMITMENTS_KEY) or b"")
        self.head = self.blocks(limit=1)[0]
        self._hour_slots = 3600 // self.roster.slot_seconds

    def totals(self, slots: range) -> defaultdict[int, Totals]:
        """Each member's totals. Energy and money belong to the slot in which the energy flowed.

        A correction belongs to the slot in which it was booked, so that it changes no past period.
        """
        size, totals = self._hour_slots, defaultdict[int, Totals](Totals)
        whole = range(-(-slots.start // size), slots.stop // size)
        totals.update(self._whole_hours(whole))
        for row in self.corrections(slots):
            for member in {*row.entry.changes, *row.shifted_pico}:
                totals[member] += row.totals(member)
        for hour in {slots.start // size, slots.stop // size}:
            if hour not in whole and (places := self._places(hour, slots)):
                prices = self._price_hour(hour)
                for _, member, flows in self._member_hours(range(hour, hour + 1), None):
                    totals[member] += flows.totals(prices, places)
        return totals

    def corrections(self, slots: range) -> list[CorrectionRow]:
        """The entries that corrections made in these slots, oldest first."""
        return [row for row in read_corrections(self._connection) if row.entry.booked_slot in slots]

    def hourly(self, hours: range, member: int | None = None) -> Iterator[tuple[int, Totals]]:
        """One member's totals, or the community's, for each hour of Unix time that has any.

        They leave out corrections.
        """
        query = (
            f"SELECT hour, {SUMS} FROM totals WHERE hour >= ? AND hour < ?"
            " AND member = coalesce(?, member) GROUP BY hour"
        )
        for hour, *sums in self._execute(query, (hours.start, hours.stop, member)):
            yield hour, totals_from_sums(tuple(sums))

    def plant_rows(self, slots: range) -> list[PlantRow]:
        """The plant's slots, oldest first, for the same quarters of an hour as `plant_shares`."""
        return read_rows(self._connection, whole_quarters(slots, self.roster.slot_seconds))

    def plant_shares(self, slots: range) -> defaultdict[int, Share]:
        """What each member delivered and earned for the plant."""
        return read_shares(self._connection, slots)

    def unreported_slots(self, member: int, slots: range) -> int:
        """Slots that settled without this member, and for which it has not been billed yet."""
        roster, last = self.roster, self.last_round
        first_slot = max(first_unrecorded_slot(roster, last, member), slots.start)
        end_slot = min(roster.leave_slots[member], last.first_unsettled_slot, slots.stop)
        return max(end_slot - first_slot, 0)

    def member_slots(self, slots: range, member: int | None = None) -> Iterator[MemberSlot]:
        """The recorded slots, by hour and then by member."""
        for hour, owner, flows in self._member_hours(self._hours(slots), member):
            columns = flows.pv, flows.demand, flows.flex, flows.local
            for place in self._places(hour, slots):
                if flags := flows.flags[place]:
                    slot = hour * self._hour_slots + place
                    pv, demand, flex, local = (column[place] for column in columns)
                    yield MemberSlot(slot, owner, pv, demand, flex, local, Flag(flags))

    def slot_prices(self, slots: range) -> Iterator[SlotPrices]:
        """The prices of those slots that have settled."""
        first_slot = max(slots.start, self.roster.charter.first_slot)
        settled = range(first_slot, min(slots.stop, self.last_round.first_unsettled_slot))
        for hour in self._hours(settled) if settled else ():
            prices = self._price_hour(hour)
            for place in self._places(hour, settled):
                slot = hour * self._hour_slots + place
                yield SlotPrices(slot, prices.buy[place], prices.sell[place], prices.local[place])

    def rounds(
        self, slots: range, *, limit: int, leader: int | None = None, before: int | None = None
    ) -> list[RoundRow]:
        """A page of rounds. For the next page, pass the last round's number as `before`."""
        where = (
            "slot >= ? AND slot < ? AND leader = coalesce(?, leader) AND number < coalesce(?, 1e18)"
        )
        values = slots.start, slots.stop, leader, before, limit
        return self._rounds(f"{where} ORDER BY slot DESC LIMIT ?", *values)

    def round(self, number: int) -> RoundRow | None:
        return next(iter(self._rounds("number = ?", number)), None)

    def round_that_settled(self, slot: int) -> RoundRow | None:
        found = self._rounds("settled_end_slot > ? ORDER BY settled_end_slot, number LIMIT 1", slot)
        return next((row for row in found if slot in row.settled_slots), None)

    def round_that_recorded(self, member: int, slot: int) -> RoundRow | None:
        """The round whose transaction holds the member's signed reading of this slot."""
        query = "SELECT first_slot, round FROM readings WHERE member = ? AND end_slot > ? LIMIT 1"
        found = self._execute(query, (member, slot)).fetchone()
        return self.round(found[1]) if found and found[0] <= slot else None

    def blocks(self, *, limit: int, before: int | None = None) -> list[BlockRow]:
        query = "SELECT * FROM blocks WHERE number < coalesce(?, 1e18) ORDER BY number DESC LIMIT ?"
        return list(map(BlockRow._make, self._execute(query, (before, limit))))

    def transactions_in(self, block: int) -> list[TransactionRow]:
        rows = self._execute("SELECT * FROM transactions WHERE block = ?", (block,))
        return list(map(TransactionRow._make, rows))

    def passed_over(self, *, limit: int, before: int | None = None) -> list[PassedOver]:
        """The transactions that were passed over, in the latest `limit` blocks that have any."""
        query = (
            "SELECT * FROM passed_over WHERE block IN (SELECT DISTINCT block FROM passed_over"
            " WHERE block < coalesce(?, 1e18) ORDER BY block DESC LIMIT ?)"
            " ORDER BY block DESC, rowid"
        )
        return list(map(PassedOver._make, self._execute(query, (before, limit))))

    def transaction(self, id_prefix: str) -> TransactionRow | None:
        query = "SELECT * FROM transactions WHERE id >= ? AND id < ? LIMIT 2"
        rows = self._execute(query, (id_prefix, id_prefix + "~")).fetchall()
        return TransactionRow._make(rows[0]) if len(rows) == 1 else None

    def _whole_hours(self, hours: range) -> dict[int, Totals]:
        """Each member's totals. Raises DamagedIndexError if a row is altered or missing."""
        query = (
            f"SELECT member, count(*), sum(checksum), sum(hour), {SUMS} FROM totals"
            " WHERE hour >= ? AND hour < ? GROUP BY member"
        )
        totals, counts = {}, {}
        for member, count, check, *sums in self._execute(query, (hours.start, hours.stop)):
            check_sums(sums, check)
            totals[member], counts[member] = totals_from_sums(tuple(sums[1:])), count
        for member, joined in enumerate(self.roster.join_slots):
            slots = range(joined, first_unrecorded_slot(self.roster, self.last_round, member))
            held = self._hours(slots) if slots else range(0)
            expected = range(max(held.start, hours.start), min(held.stop, hours.stop))
            if counts.get(member, 0) != len(expected):
                raise DamagedIndexError("some of its totals are missing")
        return totals

    def _rounds(self, condition: str, *values: object) -> list[RoundRow]:
        columns = "block, transaction_id, settled_from_slot, settled_end_slot, result"
        rows = self._execute(f"SELECT {columns} FROM rounds WHERE {condition}", values)
        return [
            RoundRow(block, transaction_id, range(first, end), pb.RoundResult.FromString(result))
            for block, transaction_id, first, end, result in rows
        ]

    def _hours(self, slots: range) -> range:
        return range(slots.start // self._hour_slots, -(-slots.stop // self._hour_slots))

    def _places(self, hour: int, slots: range) -> range:
        size = self._hour_slots
        return range(max(slots.start - hour * size, 0), min(slots.stop - hour * size, size))

    def _price_hour(self, hour: int) -> PriceHour:
        stored = self._execute("SELECT slots FROM price_hours WHERE hour = ?", (hour,)).fetchone()
        return PriceHour(self._hour_slots, *stored or ())

    def _member_hours(
        self, hours: range, member: int | None
    ) -> Iterator[tuple[int, int, MemberHour]]:
        query = (
            "SELECT * FROM member_hours WHERE hour >= ? AND hour < ?"
            " AND member = coalesce(?, member) ORDER BY hour, member"
        )
        for hour, owner, packed in self._execute(query, (hours.start, hours.stop, member)):
            yield hour, owner, MemberHour(self._hour_slots, packed)
