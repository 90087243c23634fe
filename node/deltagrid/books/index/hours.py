"""An hour of slots, as the index stores them, and the totals that they come to."""

import zlib
from array import array
from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from enum import IntFlag
from operator import attrgetter
from typing import Self

from deltagrid_chaincode.books import Account, BilledSlot

__all__ = ["TOTAL_NAMES", "Flag", "MemberHour", "PriceHour", "Totals"]


class Flag(IntFlag):
    """What has happened to a member's slot on the ledger."""

    RECORDED = 1
    ESTIMATED = 2
    BILLED = 4
    LATE = 8


class _Columns:
    """Equally long arrays of integers, named by the subclass's slots."""

    __slots__: tuple[str, ...] = ()

    def __init__(self, slots: int, packed: bytes | None = None) -> None:
        plain = zlib.decompress(packed) if packed else bytes(8 * slots * len(self.__slots__))
        values = array("q", plain)
        for place, name in enumerate(self.__slots__):
            setattr(self, name, values[place * slots : (place + 1) * slots])

    def pack(self) -> bytes:
        return zlib.compress(b"".join(getattr(self, name).tobytes() for name in self.__slots__), 1)


class PriceHour(_Columns):
    """The prices of an hour's settled slots, in millionths per kWh."""

    __slots__ = ("buy", "local", "sell")
    buy: "array[int]"
    local: "array[int]"
    sell: "array[int]"


@dataclass
class Totals:
    """An account over a period, with its two baselines and the energy that is not yet billed."""

    account: Account = field(default_factory=Account)
    alone_pico: int = 0  # what the billed slots would have cost with no community
    waiting_milliwh: int = 0  # recorded, in either direction, and not billed yet
    unshared_pico: int = 0  # what the billed slots' flows cost at the grid's prices

    def as_numbers(self) -> tuple[int, ...]:
        return (*_amounts(self.account), self.alone_pico, self.waiting_milliwh, self.unshared_pico)

    @classmethod
    def from_numbers(cls, numbers: Iterable[int]) -> Self:
        amounts, count = list(numbers), len(_ACCOUNT_NAMES)
        return cls(Account(*amounts[:count]), *amounts[count:])

    def __add__(self, other: Self) -> Self:
        return self.from_numbers(map(int.__add__, self.as_numbers(), other.as_numbers()))


_ACCOUNT_NAMES = [part.name for part in fields(Account)]
_amounts = attrgetter(*_ACCOUNT_NAMES)
TOTAL_NAMES = (*_ACCOUNT_NAMES, "alone_pico", "waiting_milliwh", "unshared_pico")


class MemberHour(_Columns):
    """A member's energy in each slot of an hour, in mWh.

    `local` is bought from neighbours. `alone` is the net export by its loads' own rules, and
    `shifted` is the saving from shifting that the slot completes, in pico.
    """

    __slots__ = ("alone", "demand", "flags", "flex", "local", "pv", "shifted")
    alone: "array[int]"
    demand: "array[int]"
    flags: "array[int]"
    flex: "array[int]"
    local: "array[int]"
    pv: "array[int]"
    shifted: "array[int]"

    def totals(self, prices: PriceHour, places: range) -> Totals:
        part = slice(places.start, places.stop)
        account = Account(sum(self.pv[part]), sum(self.demand[part]), sum(self.flex[part]))
        totals = Totals(account)
        estimated, billed, late = int(Flag.ESTIMATED), int(Flag.BILLED), int(Flag.LATE)
        columns = self.flags, self.pv, self.demand, self.flex, self.local
        rates = prices.buy, prices.sell, prices.local
        accounts = (account,)
        for flags, pv, demand, flex, local, buy, sell, price in zip(
            *(column[part] for column in (*columns, *rates)), strict=True
        ):
            net = pv - demand - flex
            if flags & estimated:
                account.estimated_milliwh += abs(net)
            if not flags & billed:
                totals.waiting_milliwh += abs(net)
                continue
            local_price = None if flags & late else price
            BilledSlot(0, buy, sell, local_price, (0,), (net,), (local,)).post_to(accounts)
            totals.unshared_pico -= net * (sell if net > 0 else buy)
        totals.alone_pico = totals.unshared_pico + sum(self.shifted[part])
        return totals
