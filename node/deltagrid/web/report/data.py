"""What a report shows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date

__all__ = ["Chart", "CorrectionMark", "MemberBill", "Month", "ReportData", "RoundMark"]


@dataclass(frozen=True)
class MemberBill:
    """One member's bill, in the community's currency. The member pays a positive cost."""

    member: str
    cost: float
    cost_alone: float
    local_bought_kwh: float
    local_sold_kwh: float
    grid_bought_kwh: float
    grid_sold_kwh: float
    late_kwh: float
    estimated_kwh: float
    waiting_kwh: float
    cost_unshared: float | None = None  # None if nothing was shifted, so that it is `cost_alone`


@dataclass(frozen=True)
class Month:
    """What the community paid and traded in a local month, and what sharing saved each member."""

    first_day: date
    is_part: bool  # the run covers only some of it
    cost: float
    traded_kwh: float
    saved: Sequence[float]  # in the order of the bills


@dataclass(frozen=True)
class CorrectionMark:
    """What one correction added to one member's bill."""

    member: str
    number: int
    reason: str
    cents: int


@dataclass(frozen=True)
class RoundMark:
    """When a round took place, who led it, and why.

    `reason` is "delta", "heartbeat", "periodic", "backlog", "call" or "closing".
    """

    time_s: int
    leader: str
    reason: str


@dataclass(frozen=True)
class Chart:
    """An extra chart of up to four lines, by their titles. Each has a value for every slot."""

    title: str
    text: str
    unit: str
    lines: Mapping[str, Sequence[float | None]]


@dataclass(frozen=True)
class ReportData:
    """Everything that one report shows.

    Each series has one value per slot from `start_s` (Unix time). Power is the community's sum.
    Prices are None for a slot that has not settled.
    """

    name: str
    synthetic: bool
    timezone: str
    currency: str
    trigger: str
    delta_wh: float
    start_s: int
    slot_seconds: int
    pv_kw: Sequence[float]
    demand_kw: Sequence[float]
    flex_kw: Sequence[float]
    traded_kw: Sequence[float]
    buy_per_kwh: Sequence[float | None]
    sell_per_kwh: Sequence[float | None]
    local_per_kwh: Sequence[float | None]
    rounds: Sequence[RoundMark]
    bills: Sequence[MemberBill]
    head: str
    blocks: int
    charts: Sequence[Chart] = ()
    corrections: Sequence[CorrectionMark] = ()
    warnings: Sequence[str] = ()
    has_undeclared_loads: bool = False  # cars or appliances, of which the ledger knows nothing
    months: Sequence[Month] = ()
    has_unknown_yield: bool = False  # some homes' export stands in `pv_kw`, and import in demand
