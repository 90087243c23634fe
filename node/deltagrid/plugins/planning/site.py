"""`site.toml`, which describes a home's equipment, and the outlook that a plan is made for."""

from typing import Annotated, NamedTuple, Self

from pydantic import Field, model_validator

from deltagrid.files.community import Name, Timezone
from deltagrid.model.arrays import Floats
from deltagrid.model.section import KeyValueError, Section, Share

__all__ = ["Battery", "Deferrable", "Floats", "Grid", "Heater", "Outlook", "Site"]

_Kw = Annotated[float, Field(ge=0, le=1e4)]
_Kwh = Annotated[float, Field(gt=0, le=1e5)]
_Price = Annotated[float, Field(ge=0, le=1e6)]


class Outlook(NamedTuple):
    """The expected PV, demand and prices, with one value for each step of `step_h` hours."""

    step_h: float
    pv_kw: Floats
    demand_kw: Floats
    buy_per_kwh: Floats
    sell_per_kwh: Floats


class Grid(Section):
    """The home's connection to the grid."""

    import_limit_kw: _Kw = 1000
    """The home may import at most this power."""
    export_limit_kw: _Kw = 1000
    """The home may export at most this power."""
    peak_per_kw: _Price = 0
    """The home pays this for each kW of its highest import in the plan."""
    contracted_kw: _Kw | None = None
    """The peak is billed as at least 85% of this power, and what exceeds 105% counts three
    times."""


class _Pv(Section):
    """The home's PV system. Its power comes from the forecast file."""

    curtailable: bool = False
    """With `true`, the plan may turn the PV down."""


class Battery(Section):
    """The home's battery. Its charge is given as a share of its capacity, so 0.1 means 10%."""

    capacity_kwh: _Kwh
    """The battery holds this much energy when it is full."""
    power_kw: _Kw
    """The battery charges and discharges with up to this power."""
    efficiency: float = Field(default=0.95, gt=0, le=1)
    """This share of the energy is kept each way, in charging and again in discharging. In
    `community.toml` and `study.toml`, the default is 0.9."""
    min_soc: Share = 0.1
    """The plan keeps the charge above this. It must not be above `max_soc`."""
    max_soc: Share = 0.9
    """The plan keeps the charge under this."""
    soc: Share
    """The battery has this charge when the plan starts."""
    final_soc: Share | None = None
    """The plan should end with this charge. It must lie between `min_soc` and `max_soc`."""
    leftover_per_kwh: _Price | None = None
    """Without `final_soc`, each kWh that is left at the end is worth this. The default is the mean
    selling price times `efficiency`."""
    wear_per_kwh: _Price = 0
    """Each kWh that is discharged costs this much in wear."""

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        if self.min_soc > self.max_soc:
            raise KeyValueError(["min_soc"], "must not be above max_soc")
        if self.final_soc is not None and not self.min_soc <= self.final_soc <= self.max_soc:
            raise KeyValueError(["final_soc"], "must lie between min_soc and max_soc")
        return self


class Heater(Section):
    """A water heater that can take its energy at any time in the plan."""

    power_kw: _Kw
    """The heater takes this power when fully on."""
    needs_kwh: Annotated[float, Field(ge=0, le=1e5)]
    """The heater needs this much energy by the end of the plan."""
    modulating: bool = True
    """The heater can take any power up to its rating. With `false`, it is fully on or off."""


class Deferrable(Section):
    """A load that runs once and without a break, such as a washing machine."""

    id: Name
    """The plan shows the load under this name."""
    power_kw: _Kw
    """The load takes this power while it runs."""
    hours: float = Field(gt=0, le=1e4)
    """The load runs for this long."""
    not_before_h: float = Field(default=0, ge=0)
    """The load may start this many hours after the plan starts, at the earliest."""
    done_by_h: float = Field(default=1e9, gt=0)
    """The load must end within this many hours of the plan's start. The default sets no limit."""


class _Cuts(Section):
    """Demand that the plan may leave unserved. It is reported as `unserved_kwh`."""

    share: Share = 0
    """The plan may cut this share of the demand in each step."""
    discomfort_per_kwh: _Price = 1
    """The plan weighs each kWh that it cuts as if it cost this much."""


class Site(Section):
    """One home's equipment, for `deltagrid plan`. Money is in the currency of the forecast file."""

    timezone: Timezone = "UTC"
    """Times without an offset in the forecast file are in this zone."""
    grid: Grid = Field(default_factory=Grid)
    """This table holds the limits and charges of the grid connection."""
    pv: _Pv = Field(default_factory=_Pv)
    """This table says whether the PV may be turned down."""
    battery: Battery | None = None
    """The home has a battery."""
    heater: Heater | None = None
    """The home has a water heater."""
    deferrable: tuple[Deferrable, ...] = Field(default=(), strict=False)
    """Each of these tables describes a load that can wait."""
    cuts: _Cuts = Field(default_factory=_Cuts)
    """This table says how much demand may be cut."""
