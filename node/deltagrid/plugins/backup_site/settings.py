"""The `[plugin.backup-site]` table."""

import datetime as dt
from typing import Annotated, NamedTuple, Self

from pydantic import Field, PlainValidator, model_validator

from deltagrid.model.section import KeyValueError, Section
from deltagrid.model.times import parse_clock
from deltagrid.model.wording import quoted

from .controller import Thresholds
from .sensors import Sensors

__all__ = ["SiteSettings"]

_DAY_S = 86_400


class _Period(NamedTuple):
    from_s: float  # by the wall clock, since midnight
    length_s: float


def _period(value: object) -> _Period:
    clocks = [parse_clock(part.strip()) for part in str(value).split("-")]
    times_s = [clock.total_seconds() for clock in clocks if clock is not None]
    if not len(clocks) == len(times_s) == 2:
        raise ValueError(f'must be two times such as "12:00-22:00", not {quoted(str(value))}')
    if not (length_s := (times_s[1] - times_s[0]) % _DAY_S):
        raise ValueError(f"{quoted(str(value))} must end at another time of day than it starts")
    return _Period(times_s[0], length_s)


class SiteSettings(Section):
    """When a backup site uses its battery, and when it leaves the grid.

    The defaults suit a site of 3 kW, and are those of Tradacete et al. 2021
    (doi:10.3390/s21041202).
    """

    peak: tuple[Annotated[_Period, PlainValidator(_period)], ...] = Field(
        default=("12:00-22:00",), strict=False, validate_default=True
    )
    """These local hours have the peak price, on every day. A period may pass midnight."""
    cloud_under_w: float = Field(default=1800, gt=0)
    """Off the grid, the site sheds loads when its PV falls under this. It must not be above
    `island_from_w`."""
    island_from_w: float = Field(default=1900, gt=0)
    """At peak, the site leaves the grid when its PV gives at least this."""
    island_again_over_w: float = Field(default=1950, gt=0)
    """A site that is discharging on the grid leaves it when its PV rises over this. It must not be
    under `island_from_w`."""
    island_with_surplus: bool = False
    """With `true`, the site leaves the grid even while its PV exceeds its demand. What the battery
    cannot take is then thrown away instead of exported."""
    mean_minutes: float = Field(default=15, gt=0, le=240)
    """The mean PV power over this time tells a passing cloud from one that stays."""
    charge_kw: float | None = Field(default=None, gt=0, le=1000)
    """Off-peak, the battery charges with this power. The default is its full power."""
    sensors: Sensors = Field(default_factory=Sensors)
    """This table names the sensors that report by MQTT. The node needs `[mqtt]` for them."""

    @property
    def thresholds(self) -> Thresholds:
        return Thresholds(self.cloud_under_w, self.island_from_w, self.island_again_over_w)

    def is_peak(self, local: dt.datetime) -> bool:
        clock_s = local.hour * 3600 + local.minute * 60 + local.second
        return any((clock_s - from_s) % _DAY_S < length_s for from_s, length_s in self.peak)

    @model_validator(mode="after")
    def _check_thresholds(self) -> Self:
        middle = f"island_from_w ({self.island_from_w:g})"
        if self.cloud_under_w > self.island_from_w:
            raise KeyValueError(["cloud_under_w"], f"must not be above {middle}")
        if self.island_again_over_w < self.island_from_w:
            raise KeyValueError(["island_again_over_w"], f"must not be under {middle}")
        return self
