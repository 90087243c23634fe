"""Read-only questions. Answers are JSON, so that any Fabric client can read them."""

import json
from collections.abc import Callable, Sequence

from . import records_pb2 as pb
from .books import load_accounts, load_books
from .commitments import load_commitments, product_name
from .dispatch import offer_curve
from .limits import MAX_PRICE_SPAN_SLOTS
from .plant import load_plant
from .prices import PriceBook, count_price_posts
from .refusal import Reason, RefusalError
from .revenue import Share
from .roster import NEVER, first_unrecorded_slot, load_roster
from .settlement import waiting_series
from .state import State
from .units import MICRO_PER_UNIT, MILLIWH_PER_KWH, MILLIWH_PER_WH, decimal_text

__all__ = ["QUERIES", "cause_name", "query", "trigger_name"]


def trigger_name(trigger: pb.Trigger) -> str:
    return pb.Trigger.Name(trigger).removeprefix("TRIGGER_").lower()


def cause_name(cause: pb.Cause) -> str:
    return pb.Cause.Name(cause).removeprefix("CAUSE_").lower()


def _community(state: State) -> object:
    roster, slot = load_roster(state), load_books(state).last_round.slot
    parameters, limit = roster.parameters(slot), roster.max_price_micro_per_kwh(slot)
    return {
        "id": roster.id.hex(),
        "name": roster.charter.name,
        "timezone": roster.charter.timezone,
        "currency": roster.charter.currency,
        "synthetic": roster.charter.synthetic,
        "slot_seconds": roster.slot_seconds,
        "trigger": trigger_name(parameters.trigger),
        "delta_wh": decimal_text(parameters.delta_milliwh, MILLIWH_PER_WH),
        "grace_slots": parameters.grace_slots,
        "max_power_w": parameters.max_power_w,
        **({"max_price_per_kwh": decimal_text(limit, MICRO_PER_UNIT)} if limit else {}),
        "steward": roster.member_ids[roster.steward(slot)],
        "changes": roster.changes,
        "price_posts": count_price_posts(state),
        "members": [
            {
                "id": member_id,
                "number": member,
                "public_key": roster.key(member, slot).hex(),
                "join_slot": roster.join_slots[member],
                "leave_slot": None if (left := roster.leave_slots[member]) == NEVER else left,
            }
            for member, member_id in enumerate(roster.member_ids)
        ],
    }


def _status(state: State) -> object:
    roster, last = load_roster(state), load_books(state).last_round
    orders = zip(roster.member_ids, last.order_w, strict=False)
    return {
        "rounds": last.number,
        "slot": last.slot,
        "first_unsettled_slot": last.first_unsettled_slot,
        "orders_w": {member_id: power_w for member_id, power_w in orders if power_w},
        "orders_end_slot": last.orders_end_slot,
    }


def _bills(state: State) -> list[dict[str, object]]:
    roster, books = load_roster(state), load_books(state)
    bills: list[dict[str, object]] = []
    for member, account in enumerate(load_accounts(books, roster)):
        unrecorded = first_unrecorded_slot(roster, books.last_round, member)
        unsettled = max(books.last_round.first_unsettled_slot, roster.join_slots[member])
        bills.append(
            {
                "member": roster.member_ids[member],
                "currency": roster.charter.currency,
                **account.as_text(),
                "first_unrecorded_slot": unrecorded,
                "waiting_slots": max(unrecorded - unsettled, 0),
            }
        )
    return bills


def _bill(state: State, member_id: str) -> object:
    return _bills(state)[load_roster(state).number(member_id)]


def _exported(state: State, member_id: str) -> object:
    """All the export that a member has reported, settled or not."""
    roster, books = load_roster(state), load_books(state)
    member, last = roster.number(member_id), books.last_round
    account = load_accounts(books, roster)[member]
    milliwh = account.local_sold_milliwh + account.grid_sold_milliwh
    for series in waiting_series(state, member, last.first_unsettled_slot):
        slots = range(series.first_slot, series.end_slot)
        milliwh += sum(max(series.net_milliwh(slot), 0) for slot in slots)
    return {
        "exported_kwh": decimal_text(milliwh, MILLIWH_PER_KWH),
        "first_unrecorded_slot": first_unrecorded_slot(roster, last, member),
    }


def _prices(state: State, first_slot: str, end_slot: str) -> object:
    first, end = _slot(first_slot), _slot(end_slot)
    if end - first > MAX_PRICE_SPAN_SLOTS:
        raise RefusalError(Reason.OVERSIZED, f"ask for at most {MAX_PRICE_SPAN_SLOTS} slots")
    return [
        {
            "first_slot": interval.first_slot,
            "end_slot": interval.end_slot,
            "buy_per_kwh": decimal_text(interval.buy_micro_per_kwh, MICRO_PER_UNIT),
            "sell_per_kwh": decimal_text(interval.sell_micro_per_kwh, MICRO_PER_UNIT),
        }
        for interval in PriceBook(state).intervals(first, end)
    ]


def _plant(state: State) -> object:
    roster, books, total = load_roster(state), load_plant(state), Share()
    last, shares = load_books(state).last_round, list(map(Share.from_record, books.accounts))
    slot, orders = last.slot, zip(roster.member_ids, last.battery_order_w, strict=False)
    for share in shares:
        total.add(share)
    return {
        "format": roster.ledger_format(slot),
        "battery_orders_w": {member_id: power_w for member_id, power_w in orders if power_w},
        "band_forfeited_by": [roster.member_ids[s.member] for s in books.standings if s.failed],
        **total.as_text(),
        "members": [
            {"member": member_id, **share.as_text()}
            for member_id, share in zip(roster.member_ids, shares, strict=False)
        ],
        "commitments": [
            {
                "product": product_name(each.product),
                "first_slot": each.first_slot,
                "end_slot": each.end_slot,
                "power_w": each.power_w,
                "price": decimal_text(each.price_micro, MICRO_PER_UNIT),
            }
            for each in load_commitments(state).open
            if each.end_slot > slot
        ],
        "offer_curve": [
            {"export_w": export_w, "price_per_kwh": decimal_text(price, MICRO_PER_UNIT)}
            for export_w, price in (offer_curve(books.dispatch) if books.dispatch.parts else ())
        ],
    }


def _record(state: State, key: str) -> object:
    """A stored record in hex, for nodes."""
    value = state.get(key)
    if value is None:
        raise RefusalError(Reason.NOT_FOUND, f"nothing is stored under {key[:64]!r}")
    return value.hex()


def _slot(text: str) -> int:
    if not (text.isascii() and text.isdigit() and len(text) <= 10):
        raise RefusalError(Reason.MALFORMED, f"{text[:64]!r} is not a slot number")
    return int(text)


QUERIES: dict[str, tuple[Callable[..., object], tuple[str, ...]]] = {
    "community": (_community, ()),
    "status": (_status, ()),
    "bills": (_bills, ()),
    "bill": (_bill, ("MEMBER",)),
    "exported": (_exported, ("MEMBER",)),
    "grid-prices": (_prices, ("FIRST_SLOT", "END_SLOT")),
    "plant": (_plant, ()),
    "record": (_record, ("KEY",)),
}


def query(state: State, name: str, arguments: Sequence[str]) -> bytes:
    if name not in QUERIES:
        raise RefusalError(Reason.NOT_FOUND, f"the queries are {', '.join(QUERIES)}")
    answer, parameters = QUERIES[name]
    if len(arguments) != len(parameters):
        raise RefusalError(Reason.MALFORMED, f"usage: {' '.join([name, *parameters])}")
    return json.dumps(answer(state, *arguments), separators=(",", ":")).encode()
