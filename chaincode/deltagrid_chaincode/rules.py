"""The market rules, after Gayo et al. 2020 (doi:10.1109/ACCESS.2020.3036340).

Pure integer functions. Sequences hold one entry per member, in the order of their numbers.
"""

from collections.abc import Sequence
from typing import NamedTuple

__all__ = [
    "Line",
    "Offer",
    "apportion",
    "grant_orders",
    "level_out",
    "local_price",
    "local_trades",
    "majority",
]


def majority(voters: int) -> int:
    return voters // 2 + 1


def local_price(pv_milliwh: int, demand_milliwh: int, buy: int, sell: int) -> int:
    """The price between neighbours: `sell + (0.5 - 0.2 * ratio) * (buy - sell)`.

    `ratio` is `(pv - demand) / demand` of the whole community, capped at 1, and 1 with no demand.
    The result is rounded half up to the prices' unit.
    """
    if pv_milliwh >= 2 * demand_milliwh:
        numerator, denominator = 3, 10
    else:
        numerator, denominator = 7 * demand_milliwh - 2 * pv_milliwh, 10 * demand_milliwh
    return sell + (2 * numerator * (buy - sell) + denominator) // (2 * denominator)


def apportion(available: int, claims: list[int]) -> list[int]:
    """Meet the same share of every claim, using exactly `min(available, sum(claims))`.

    Units left by rounding go to the largest remainders, and to the earlier claim on a tie.
    """
    claimed = sum(claims)
    if available >= claimed:
        return claims
    if available == 0:
        return [0] * len(claims)
    shares = [claim * available // claimed for claim in claims]
    if left := available - sum(shares):
        remainders = [claim * available % claimed for claim in claims]
        for place in sorted(range(len(claims)), key=remainders.__getitem__, reverse=True)[:left]:
            shares[place] += 1
    return shares


def local_trades(
    pv_milliwh: Sequence[int], demand_milliwh: Sequence[int], net_milliwh: Sequence[int]
) -> list[int]:
    """Energy that each member buys from its neighbours (negative: sells). It sums to zero.

    Surplus covers firm deficits, those of inflexible demand, before soft ones.
    """
    surpluses = [net if net > 0 else 0 for net in net_milliwh]
    surplus = sum(surpluses)
    if surplus == 0:
        return surpluses
    deficits = [-net if net < 0 else 0 for net in net_milliwh]
    firm = [
        min(deficit, demand - pv) if demand > pv else 0
        for pv, demand, deficit in zip(pv_milliwh, demand_milliwh, deficits, strict=True)
    ]
    soft = [deficit - part for deficit, part in zip(deficits, firm, strict=True)]
    firm_covered = apportion(surplus, firm)
    soft_covered = apportion(surplus - sum(firm_covered), soft)
    sold = apportion(sum(deficits), surpluses)
    return [a + b - c for a, b, c in zip(firm_covered, soft_covered, sold, strict=True)]


class Offer(NamedTuple):
    """What a flexible load can still take."""

    spare_w: int
    capacity_milliwh: int
    all_or_nothing: bool


def grant_orders(surplus_w: int, offers: Sequence[Offer]) -> list[int]:
    """The watts of the surplus that each offer gets. The most remaining capacity comes first."""
    orders_w = [0] * len(offers)
    for place in sorted(range(len(offers)), key=lambda place: -offers[place].capacity_milliwh):
        offer = offers[place]
        if surplus_w <= 0:
            break
        if offer.spare_w <= surplus_w or not offer.all_or_nothing:
            orders_w[place] = min(offer.spare_w, surplus_w)
            surplus_w -= orders_w[place]
    return orders_w


class Line(NamedTuple):
    """A quantity that grows evenly from nothing at level `start` to `most` at `start + rise`."""

    start: int
    rise: int
    most: int

    def at(self, level: int) -> int:
        if level >= self.start + self.rise:
            return self.most
        return (level - self.start) * self.most // self.rise if level > self.start else 0


def level_out(total: int, lines: Sequence[Line]) -> list[int]:
    """Each line's quantity at the level where the quantities sum to `total`.

    If the lines cannot reach `total`, each gives all that it has.
    """
    if total <= 0 or not lines:
        return [0] * len(lines)
    low, high = min(line.start for line in lines) - 1, max(a + b for a, b, _ in lines)
    while high - low > 1:
        middle = (low + high) // 2
        if sum(line.at(middle) for line in lines) >= total:
            high = middle
        else:
            low = middle
    under = [line.at(low) for line in lines]
    rest = apportion(total - sum(under), [line.at(high) - line.at(low) for line in lines])
    return [a + b for a, b in zip(under, rest, strict=True)]
