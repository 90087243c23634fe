"""Members' accounts, and the entries that rounds make in them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, Self

from . import records_pb2 as pb
from .roster import Roster
from .series import Series
from .state import BOOKS_KEY, State
from .units import MILLIWH_PER_KWH, PICO_PER_UNIT, PriceInterval, decimal_text

__all__ = [
    "Account",
    "BilledSlot",
    "BookedCorrection",
    "MemberCorrection",
    "load_accounts",
    "load_books",
    "money_bytes",
]


@dataclass(slots=True)
class Account:
    """A member's totals. The first four fields count what is recorded, the rest what is billed.

    Estimated and late energy is what crossed the grid meter, in either direction.
    """

    pv_milliwh: int = 0
    demand_milliwh: int = 0
    flex_milliwh: int = 0
    estimated_milliwh: int = 0
    local_bought_milliwh: int = 0
    local_sold_milliwh: int = 0
    grid_bought_milliwh: int = 0
    grid_sold_milliwh: int = 0
    late_milliwh: int = 0
    local_cost_pico: int = 0
    grid_cost_pico: int = 0

    @property
    def cost_pico(self) -> int:
        """The member's whole bill. It is positive when the member pays."""
        return self.local_cost_pico + self.grid_cost_pico

    def record(self, series: Series) -> None:
        self.pv_milliwh += sum(series.pv_milliwh)
        self.demand_milliwh += sum(series.demand_milliwh)
        self.flex_milliwh += sum(series.flex_milliwh)
        for slot in series.estimated_slots:
            self.estimated_milliwh += abs(series.net_milliwh(slot))

    def as_text(self) -> dict[str, str]:
        """The totals as exact decimals, in the currency and in kWh."""
        money = {
            "cost": self.cost_pico,
            "local_cost": self.local_cost_pico,
            "grid_cost": self.grid_cost_pico,
        }
        energy = {
            "local_bought_kwh": self.local_bought_milliwh,
            "local_sold_kwh": self.local_sold_milliwh,
            "grid_bought_kwh": self.grid_bought_milliwh,
            "grid_sold_kwh": self.grid_sold_milliwh,
            "pv_kwh": self.pv_milliwh,
            "demand_kwh": self.demand_milliwh,
            "flex_kwh": self.flex_milliwh,
            "estimated_kwh": self.estimated_milliwh,
            "late_kwh": self.late_milliwh,
        }
        return {name: decimal_text(amount, PICO_PER_UNIT) for name, amount in money.items()} | {
            name: decimal_text(amount, MILLIWH_PER_KWH) for name, amount in energy.items()
        }

    @classmethod
    def from_record(cls, record: pb.Account) -> Self:
        return cls(
            record.pv_milliwh,
            record.demand_milliwh,
            record.flex_milliwh,
            record.estimated_milliwh,
            record.local_bought_milliwh,
            record.local_sold_milliwh,
            record.grid_bought_milliwh,
            record.grid_sold_milliwh,
            record.late_milliwh,
            int.from_bytes(record.local_cost_pico, signed=True),
            int.from_bytes(record.grid_cost_pico, signed=True),
        )

    def to_record(self) -> pb.Account:
        return pb.Account(
            pv_milliwh=self.pv_milliwh,
            demand_milliwh=self.demand_milliwh,
            flex_milliwh=self.flex_milliwh,
            estimated_milliwh=self.estimated_milliwh,
            local_bought_milliwh=self.local_bought_milliwh,
            local_sold_milliwh=self.local_sold_milliwh,
            grid_bought_milliwh=self.grid_bought_milliwh,
            grid_sold_milliwh=self.grid_sold_milliwh,
            late_milliwh=self.late_milliwh,
            local_cost_pico=money_bytes(self.local_cost_pico),
            grid_cost_pico=money_bytes(self.grid_cost_pico),
        )


def money_bytes(amount_pico: int) -> bytes:
    length = amount_pico.bit_length() // 8 + 1 if amount_pico else 0
    return amount_pico.to_bytes(length, signed=True)


class BilledSlot(NamedTuple):
    """One slot's settlement, or one member's late energy in a slot that had already settled."""

    slot: int
    buy_micro_per_kwh: int
    sell_micro_per_kwh: int
    local_micro_per_kwh: int | None  # None for late energy
    members: Sequence[int]
    net_milliwh: Sequence[int]
    local_milliwh: Sequence[int]  # bought from neighbours; negative when sold

    @property
    def late(self) -> bool:
        return self.local_micro_per_kwh is None

    def post_to(self, accounts: Sequence[Account] | Mapping[int, Account]) -> None:
        _, buy, sell, price, members, nets, trades = self
        for member, net, local in zip(members, nets, trades, strict=True):
            account = accounts[member]
            if price is None:
                account.late_milliwh += abs(net)
            elif local:
                account.local_cost_pico += local * price
                if local > 0:
                    account.local_bought_milliwh += local
                else:
                    account.local_sold_milliwh -= local
            grid = -net - local
            if grid > 0:
                account.grid_bought_milliwh += grid
                account.grid_cost_pico += grid * buy
            elif grid:
                account.grid_sold_milliwh -= grid
                account.grid_cost_pico += grid * sell


class MemberCorrection(NamedTuple):
    """What a correction changes for one member. Positive money is paid by the member."""

    local_cost_pico: int = 0
    grid_cost_pico: int = 0
    import_milliwh: int = 0  # only a correction of energy has these two
    export_milliwh: int = 0
    unshared_pico: int = 0  # the change in what its flows would cost at the grid's prices alone

    @property
    def cost_pico(self) -> int:
        return self.local_cost_pico + self.grid_cost_pico


class BookedCorrection(NamedTuple):
    """An entry that a correction makes in the accounts.

    An account's `local_cost_pico` and `grid_cost_pico` are the sums of its BilledSlots and of these
    entries. Nothing else in an account changes: its energy stays what the readings said, so
    corrected energy stands only here. BilledSlots keep the prices that the steward posted.

    The majority's change makes one entry. Energy that is reported late for a repriced period is
    billed at the posted prices too, and its round then makes a further entry with the same number
    and `late` set. So a number can occur many times, and its entries add up.
    """

    number: int  # from 1
    kind: Literal["prices", "energy"]
    reason: str
    first_slot: int  # of the corrected period
    end_slot: int
    booked_slot: int  # of the last round, or of the round that makes the entry
    changes: Mapping[int, MemberCorrection]  # by member; those with no change are left out
    price_changes: Sequence[PriceInterval] = ()  # added to the grid's prices; empty if `late`
    late: bool = False

    def post_to(self, accounts: Sequence[Account] | Mapping[int, Account]) -> None:
        for member, change in self.changes.items():
            accounts[member].local_cost_pico += change.local_cost_pico
            accounts[member].grid_cost_pico += change.grid_cost_pico


def load_books(state: State) -> pb.Books:
    return pb.Books.FromString(state.get(BOOKS_KEY) or b"")


def load_accounts(books: pb.Books, roster: Roster) -> list[Account]:
    """One account per member, including those admitted since the last round."""
    accounts = [Account.from_record(record) for record in books.accounts]
    return accounts + [Account() for _ in range(len(roster) - len(accounts))]
