"""A battery's settings and physics. Power is at its terminals, and positive while it charges."""

from itertools import pairwise
from typing import Any, Self, TypeVar

from pydantic import Field, model_validator

from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.units import MILLIWH_PER_KWH

from .section import AssetSettings, KeyValueError, Rating, Share

__all__ = [
    "DECLARED_SHARES",
    "PPM",
    "Battery",
    "battery_from",
    "clamp",
    "followed_w",
    "power_range_w",
    "soc_after",
]

PPM = 10**6
DECLARED_SHARES = ("efficiency", "min_soc", "max_soc", "soc")

_Number = TypeVar("_Number", int, float)
_HARD_MIN_SOC, _HARD_MAX_SOC = 0.05, 0.95
_RISING_VOLTAGES = ("cutoff_voltage_v", "empty_voltage_v", "full_voltage_v", "float_voltage_v")


class Battery(AssetSettings):
    """A home's battery. Its charge is given as a share of its capacity, so 0.15 means 15%.

    The defaults are those of Aranzabal et al. 2023 (doi:10.3390/en16020789).
    """

    capacity_kwh: float = Field(ge=0.1, le=4000)
    """The battery holds this much energy when it is full."""
    power_kw: float = Field(ge=0.001, le=1000)
    """It charges and discharges with up to this power. It must not exceed `market.max_power_kw`."""
    efficiency: float = Field(default=0.9, ge=0.1, le=1)
    """This share of the energy is kept each way, so 0.9 returns 81% after charging and discharging.
    In the `site.toml` of `deltagrid plan`, the default is 0.95."""
    min_soc: Share = 0.15
    """In daily use, the charge stays above this. It must be under `max_soc`."""
    max_soc: Share = 0.85
    """In daily use, the charge stays under this."""
    hard_min_soc: Share = _HARD_MIN_SOC
    """Off the grid and during the plant's calls, the charge may fall to this. It must not be above
    `min_soc`, and the default follows a lower `min_soc`. At a backup site, calls stop at
    `min_soc`."""
    hard_max_soc: Share = _HARD_MAX_SOC
    """Off the grid and during the plant's calls, the charge may rise to this. It must not be under
    `max_soc`, and the default follows a higher `max_soc`."""
    soc: Share = 0.15
    """A simulation and `cost_alone` start with this charge. The default follows `min_soc`."""
    response_seconds: float = Field(default=10, ge=0, le=600)
    """The battery follows a change in the home's power over about this time. Keep it above the
    greatest age that the values of the meter and the battery can have."""
    float_voltage_v: float | None = Field(default=None, gt=0, le=2000)
    """The charger holds a full battery at this voltage. Set it only if the battery reports no
    charge; the node then counts the charge itself. The other three voltages need this key."""
    full_voltage_v: Rating | None = None
    """A full battery has this voltage at rest. It must be under `float_voltage_v`."""
    empty_voltage_v: Rating | None = None
    """An empty battery has this voltage at rest. Give it with `full_voltage_v`, and under it."""
    cutoff_voltage_v: Rating | None = None
    """Under load, the battery has this voltage shortly before its inverter stops. It must be the
    lowest of the four voltages."""
    drift_per_day: Share = 0.01
    """A counted charge is lowered by this each day, for self-discharge and the sensor's error."""

    def needed_fields(self, role: str) -> list[str]:
        return ["power_w", "voltage_v" if self.float_voltage_v else "state_of_charge"]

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


def clamp(value: _Number, lowest: _Number, highest: _Number) -> _Number:
    return max(lowest, min(value, highest))


def followed_w(surplus_w: float, loads_w: float) -> float:
    """The power that a battery follows. Loads have the surplus first, and it never feeds them."""
    return max(surplus_w - loads_w, min(surplus_w, 0))


def power_range_w(
    battery: Battery, soc: float, duration_s: float, floor_soc: float, ceiling_soc: float
) -> tuple[float, float]:
    """The least and most power that a battery can keep up for this long. Zero is in between."""
    rated_w, whole_w = battery.power_kw * 1000, battery.capacity_kwh * 3.6e6 / duration_s
    return (
        -clamp((soc - floor_soc) * whole_w * battery.efficiency, 0, rated_w),
        clamp((ceiling_soc - soc) * whole_w / battery.efficiency, 0, rated_w),
    )


def soc_after(battery: Battery, soc: float, power_w: float, duration_s: float) -> float:
    stored_w = power_w * battery.efficiency if power_w > 0 else power_w / battery.efficiency
    return soc + stored_w * duration_s / (battery.capacity_kwh * 3.6e6)


def battery_from(record: pb.Battery) -> Battery | None:
    """The battery that a member declared, or None if the declaration is empty or makes no sense.

    The contract accepts any declaration, so it is checked here.
    """
    table = {name: getattr(record, f"{name}_ppm") / PPM for name in DECLARED_SHARES}
    table["power_kw"] = record.power_w / 1000
    table["capacity_kwh"] = record.capacity_milliwh / MILLIWH_PER_KWH
    try:
        return Battery.model_validate(table)
    except ValueError:
        return None
