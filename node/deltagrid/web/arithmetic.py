"""One slot's settlement, step by step. Each sum is worked out by the contract's own rules."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

from deltagrid_chaincode.rules import apportion

from ..books.index.hours import Flag
from ..books.index.reader import Index, MemberSlot
from .exact import currency, kwh, per_kwh
from .parameters import not_found

__all__ = ["MemberShare", "SlotArithmetic", "explain_slot"]


@dataclass(frozen=True)
class MemberShare:
    """One member's energy and cost in a slot.

    `local_kwh` and `grid_kwh` are bought, or sold if negative. The member pays a positive cost.
    """

    member: int
    state: Literal["settled", "late", "waiting"]
    estimated: bool
    recorded_in_round: int | None
    pv_kwh: str
    demand_kwh: str
    flex_kwh: str
    net_kwh: str
    firm_kwh: str
    soft_kwh: str
    firm_covered_kwh: str
    soft_covered_kwh: str
    local_kwh: str
    grid_kwh: str | None = None
    grid_per_kwh: str | None = None
    local_cost: str | None = None
    grid_cost: str | None = None
    cost: str | None = None


@dataclass(frozen=True)
class SlotArithmetic:
    """How one slot was settled.

    The sums and `ratio`, an exact fraction, cover the members among whom the slot settled.
    """

    slot: int
    start_s: int
    settled_in_round: int | None
    buy_per_kwh: str | None
    sell_per_kwh: str | None
    local_per_kwh: str | None
    pv_kwh: str
    demand_kwh: str
    ratio: str
    exports_kwh: str
    firm_kwh: str
    soft_kwh: str
    cost: str
    members: list[MemberShare]
    unreported: list[int]


def explain_slot(index: Index, slot: int) -> SlotArithmetic:
    roster, only = index.roster, range(slot, slot + 1)
    if not roster.charter.first_slot <= slot < index.last_round.slot:
        raise not_found("readings for that time")
    rows, prices = list(index.member_slots(only)), next(index.slot_prices(only), None)
    shared = [row for row in rows if row.flags & Flag.BILLED and not row.flags & Flag.LATE]
    pv, demand = sum(row.pv_milliwh for row in shared), sum(row.demand_milliwh for row in shared)
    exports = sum(max(_net(row), 0) for row in shared)
    firm, soft = ([_deficits(row)[part] for row in shared] for part in (0, 1))
    firm_covered = apportion(exports, firm)
    soft_covered = apportion(exports - sum(firm_covered), soft)
    covered = {row.member: (firm_covered[i], soft_covered[i]) for i, row in enumerate(shared)}

    shares, total_pico = [], 0
    for row in rows:
        money: dict[str, str] = {}
        if prices and row.flags & Flag.BILLED:
            grid = -_net(row) - row.local_milliwh
            price = prices.buy_micro_per_kwh if grid > 0 else prices.sell_micro_per_kwh
            local_pico = row.local_milliwh * prices.local_micro_per_kwh
            total_pico += local_pico + grid * price
            money = {
                "grid_kwh": kwh(grid),
                "grid_per_kwh": per_kwh(price),
                "local_cost": currency(local_pico),
                "grid_cost": currency(grid * price),
                "cost": currency(local_pico + grid * price),
            }
        recorded = index.round_that_recorded(row.member, slot)
        (own_firm, own_soft), own_covered = _deficits(row), covered.get(row.member, (0, 0))
        shares.append(
            MemberShare(
                member=row.member,
                state="settled" if row.member in covered else "late" if money else "waiting",
                estimated=bool(row.flags & Flag.ESTIMATED),
                recorded_in_round=recorded.result.number if recorded else None,
                pv_kwh=kwh(row.pv_milliwh),
                demand_kwh=kwh(row.demand_milliwh),
                flex_kwh=kwh(row.flex_milliwh),
                net_kwh=kwh(_net(row)),
                firm_kwh=kwh(own_firm),
                soft_kwh=kwh(own_soft),
                firm_covered_kwh=kwh(own_covered[0]),
                soft_covered_kwh=kwh(own_covered[1]),
                local_kwh=kwh(row.local_milliwh),
                **money,
            )
        )
    settled = index.round_that_settled(slot)
    return SlotArithmetic(
        slot=slot,
        start_s=slot * roster.slot_seconds,
        settled_in_round=settled.result.number if settled else None,
        buy_per_kwh=per_kwh(prices.buy_micro_per_kwh) if prices else None,
        sell_per_kwh=per_kwh(prices.sell_micro_per_kwh) if prices else None,
        local_per_kwh=per_kwh(prices.local_micro_per_kwh) if prices else None,
        pv_kwh=kwh(pv),
        demand_kwh=kwh(demand),
        ratio=str(min(Fraction(pv - demand, demand), 1) if demand else 1),
        exports_kwh=kwh(exports),
        firm_kwh=kwh(sum(firm)),
        soft_kwh=kwh(sum(soft)),
        cost=currency(total_pico),
        members=shares,
        unreported=sorted({*roster.members_at(slot)} - {row.member for row in rows}),
    )


def _net(row: MemberSlot) -> int:
    return row.pv_milliwh - row.demand_milliwh - row.flex_milliwh


def _deficits(row: MemberSlot) -> tuple[int, int]:
    """A member's firm deficit, which comes from inflexible demand, and its soft deficit."""
    deficit = max(-_net(row), 0)
    firm = min(deficit, max(row.demand_milliwh - row.pv_milliwh, 0))
    return firm, deficit - firm
