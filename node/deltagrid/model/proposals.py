"""What plugins would like a load to do. The load's own control decides."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Literal, NamedTuple, Protocol, TypeVar

from pydantic import Field
from pydantic.dataclasses import dataclass as checked

from .kinds import KINDS
from .section import FINITE
from .series import Series

__all__ = [
    "ApplianceStart",
    "BatteryOffer",
    "BatteryPlan",
    "Bid",
    "Commitment",
    "OfferLimit",
    "Outputs",
    "Proposals",
    "Proposed",
    "SetPoint",
    "Span",
    "Switching",
    "in_force",
    "in_force_w",
]


if TYPE_CHECKING:
    _Steered = str
    _Appliance = str
else:
    _Steered = Literal[tuple(kind.key for kind in KINDS if kind.takes_set_points)]
    _Appliance = Literal[tuple(kind.key for kind in KINDS if kind.runs_once)]

_UNBOUNDED_W = 1e9
_Alert = Annotated[str, Field(min_length=1, max_length=500, pattern=r"^\P{Cc}*$")]
_Price = Annotated[float, Field(ge=0, le=1e6)]


class Span(NamedTuple):
    from_s: float
    until_s: float
    power_w: float


@dataclass
class Proposals:
    """What plugins ask of a heater. Where spans overlap, the first in its list counts."""

    setpoints: Sequence[Span] = ()
    offer_limits: Sequence[Span] = ()


@checked(frozen=True, config=FINITE)
class BatteryPlan:
    """The battery follows the home's live surplus, within these bounds. Positive power charges.

    So `least_w = 0` holds its charge, and a positive one buys what the surplus lacks. To keep the
    home under `import_limit_w`, it charges less or discharges, even below `floor_soc`.
    """

    from_s: float
    until_s: float
    least_w: float = -_UNBOUNDED_W
    most_w: float = _UNBOUNDED_W
    floor_soc: float = 0
    ceiling_soc: float = 1
    import_limit_w: float = _UNBOUNDED_W


@checked(frozen=True, config=FINITE)
class Bid:
    """The pay that a battery asks for a kWh: `base` for its first watt, plus `rise` at its last."""

    base_per_kwh: _Price
    rise_per_kwh: Annotated[float, Field(ge=1e-6, le=1e6)]


@checked(frozen=True, config=FINITE)
class BatteryOffer:
    """What the neighbours may do with the battery. Only one with bids serves the plant's calls."""

    from_s: float
    until_s: float
    take_below_soc: float = 1  # it takes their surplus up to here
    give_above_soc: float = 1  # and covers their deficit down to here
    up: Bid | None = None  # to export more
    down: Bid | None = None
    only_at_a_gain: bool = False  # the agent narrows both charges to what pays the owner


@checked(frozen=True, config=FINITE)
class Switching:
    """What a plugin asks of the switches of a home with `backup`."""

    from_s: float
    until_s: float
    island: bool = False  # leave the grid
    shed: bool = False  # switch the sheddable loads off


@checked(frozen=True, config=FINITE)
class Commitment:
    """A promise of the whole plant, which only the steward's node can make. Positive power exports.

    `price` is for a kW of band and an hour, or for a kWh that is called. A band counts only
    power that is bid at `call_price` or less.
    """

    from_s: float
    until_s: float
    product: Literal["schedule", "band", "activation", "set_point"]
    power_w: Annotated[float, Field(ge=-_UNBOUNDED_W, le=_UNBOUNDED_W)]
    price: _Price = 0
    call_price: _Price = 0


class _Timed(Protocol):
    @property
    def from_s(self) -> float: ...

    @property
    def until_s(self) -> float: ...


_Proposal = TypeVar("_Proposal", bound=_Timed)


def in_force(proposals: Sequence[_Proposal], time_s: float) -> _Proposal | None:
    for proposal in proposals:
        if proposal.from_s <= time_s < proposal.until_s:
            return proposal
    return None


def in_force_w(spans: Sequence[Span], time_s: float) -> float | None:
    span = in_force(spans, time_s)
    return None if span is None else max(span.power_w, 0)


@checked(frozen=True, config=FINITE)
class SetPoint:
    """Heat with at least this power, in place of the top-up. Surplus and orders may add to it.

    For another `device`, heat with this power in place of its thermostat, as comfort allows.
    """

    from_s: float
    until_s: float
    power_w: float
    device: _Steered = "heater"


@checked(frozen=True, config=FINITE)
class OfferLimit:
    """Offer the market at most this much of the spare power of the heater, or of the car."""

    from_s: float
    until_s: float
    spare_w: float
    device: _Steered = "heater"


@checked(frozen=True, config=FINITE)
class ApplianceStart:
    """Start a loaded appliance at `start_s`, or as near to it as its window and deadline allow.

    With None, or a time before its loading, it waits for one for as long as its deadline allows.
    """

    from_s: float
    until_s: float
    device: _Appliance
    start_s: float | None = None


@checked(frozen=True, config=FINITE)
class Outputs:
    """A plugin's answer to one step. It replaces all that the plugin gave before."""

    series: Annotated[tuple[Series, ...], Field(max_length=32)] = ()
    setpoints: Annotated[tuple[SetPoint, ...], Field(max_length=3000)] = ()
    offers: Annotated[tuple[OfferLimit, ...], Field(max_length=3000)] = ()
    battery: Annotated[tuple[BatteryPlan, ...], Field(max_length=3000)] = ()
    battery_offers: Annotated[tuple[BatteryOffer, ...], Field(max_length=3000)] = ()
    switching: Annotated[tuple[Switching, ...], Field(max_length=3000)] = ()
    commitments: Annotated[tuple[Commitment, ...], Field(max_length=3000)] = ()
    alerts: Annotated[tuple[_Alert, ...], Field(max_length=32)] = ()  # sentences for the owner
    starts: Annotated[tuple[ApplianceStart, ...], Field(max_length=3000)] = ()


class Proposed(list[_Timed]):
    """The proposals of all a home's plugins, from which each asset picks its own."""

    def of(self, kind: type[_Proposal]) -> list[_Proposal]:
        return [each for each in self if isinstance(each, kind)]

    def offer_limits(self, device: str) -> list[Span]:
        """The limits on one device's offer."""
        return [
            Span(s.from_s, s.until_s, s.spare_w) for s in self.of(OfferLimit) if s.device == device
        ]

    def spans(self, device: str) -> list[Span]:
        """The set-points for one device."""
        return [
            Span(s.from_s, s.until_s, s.power_w) for s in self.of(SetPoint) if s.device == device
        ]
