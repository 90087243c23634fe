"""`site.toml`: what a home can do. And the outlook that it plans for."""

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
    """One value for each of equal steps."""

    step_h: float
    pv_kw: Floats
    demand_kw: Floats
    buy_per_kwh: Floats
    sell_per_kwh: Floats


class Grid(Section):
    import_limit_kw: _Kw = 1000
    export_limit_kw: _Kw = 1000
    peak_per_kw: _Price = 0
    contracted_kw: _Kw | None = None


class _Pv(Section):
    curtailable: bool = False


class Battery(Section):
    capacity_kwh: _Kwh
    power_kw: _Kw
    efficiency: float = Field(default=0.95, gt=0, le=1)  # each way
    min_soc: Share = 0.1
    max_soc: Share = 0.9
    soc: Share
    final_soc: Share | None = None
    leftover_per_kwh: _Price | None = None
    wear_per_kwh: _Price = 0  # discharged

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        if self.min_soc > self.max_soc:
            raise KeyValueError(["min_soc"], "must not be above max_soc")
        if self.final_soc is not None and not self.min_soc <= self.final_soc <= self.max_soc:
            raise KeyValueError(["final_soc"], "must lie between min_soc and max_soc")
        return self


class Heater(Section):
    power_kw: _Kw
    needs_kwh: Annotated[float, Field(ge=0, le=1e5)]
    modulating: bool = True


class Deferrable(Section):
    """Runs once, without a break. Times are hours from the plan's start."""

    id: Name
    power_kw: _Kw
    hours: float = Field(gt=0, le=1e4)
    not_before_h: float = Field(default=0, ge=0)
    done_by_h: float = Field(default=1e9, gt=0)


class _Cuts(Section):
    share: Share = 0
    discomfort_per_kwh: _Price = 1


class Site(Section):
    timezone: Timezone = "UTC"
    grid: Grid = Field(default_factory=Grid)
    pv: _Pv = Field(default_factory=_Pv)
    battery: Battery | None = None
    heater: Heater | None = None
    deferrable: tuple[Deferrable, ...] = Field(default=(), strict=False)
    cuts: _Cuts = Field(default_factory=_Cuts)
