"""A member's thermostatic loads, with the comfort that its occupants ask for."""

from abc import abstractmethod
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from .section import AssetSettings, KeyValueError
from .times import parse_clock
from .wording import quoted

__all__ = [
    "DISINFECTING_C",
    "J_PER_KWH",
    "SCALDING_C",
    "TAP_C",
    "WATER_J_PER_LITRE_K",
    "HotWater",
    "SpaceHeating",
    "Thermostat",
]

J_PER_KWH = 3.6e6
WATER_J_PER_LITRE_K = 4186
TAP_C = 40  # hot water is counted as mixed to this
DISINFECTING_C = 60  # kills legionella
SCALDING_C = 60  # burns skin within seconds

_QUICKEST_S = 10  # to heat across the thermostat's band; less is a slip of units

_Celsius = Annotated[float, Field(ge=0, le=95)]
_Minutes = Annotated[float, Field(ge=1, le=1440)]


def _day_seconds(hours: str) -> tuple[float, float]:
    clocks = [parse_clock(part) for part in hours.split("-")]
    seconds = [clock.total_seconds() for clock in clocks if clock is not None]
    if not len(clocks) == len(set(seconds)) == 2:
        raise ValueError(f'must be two different times such as "06:00-08:30", not {quoted(hours)}')
    return seconds[0], seconds[1]


def _check_hours(hours: str) -> str:
    _day_seconds(hours)
    return hours


_Hours = Annotated[str, AfterValidator(_check_hours)]


class Thermostat(AssetSettings):
    """A load with its own thermostat, and the temperatures that the occupants accept."""

    power_kw: float = Field(ge=0.001, le=1000)
    """The load takes this power when fully on."""
    modulating: bool = True
    """The load can take any power up to its rating. With `false`, it is fully on or off."""
    min_c: _Celsius
    """The occupants accept no temperature under this."""
    target_c: _Celsius
    """The load's own thermostat aims for this. It must lie between `min_c` and `max_c`."""
    max_c: _Celsius
    """The occupants accept no temperature above this."""
    thermostat_band_c: float
    """The thermostat goes from full power to none across a band of this width around `target_c`.
    The band must fit between `min_c` and `max_c`."""
    margin_c: float = Field(default=1, ge=0, le=50)
    """Orders keep this far inside `min_c` and `max_c`, for the sensor's error and the weather."""
    max_off_minutes: float
    """A plugin may interrupt the heating for at most this long."""
    rest_minutes: _Minutes = 5
    """An interruption ends only after this much heating."""
    stale_minutes: _Minutes = 60
    """A temperature that stays the same for this long counts as frozen, and the load is no longer
    steered. Raise it for a coarse sensor."""
    override_hours: Annotated[tuple[_Hours, ...], Field(strict=False)] = ()
    """In these local hours, no plugin steers the load. A period may pass midnight."""
    override_contact: bool = False
    """With `true`, no plugin steers the load while its device's contact is closed or unreadable."""

    @property
    @abstractmethod
    def capacity_j_per_k(self) -> float:
        """The heat capacity of the water or air whose temperature the sensor measures."""

    @property
    def reserve_c(self) -> float:
        """How far ordinary use can cool the load, even while it heats at full power."""
        return 0

    @property
    def response_s(self) -> float:
        """How long full power takes to cross the thermostat's band."""
        return self.capacity_j_per_k * self.thermostat_band_c / (self.power_kw * 1000)

    @property
    def override_day_seconds(self) -> list[tuple[float, float]]:
        """The local start and end of each override. A pair that runs backwards spans midnight."""
        return [_day_seconds(hours) for hours in self.override_hours]

    def needed_fields(self, role: str) -> list[str]:
        return ["temperature_c"]

    def thermostat_w(self, temperature_c: float, *, was_on: bool = False) -> float:
        """The power that the load takes under its own thermostat.

        It is proportional within the band, or switches on and off at the ends of the band.
        """
        share = 0.5 + (self.target_c - temperature_c) / self.thermostat_band_c
        if share <= 0:
            return 0
        if share >= 1:
            return self.power_kw * 1000
        return self.power_kw * 1000 * (share if self.modulating else was_on)

    def outside_c(self, temperature_c: float) -> float:
        """How far a temperature lies outside the range that the occupants accept."""
        return max(self.min_c - temperature_c, temperature_c - self.max_c, 0)

    @model_validator(mode="after")
    def _check_band(self) -> Self:
        if not self.min_c < self.target_c < self.max_c:
            cause = f"must lie between min_c ({self.min_c:g}) and max_c ({self.max_c:g})"
            raise KeyValueError(["target_c"], cause)
        widest_c = 2 * min(self.target_c - self.min_c, self.max_c - self.target_c)
        if self.thermostat_band_c > widest_c:
            cause = f"must be at most {widest_c:g}, or the thermostat itself leaves min_c to max_c"
            raise KeyValueError(["thermostat_band_c"], cause)
        if self.response_s < _QUICKEST_S:
            cause = (
                f"{self.power_kw:g} kW would cross the thermostat's band in {self.response_s:.1g} s"
            )
            raise KeyValueError(["power_kw"], f"{cause}; check it against the load's size")
        return self


class HotWater(Thermostat):
    """A tank of hot water with its own thermostat.

    The default temperatures are those of Ruiz-Abellon et al. 2019 (doi:10.3390/en13010011).
    """

    min_c: _Celsius = 36
    target_c: _Celsius = 55
    max_c: _Celsius = 68
    thermostat_band_c: float = Field(default=4, ge=0.1)
    max_off_minutes: float = Field(default=180, ge=0, le=1440)
    litres: float = Field(default=200, ge=5, le=100_000)
    """The tank holds this much water."""
    loss_w_per_k: float = Field(default=1.5, gt=0, le=1000)
    """The tank loses this much heat for each degree that it is warmer than its surroundings."""
    daily_litres: float = Field(default=150, ge=0, le=100_000)
    """The home uses this much water in a day, counted as mixed to 40 °C."""
    draw_litres: float = Field(default=45, gt=0, le=100_000)
    """The home uses at most this much water in any hour, counted as mixed to 40 °C."""
    mains_c: float = Field(default=10, ge=0, le=30)
    """The cold water that fills the tank has this temperature."""
    legionella_cycle: bool = True
    """A tank that plugins steer is held at 60 °C for 40 minutes at least once a week. Set `false`
    only if the tank is protected against legionella in another way."""
    seed: int = 0
    """A simulation makes up the times of use from this number. Give each home its own."""

    @property
    def capacity_j_per_k(self) -> float:
        return self.litres * WATER_J_PER_LITRE_K

    @property
    def reserve_c(self) -> float:
        """How far the tank can cool if a day's water is used in the largest draws, one an hour."""
        draw_c = self.draw_litres * (TAP_C - self.mains_c) / self.litres
        hourly_c = self.power_kw * J_PER_KWH / self.capacity_j_per_k
        further_draws = max(self.daily_litres / self.draw_litres - 1, 0)
        return draw_c + further_draws * max(draw_c - hourly_c, 0)


class SpaceHeating(Thermostat):
    """A building's electric heating with its own thermostat.

    The default temperatures are those of Ruiz-Abellon et al. 2019 (doi:10.3390/en13010011).
    """

    min_c: _Celsius = 16
    target_c: _Celsius = 20
    max_c: _Celsius = 23
    thermostat_band_c: float = Field(default=1, ge=0.1)
    max_off_minutes: float = Field(default=30, ge=0, le=1440)
    loss_w_per_k: float = Field(default=150, gt=0, le=10_000)
    """The building loses this much heat for each degree that it is warmer than the outside."""
    air_kwh_per_k: float = Field(default=0.6, ge=0.02, le=1000)
    """This much energy warms the air and the furniture by one degree."""
    wall_kwh_per_k: float = Field(default=4, ge=0.02, le=10_000)
    """This much energy warms the walls by one degree."""
    floor_kwh_per_k: float = Field(default=3, ge=0.02, le=10_000)
    """This much energy warms the floor by one degree."""
    gains_w: float = Field(default=500, ge=0, le=100_000)
    """In a simulation, people, appliances and the sun add this much heat."""
    outdoor_c: float = Field(default=8, ge=-50, le=50)
    """In a simulation, the outdoor temperature has this daily mean."""
    outdoor_swing_c: float = Field(default=3, ge=0, le=25)
    """In a simulation, it swings this far above and below the mean, and is highest at 15:00."""
    ground_c: float = Field(default=11, ge=-20, le=40)
    """In a simulation, the ground has this temperature."""

    @property
    def capacity_j_per_k(self) -> float:
        return self.air_kwh_per_k * J_PER_KWH
