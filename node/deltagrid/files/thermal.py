"""A member's thermostatic loads, with the comfort that its occupants ask for."""

from typing import Self

from pydantic import Field, model_validator

from .toml import KeyValueError, Section

__all__ = ["HotWater", "SpaceHeating", "Thermostat"]


class Thermostat(Section):
    power_kw: float = Field(ge=0.001, le=1000)
    min_c: float
    target_c: float
    max_c: float

    @model_validator(mode="after")
    def _check_band(self) -> Self:
        if not self.min_c < self.target_c < self.max_c:
            raise KeyValueError(["target_c"], "must lie between min_c and max_c")
        return self


class HotWater(Thermostat):
    min_c: float = 36
    target_c: float = 55
    max_c: float = 68


class SpaceHeating(Thermostat):
    min_c: float = 16
    target_c: float = 20
    max_c: float = 23
