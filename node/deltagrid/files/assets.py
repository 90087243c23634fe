"""A member's battery, and the switches that let its home run without the grid."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from .toml import KeyValueError, Section

__all__ = ["Backup", "Battery", "Regulator"]

_Share = Annotated[float, Field(ge=0, le=1)]
_Rating = Annotated[float, Field(gt=0, le=1e7)]
_Seconds = Annotated[float, Field(ge=0, le=3600)]
_HARD_MIN_SOC, _HARD_MAX_SOC = 0.05, 0.95
_RISING_VOLTAGES = ("cutoff_voltage_v", "empty_voltage_v", "full_voltage_v", "float_voltage_v")
_GRID_BAND = 1.15 / 0.85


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
    response_seconds: float = Field(default=10, ge=0, le=600)
    float_voltage_v: float | None = Field(default=None, gt=0, le=2000)  # if it reports no charge
    full_voltage_v: _Rating | None = None  # at rest
    empty_voltage_v: _Rating | None = None  # at rest
    cutoff_voltage_v: _Rating | None = None  # under load, a little before its inverter stops
    drift_per_day: _Share = 0.01  # the most that a count of its charge can gain on the truth

    @model_validator(mode="before")
    @classmethod
    def _follow_the_daily_range(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        low, high = table.get("min_soc"), table.get("max_soc")
        derived: dict[str, float] = {}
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

    @model_validator(mode="after")
    def _check_voltages(self) -> Self:
        given = [(key, volts) for key in _RISING_VOLTAGES if (volts := getattr(self, key))]
        if given and not self.float_voltage_v:
            raise KeyValueError([given[0][0]], "needs float_voltage_v too")
        if (self.empty_voltage_v is None) != (self.full_voltage_v is None):
            raise ValueError("give both empty_voltage_v and full_voltage_v, or neither")
        for (key, volts), (next_key, next_volts) in pairwise(given):
            if volts >= next_volts:
                raise KeyValueError([key], f"must be under {next_key} ({next_volts:g})")
        return self


class Regulator(Section):
    """The name plate of a site's solar charge regulator, which its IEC 61850 model shows."""

    power_kw: _Rating | None = None  # None is the member's `pv_kw`
    switching_hz: _Rating | None = None
    input_limit_a: _Rating | None = None
    input_limit_v: _Rating | None = None
    output_limit_a: _Rating | None = None
    isolation: (
        Literal["low-frequency", "high-frequency", "grounded", "isolated-source", "other"] | None
    ) = None
    regulation: Literal["fixed", "variable", "filtered", "unregulated", "other"] | None = None
    conversion: Literal["boost", "buck", "buck-boost", "other"] | None = None
    cooling: Literal["passive", "fan", "fluid", "heat-pipe", "other"] | None = None
    output_filter: Literal["none", "L", "LC", "LCL", "other"] | None = None


class Backup(Section):
    """The home has a `tie` switch to the grid, and a `shed` switch for loads that can wait."""

    sheddable_share: _Share = 0.5  # of the demand profile, in a simulation
    least_grid_voltage_v: float = Field(default=196, gt=0)  # 85% of 230 V
    most_grid_voltage_v: _Rating | None = None  # None is 115% where the least is 85%
    reconnect_seconds: _Seconds = 60  # of good voltage, after an outage
    tie_rest_seconds: _Seconds = 300  # closed, before a planned island
    shed_rest_seconds: _Seconds = 60  # off, before the loads return
    regulator: Regulator = Field(default_factory=Regulator)

    def is_grid_good(self, voltage_v: float) -> bool:
        least_v = self.least_grid_voltage_v
        return least_v <= voltage_v <= (self.most_grid_voltage_v or least_v * _GRID_BAND)

    @model_validator(mode="after")
    def _check_band(self) -> Self:
        least_v, most_v = self.least_grid_voltage_v, self.most_grid_voltage_v
        if most_v and most_v <= least_v:
            cause = f"must be above least_grid_voltage_v ({least_v:g})"
            raise KeyValueError(["most_grid_voltage_v"], cause)
        return self
