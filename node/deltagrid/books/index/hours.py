"""An hour of slots, as the index stores them, and the totals that they come to."""

import zlib
from array import array
from collections.abc import Iterable
from dataclasses import astuple, dataclass, field, fields
from enum import IntFlag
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
    """An account over a period, with the cost alone and the energy that is not yet billed."""

    account: Account = field(default_factory=Account)
    alone_pico: int = 0  # what the billed slots would have cost with no community
    waiting_milliwh: int = 0  # recorded, in either direction, and not billed yet

    def as_numbers(self) -> tuple[int, ...]:
        return (*astuple(self.account), self.alone_pico, self.waiting_milliwh)

    @classmethod
    def from_numbers(cls, numbers: Iterable[int]) -> Self:
        *account, alone_pico, waiting_milliwh = numbers
        return cls(Account(*account), alone_pico, waiting_milliwh)

    def __add__(self, other: Self) -> Self:
        return self.from_numbers(map(int.__add__, self.as_numbers(), other.as_numbers()))


TOTAL_NAMES = (*(part.name for part in fields(Account)), "alone_pico", "waiting_milliwh")


class MemberHour(_Columns):
    """A member's energy in each slot of an hour, in mWh.

    `local` is bought from neighbours. `alone` is the net export with no community.
    """

    __slots__ = ("alone", "demand", "flags", "flex", "local", "pv")
    alone: "array[int]"
    demand: "array[int]"
    flags: "array[int]"
    flex: "array[int]"
    local: "array[int]"
    pv: "array[int]"

    def totals(self, prices: PriceHour, places: range) -> Totals:
        part = slice(places.start, places.stop)
        account = Account(sum(self.pv[part]), sum(self.demand[part]), sum(self.flex[part]))
        totals, accounts = Totals(account), (account,)
        estimated, billed, late = int(Flag.ESTIMATED), int(Flag.BILLED), int(Flag.LATE)
        for place in places:
            flags, net = self.flags[place], self.pv[place] - self.demand[place] - self.flex[place]
            if flags & estimated:
                account.estimated_milliwh += abs(net)
            if not flags & billed:
                totals.waiting_milliwh += abs(net)
                continue
            buy, sell, alone = prices.buy[place], prices.sell[place], self.alone[place]
            price = None if flags & late else prices.local[place]
            BilledSlot(0, buy, sell, price, (0,), (net,), (self.local[place],)).post_to(accounts)
            totals.alone_pico -= alone * (sell if alone > 0 else buy)
        return totals
