"""A backup site: the switches that let a home run without the grid, and its states."""

import math
from enum import IntEnum
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from .measurement import Measurement
from .section import AssetSettings, KeyValueError, Rating, Section, Share

__all__ = ["SOC_MARGIN", "STATE_SERIES", "Backup", "Regulator", "State", "grid_is_good"]

STATE_SERIES = "backup_state"

SOC_MARGIN = 0.02
"""An island starts this far above `min_soc`. This close to `hard_min_soc` is nearly empty."""

_Seconds = Annotated[float, Field(ge=0, le=3600)]
_GRID_BAND = 1.15 / 0.85


class Regulator(Section):
    """The name plate of a solar charge regulator. The home's IEC 61850 model shows it as ZRGL."""

    power_kw: Rating | None = None
    """The regulator is rated for this power. The default is the member's `pv_kw`."""
    switching_hz: Rating | None = None
    """The regulator switches at this frequency."""
    input_limit_a: Rating | None = None
    """Its input takes at most this current."""
    input_limit_v: Rating | None = None
    """Its input takes at most this voltage."""
    output_limit_a: Rating | None = None
    """Its output gives at most this current."""
    isolation: (
        Literal["low-frequency", "high-frequency", "grounded", "isolated-source", "other"] | None
    ) = None
    """This says how its output is isolated from its input."""
    regulation: Literal["fixed", "variable", "filtered", "unregulated", "other"] | None = None
    """This says how it regulates the voltage."""
    conversion: Literal["boost", "buck", "buck-boost", "other"] | None = None
    """This says whether it raises the voltage (boost), lowers it (buck), or can do both."""
    cooling: Literal["passive", "fan", "fluid", "heat-pipe", "other"] | None = None
    """This says how it is cooled."""
    output_filter: Literal["none", "L", "LC", "LCL", "other"] | None = None
    """This says which inductors (L) and capacitors (C) filter its output."""


class Backup(AssetSettings):
    """The switches that let a home run on its battery when the grid is down.

    The `tie` switch joins the home to the grid. The `shed` switch feeds the loads that can wait.
    """

    sheddable_share: Share = 0.5
    """In a simulation or on the testbed, this share of the demand is behind the shed switch."""
    least_grid_voltage_v: float = Field(default=196, gt=0)
    """Under this voltage, the grid counts as down. The default is 85% of 230 V."""
    most_grid_voltage_v: Rating | None = None
    """Above this voltage, the grid counts as down. The default is 115/85 of the least voltage."""
    reconnect_seconds: _Seconds = 60
    """After an outage, the voltage must stay good for this long before the tie closes."""
    tie_rest_seconds: _Seconds = 300
    """The tie must have been closed for this long before a plugin may take the home off the
    grid. It then stays open for as long, unless the home needs the grid."""
    shed_rest_seconds: _Seconds = 60
    """Loads that were shed stay off for at least this long."""
    regulator: Regulator = Field(default_factory=Regulator)
    """This table describes the solar charge regulator."""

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
    """Whether the grid's voltage is within its band. None if the tie gives no believable one."""
    if tie is None or tie.voltage_v is None or not 0 <= tie.voltage_v < math.inf:
        return None
    return backup.is_grid_good(tie.voltage_v)


class State(IntEnum):
    """The state of a backup site's controller, numbered as by Tradacete et al. 2021."""

    BACKUP = 0
    TRANSITION = 1
    IDLE = 2
    DISCHARGE = 3
    ISLAND = 4
    CLOUD = 5

    @property
    def is_planned_island(self) -> bool:
        return self in (State.ISLAND, State.CLOUD)
