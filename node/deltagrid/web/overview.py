"""The community as its last round left it."""

from dataclasses import dataclass

from deltagrid_chaincode.roster import NEVER, first_unrecorded_slot
from deltagrid_chaincode.units import watts_from_milliwh

from ..books.index.reader import Index
from .exact import per_kwh

__all__ = ["Community", "Member", "describe_community"]


@dataclass(frozen=True)
class Member:
    """A member at the last round.

    Power is the mean of the slot before that round, or null if that slot is not recorded.
    """

    number: int
    id: str
    active: bool
    present: bool
    reported_until_s: int
    order_w: int
    pv_w: int | None
    demand_w: int | None
    flex_w: int | None
    battery_order_w: int = 0


@dataclass(frozen=True)
class Community:
    """The community at the last round.

    Prices are those of the slot that settled last. Times are Unix times.
    """

    id: str
    name: str
    timezone: str
    currency: str
    synthetic: bool
    slot_seconds: int
    rounds: int
    last_round_s: int | None
    last_round_age_s: int | None
    priced_slot: int | None
    buy_per_kwh: str | None
    sell_per_kwh: str | None
    local_per_kwh: str | None
    members: list[Member]


def describe_community(index: Index, now_s: float) -> Community:
    roster, last, charter = index.roster, index.last_round, index.roster.charter
    seconds = roster.slot_seconds
    powers_w = {
        row.member: [watts_from_milliwh(energy, seconds) for energy in row[2:5]]
        for row in index.member_slots(range(last.slot - 1, last.slot))
    }
    present = dict(enumerate(last.present))
    orders_w = dict(enumerate(last.order_w)) if now_s < last.orders_end_slot * seconds else {}
    lapses_s = min(last.orders_end_slot, last.call_end_slot or NEVER) * seconds
    batteries_w = dict(enumerate(last.battery_order_w)) if now_s < lapses_s else {}
    members = []
    for number, name in enumerate(roster.member_ids):
        pv_w, demand_w, flex_w = powers_w.get(number) or (None, None, None)
        members.append(
            Member(
                number=number,
                id=name,
                active=roster.is_member(number, max(last.slot - 1, charter.first_slot)),
                present=present.get(number, False),
                reported_until_s=first_unrecorded_slot(roster, last, number) * seconds,
                order_w=orders_w.get(number, 0),
                pv_w=pv_w,
                demand_w=demand_w,
                flex_w=flex_w,
                battery_order_w=batteries_w.get(number, 0),
            )
        )
    unsettled = last.first_unsettled_slot
    prices = next(index.slot_prices(range(unsettled - 1, unsettled)), None)
    return Community(
        id=roster.id.hex(),
        name=charter.name,
        timezone=charter.timezone,
        currency=charter.currency,
        synthetic=charter.synthetic,
        slot_seconds=seconds,
        rounds=last.number,
        last_round_s=last.slot * seconds if last.number else None,
        last_round_age_s=max(int(now_s) - last.slot * seconds, 0) if last.number else None,
        priced_slot=prices.slot if prices else None,
        buy_per_kwh=per_kwh(prices.buy_micro_per_kwh) if prices else None,
        sell_per_kwh=per_kwh(prices.sell_micro_per_kwh) if prices else None,
        local_per_kwh=per_kwh(prices.local_micro_per_kwh) if prices else None,
        members=members,
    )
