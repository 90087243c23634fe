"""A backup site: the switches that let a home run without the grid, and its states."""

import math
from enum import IntEnum
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from .measurement import Measurement
from .section import AssetSettings, KeyValueError, Rating, Section, Share

__all__ = ["SOC_MARGIN", "STATE_SERIES", "Backup", "Regulator", "State", "grid_is_good"]

STATE_SERIES = "backup_state"

SOC_MARGIN = 0.02  # an island starts this far above `min_soc`; nearly empty is as near the hard one

_Seconds = Annotated[float, Field(ge=0, le=3600)]
_GRID_BAND = 1.15 / 0.85


class Regulator(Section):
    """The name plate of a site's solar charge regulator, which its IEC 61850 model shows."""

    power_kw: Rating | None = None  # None is the member's `pv_kw`
    switching_hz: Rating | None = None
    input_limit_a: Rating | None = None
    input_limit_v: Rating | None = None
    output_limit_a: Rating | None = None
    isolation: (
        Literal["low-frequency", "high-frequency", "grounded", "isolated-source", "other"] | None
    ) = None
    regulation: Literal["fixed", "variable", "filtered", "unregulated", "other"] | None = None
    conversion: Literal["boost", "buck", "buck-boost", "other"] | None = None
    cooling: Literal["passive", "fan", "fluid", "heat-pipe", "other"] | None = None
    output_filter: Literal["none", "L", "LC", "LCL", "other"] | None = None


class Backup(AssetSettings):
    """The home has a `tie` switch to the grid, and a `shed` switch for loads that can wait."""

    sheddable_share: Share = 0.5  # of the demand profile, in a simulation
    least_grid_voltage_v: float = Field(default=196, gt=0)  # 85% of 230 V
    most_grid_voltage_v: Rating | None = None  # None is 115% where the least is 85%
    reconnect_seconds: _Seconds = 60  # of good voltage, after an outage
    tie_rest_seconds: _Seconds = 300  # closed, before a planned island
    shed_rest_seconds: _Seconds = 60  # off, before the loads return
    regulator: Regulator = Field(default_factory=Regulator)

    def needed_fields(self, role: str) -> list[str]:
        return ["voltage_v"] if role == "tie" else []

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


def grid_is_good(backup: Backup, tie: Measurement | None) -> bool | None:
    """None while the tie gives no believable voltage."""
    if tie is None or tie.voltage_v is None or not 0 <= tie.voltage_v < math.inf:
        return None
    return backup.is_grid_good(tie.voltage_v)


class State(IntEnum):
    """Numbered as in the paper."""

    BACKUP = 0
    TRANSITION = 1
    IDLE = 2
    DISCHARGE = 3
    ISLAND = 4
    CLOUD = 5

    @property
    def is_planned_island(self) -> bool:
        return self in (State.ISLAND, State.CLOUD)
