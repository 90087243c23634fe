"""A plugin gets a view of the past, and answers with series and proposals. It commands nothing."""

from array import array
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Protocol

from pydantic import Field
from pydantic.dataclasses import dataclass as checked

from ..agent.proposals import FINITE, BatteryOffer, BatteryPlan, Commitment, Switching
from ..devices.driver import Measurement
from ..files.community import Community, Member
from ..files.toml import Section

__all__ = [
    "Context",
    "History",
    "OfferLimit",
    "Outputs",
    "Plugin",
    "Price",
    "Round",
    "Series",
    "SetPoint",
    "View",
]

_Values = Annotated[tuple[float, ...], Field(max_length=3000)]
_Text = Annotated[str, Field(max_length=300)]


@checked(frozen=True, config=FINITE)
class Series:
    """Means over steps from `start_s`, such as a forecast. `lower` and `upper` may be empty."""

    name: Annotated[str, Field(pattern=r"^[a-z][a-z0-9_]{0,39}$")]
    unit: _Text
    start_s: int
    step_s: Annotated[int, Field(gt=0)]
    values: _Values
    lower: _Values = ()
    upper: _Values = ()
    note: _Text = ""  # for people: the method, or why it fell back
    shared: bool = False  # the neighbours' plugins may read it
    producer: _Text = ""  # the host fills in the plugin's name and version


@checked(frozen=True, config=FINITE)
class SetPoint:
    """Heat with at least this power, in place of the top-up. Surplus and orders may add to it.

    For another `device`, heat with this power in place of its thermostat, as comfort allows.
    """

    from_s: float
    until_s: float
    power_w: float
    device: Literal["heater", "hot_water", "space_heating"] = "heater"


@checked(frozen=True, config=FINITE)
class OfferLimit:
    """Offer the market at most this much of the heater's spare power."""

    from_s: float
    until_s: float
    spare_w: float


@checked(frozen=True, config=FINITE)
class Outputs:
    """Replaces all that the plugin gave before."""

    series: Annotated[tuple[Series, ...], Field(max_length=32)] = ()
    setpoints: Annotated[tuple[SetPoint, ...], Field(max_length=3000)] = ()
    offers: Annotated[tuple[OfferLimit, ...], Field(max_length=3000)] = ()
    battery: Annotated[tuple[BatteryPlan, ...], Field(max_length=3000)] = ()
    battery_offers: Annotated[tuple[BatteryOffer, ...], Field(max_length=3000)] = ()
    switching: Annotated[tuple[Switching, ...], Field(max_length=3000)] = ()
    commitments: Annotated[tuple[Commitment, ...], Field(max_length=3000)] = ()


class Context(NamedTuple):
    community: Community
    member: Member
    folder: Path  # the plugin's own, kept across restarts


@dataclass
class History:
    """Mean powers of consecutive slots that have ended; NaN where estimated or missing."""

    start_s: int
    step_s: int
    pv_w: "array[float]" = field(default_factory=lambda: array("f"))
    demand_w: "array[float]" = field(default_factory=lambda: array("f"))
    flex_w: "array[float]" = field(default_factory=lambda: array("f"))


class Price(NamedTuple):
    from_s: int
    until_s: int
    buy_per_kwh: float
    sell_per_kwh: float


class Round(NamedTuple):
    time_s: int
    order_w: int  # this home's
    local_per_kwh: float | None


class View(NamedTuple):
    """All that is known at `time_s`, and nothing later."""

    time_s: float
    history: History
    prices: Sequence[Price]  # from now, as far as they are published
    rounds: Sequence[Round]  # since the last step
    heater_remaining_wh: float | None
    outputs: Mapping[str, Sequence[Series]]  # of the home's other plugins, by name
    neighbours: Mapping[str, Sequence[Series]]  # shared ones by member, if `reads_neighbours`
    messages: Mapping[str, bytes]  # the latest on each of its `topics`
    devices: Mapping[str, Measurement] = {}  # by role, of those that answer
    is_steward: bool = False
    commitments: Sequence[Commitment] = ()  # for the steward: those on the ledger, from now


class Plugin(Protocol):
    """Registered under the entry point group `deltagrid.plugins`. Its docstring describes it.

    It may also set `reads_neighbours = True`, and `topics` to the MQTT topics that it wants.
    With `neighbours_s`, it has their series fetched that often, and not just every hour.
    """

    Settings: ClassVar[type[Section]]
    version: ClassVar[str]
    period_s: int  # `step` runs at its start, and then at each multiple of this

    def __init__(self, settings: Any, context: Context) -> None: ...

    def step(self, view: View) -> Outputs: ...
