"""A member's battery, and the switches that let its home run without the grid."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from .toml import KeyValueError, Section

__all__ = ["Backup", "Battery"]

_Share = Annotated[float, Field(ge=0, le=1)]
_HARD_MIN_SOC, _HARD_MAX_SOC = 0.05, 0.95


class Battery(Section):
    """Daily use stays within `min_soc` and `max_soc`. Reserve and outages go on to the hard limits.

    The defaults are those of Aranzabal et al. 2023 (doi:10.3390/en16020789).
    """

    capacity_kwh: float = Field(ge=0.1, le=4000)
    power_kw: float = Field(ge=0.001, le=1000)
    efficiency: float = Field(default=0.9, ge=0.1, le=1)  # each way
    min_soc: _Share = 0.15
    max_soc: _Share = 0.85
    hard_min_soc: _Share = _HARD_MIN_SOC
    hard_max_soc: _Share = _HARD_MAX_SOC
    soc: _Share = 0.15  # at the start of a simulation, and of `cost_alone`
    float_voltage_v: float | None = Field(default=None, gt=0, le=2000)  # if it reports no charge

    @model_validator(mode="before")
    @classmethod
    def _follow_the_daily_range(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        low, high, derived = table.get("min_soc"), table.get("max_soc"), {}
        if isinstance(low, int | float):
            derived |= {"hard_min_soc": min(low, _HARD_MIN_SOC), "soc": low}
        if isinstance(high, int | float):
            derived["hard_max_soc"] = max(high, _HARD_MAX_SOC)
        return derived | table

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.min_soc >= self.max_soc:
            raise KeyValueError(["min_soc"], f"must be under max_soc ({self.max_soc:g})")
        if self.hard_min_soc > self.min_soc:
            raise KeyValueError(["hard_min_soc"], f"must not be above min_soc ({self.min_soc:g})")
        if self.hard_max_soc < self.max_soc:
            raise KeyValueError(["hard_max_soc"], f"must not be under max_soc ({self.max_soc:g})")
        return self


class Backup(Section):
    """The home has a `tie` switch to the grid, and a `shed` switch for loads that can wait."""

    sheddable_share: _Share = 0.5  # of the demand profile, in a simulation
    least_grid_voltage_v: float = Field(default=196, gt=0)  # 85% of 230 V
