"""The seam between a home and its assets. A kind overrides the hooks that concern it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.units import PriceInterval

from ..model.kinds import Place
from ..model.measurement import Measurement
from ..model.proposals import Proposed
from .backlog import MeteredSlot
from .ports import Devices, Power, SlotFlows

__all__ = ["NO_ORDER", "Asset", "BatteryOrder", "Step"]


class BatteryOrder(NamedTuple):
    power_w: int = 0  # positive charges
    serves_call: bool = False


NO_ORDER = BatteryOrder()


@dataclass(slots=True)
class Step:
    """One pass of a home's control. Assets learn of each other only through this."""

    time_s: float
    devices: Devices
    power: Power | None
    surplus_w: float  # PV less demand, and less a battery that the agent does not control
    battery_order: BatteryOrder
    on_grid: bool
    loads_on: bool = True  # false while the sheddable circuit is off
    claimed_w: float = 0  # what the loads so far want
    own_w: float = 0  # and what they would want with no order
    soc: float | None = None  # of the home's battery
    battery_w: float | None = None  # its order in this pass, once it has one
    room_w: float = math.inf  # that the main fuse leaves for charging it
    needs_supply: bool = False  # a load runs that no planned island or shedding may interrupt


class Asset:
    """The control of one asset. A pass calls `prepare`, `claim`, `switch`, then `command`."""

    role = ""  # of its device
    takes_orders = False  # whether it makes a `load_offer`
    comes_and_goes = False  # whether a new offer of its own is a reason for a round
    problem_kind = "orders-ignored"  # of its `problem`
    recalls_s = 0  # how long before the local day the slots begin that `recall` gets
    needs_prices = False  # whether the agent reads them for `take_prices`
    needs_books = False  # whether the agent reads them after each round, for `take_books`

    @classmethod
    def build(cls, key: str, place: Place, slot_seconds: int) -> Self:
        """From its table of settings, which is `place.assets[key]`."""
        raise TypeError(f"{cls.__name__} must say how it is built")

    def is_ready(self) -> bool:
        """Whether it knows all that plugins need to know of it."""
        return True

    def problem(self, time_s: float) -> str | None:
        """What is wrong with it, and what its owner should do."""
        return None

    def describe(self, time_s: float) -> str | None:
        """What it is doing, in a few words for the home's page."""
        return None

    def memory(self) -> dict[str, Any] | None:
        """What must outlast a restart, fit for JSON. The node saves each change at once."""
        return None

    def remember(self, memory: dict[str, Any]) -> None:
        """Take back its `memory` after a restart."""

    def declines_orders(self, time_s: float) -> bool:
        """Whether an order that it holds should go to another home at once."""
        return False

    def take_proposals(self, proposed: Proposed) -> None:
        """Replace what the plugins asked for before. Its own limits still decide."""

    def take_prices(self, prices: Sequence[PriceInterval]) -> None:
        """Replace the grid's prices. They reach a day back and a day ahead, as far as posted."""

    def take_books(self, books: pb.Books, member: int) -> None:
        """Learn the members' settled totals. `member` is this home's number."""

    def wants_round(self, time_s: float, since_last_s: float) -> bool:
        """Whether it needs a round, although no balance has moved."""
        return False

    def observe(self, time_s: float, devices: Devices) -> None:
        """Bring what it knows of its device up to date."""

    def corrected(self, measured: Measurement) -> Measurement:
        """Its device's measurement, as the control understands it."""
        return measured

    def note_slot(self, flows: SlotFlows, metered: MeteredSlot) -> None:
        """Count a slot that has ended: as it was measured, and as it will be reported."""

    def recall(self, today: Sequence[MeteredSlot]) -> None:
        """Count the local day's slots afresh, after a restart or a clock that went back."""

    def prepare(self, step: Step) -> None:
        """Correct the step's `surplus_w`, before any asset claims."""

    def claim(self, step: Step, order_w: int) -> None:
        """Decide what to draw, and add it to the step's `claimed_w` and `own_w`."""

    def switch(self, step: Step) -> None:
        """Set the step's `on_grid` and `loads_on`."""

    def command(self, step: Step) -> None:
        """Tell its device what to do."""

    def own_use_milliwh(self, metered: MeteredSlot, surplus_milliwh: int) -> int:
        """The flex that it took in a slot with no order: all, unless it `takes_orders`."""
        return metered.others_milliwh.get(self.role, 0)

    def adjusted_balance_milliwh(self, metered: MeteredSlot, balance_milliwh: int) -> int:
        """The home's balance, without what this asset moved on an order."""
        return balance_milliwh

    def load_offer(self, time_s: float, own_use_milliwh: int) -> pb.Offer | None:
        """The power that it could take from the neighbours."""
        return None

    def storage_offer(
        self, time_s: float, surplus_w: float, own_w: float
    ) -> pb.BatteryOffer | None:
        """The power that it could take or give, beside the loads' `own_w`."""
        return None
