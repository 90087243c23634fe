"""Billing recorded series: those that can settle, those that must wait, and those that are late."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

from . import records_pb2 as pb
from .books import BilledSlot
from .prices import PriceBook
from .roster import NEVER
from .rules import local_price, local_trades
from .series import Series
from .state import State

__all__ = ["bill_late", "keep_waiting", "settle", "take_waiting", "waiting_series"]

_WAITING_PREFIX = "waiting/"


def _waiting_key(first_slot: int) -> str:
    return f"{_WAITING_PREFIX}{first_slot:010d}"


def keep_waiting(state: State, round_number: int, series_by_member: Mapping[int, Series]) -> None:
    """Store series until they can settle. Each record is written once and deleted once."""
    records: defaultdict[int, pb.Waiting] = defaultdict(pb.Waiting)
    for member, series in series_by_member.items():
        if series.pv_milliwh:
            records[series.first_slot].members.append(member)
            records[series.first_slot].series.append(series.to_record())
    for first_slot, record in records.items():
        state.put(f"{_waiting_key(first_slot)}/{round_number}", record.SerializeToString())


def take_waiting(state: State, end_slot: int) -> list[tuple[int, Series]]:
    """The stored series that start before `end_slot`. Records that end by then are deleted."""
    taken: list[tuple[int, Series]] = []
    for key, value in state.scan(_WAITING_PREFIX, _waiting_key(end_slot)):
        record = pb.Waiting.FromString(value)
        pieces = [Series.from_record(series) for series in record.series]
        taken += zip(record.members, pieces, strict=True)
        if all(piece.end_slot <= end_slot for piece in pieces):
            state.delete(key)
    return taken


def waiting_series(state: State, member: int, first_unsettled: int) -> Iterator[Series]:
    """A member's recorded slots that have not settled."""
    for _, value in state.scan(_WAITING_PREFIX, _waiting_key(NEVER)):
        record = pb.Waiting.FromString(value)
        for owner, series in zip(record.members, record.series, strict=True):
            if owner == member:
                yield Series.from_record(series).between(first_unsettled, NEVER)


def settle(
    first_slot: int, prices: list[tuple[int, int]], pieces: list[tuple[int, Series]]
) -> Iterator[BilledSlot]:
    """Settle one slot per price, among the members whose series cover it."""
    rows: list[list[tuple[int, int, int, int]]] = [[] for _ in prices]
    for member, piece in sorted(pieces, key=lambda entry: entry[0]):
        start, pvs, demands, flexes, _ = piece.between(first_slot, first_slot + len(prices))
        flows = zip(pvs, demands, flexes, strict=True)
        for place, (pv, demand, flex) in enumerate(flows, start - first_slot):
            rows[place].append((member, pv, demand, pv - demand - flex))
    for slot, (row, (buy, sell)) in enumerate(zip(rows, prices, strict=True), first_slot):
        members, pv_column, demand_column, nets = zip(*row, strict=True) if row else ((),) * 4
        price = local_price(sum(pv_column), sum(demand_column), buy, sell)
        trades = local_trades(pv_column, demand_column, nets)
        yield BilledSlot(slot, buy, sell, price, members, nets, trades)


def bill_late(member: int, series: Series, book: PriceBook) -> Iterator[BilledSlot]:
    """Bill a member for slots that settled without it. They cost the grid's prices."""
    prices = book.per_slot(series.first_slot, series.end_slot)
    for slot, (buy, sell) in enumerate(prices, series.first_slot):
        yield BilledSlot(slot, buy, sell, None, (member,), (series.net_milliwh(slot),), (0,))
