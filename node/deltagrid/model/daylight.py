"""A rough shape of the day's sunlight, for placing energy whose time was not measured."""

import math
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

__all__ = ["Daylight"]

_DAY_S, _YEAR_S = 86_400, 365.2422 * 86_400
_SOLSTICE_S = 355 * _DAY_S  # in December 1970
_TWILIGHT_S = 2 * 3600
_TILT = math.radians(23.44)
_LOW_SUN = 0.05  # as the sine of its height; panels give next to nothing below it
_LOW_SUN_ANYWHERE = 0.25  # which leaves five hours on each side of noon


class Daylight(NamedTuple):
    """The sun over a community. Without its place, noon is that of the zone's standard time."""

    zone: ZoneInfo
    latitude: float | None = None
    longitude: float | None = None

    def strengths(self, times_s: Sequence[float]) -> list[float]:
        """The strength at each time. If all are dark, those near dawn or dusk count as lit."""
        if any(strengths := list(map(self.strength, times_s))):
            return strengths
        return list(map(self.twilight, times_s))

    def twilight(self, time_s: float) -> float:
        """Above 0 if the sun shines a little before or after this time."""
        return self.strength(time_s - _TWILIGHT_S) + self.strength(time_s + _TWILIGHT_S)

    def strength(self, time_s: float) -> float:
        """From 0 at night to about 1 under a high sun."""
        if self.latitude is None or self.longitude is None:
            local = datetime.fromtimestamp(time_s, self.zone)
            offset = (local.utcoffset() or timedelta()) - (local.dst() or timedelta())
            height = -math.cos(math.tau * (time_s + offset.total_seconds()) / _DAY_S)
            return max(height - _LOW_SUN_ANYWHERE, 0)
        north = math.radians(self.latitude)
        season = -_TILT * math.cos(math.tau * (time_s - _SOLSTICE_S) / _YEAR_S)
        turn = -math.cos(math.tau * time_s / _DAY_S + math.radians(self.longitude))
        height = math.sin(north) * math.sin(season) + math.cos(north) * math.cos(season) * turn
        return max(height - _LOW_SUN, 0)
