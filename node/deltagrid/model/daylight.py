"""A rough shape of the day's sunlight, for placing energy whose time was not measured."""

import math
import re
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
_DARK_SUN = -0.1  # six degrees under the horizon, where civil twilight ends
_DARK_HOURS_ANYWHERE = (23, 0, 1, 2)  # of standard time
_ZONES_WITH_MIDNIGHT_SUN = re.compile(
    "Arctic/|Antarctica/|Oslo|Stockholm|Helsinki|Moscow|Reykjavik|Iceland|Yekaterinburg|Krasnoyarsk"
    "|Yakutsk|Ust-Nera|Srednekolymsk|Anadyr|Anchorage|Nome|Alaska|Inuvik|Cambridge_Bay|Resolute"
    "|Rankin_Inlet|Iqaluit|Yellowknife|Dawson$|Nuuk|Godthab|Thule|Scoresbysund|Danmarkshavn"
)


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
            height = -math.cos(math.tau * self._standard_s(time_s) / _DAY_S)
            return max(height - _LOW_SUN_ANYWHERE, 0)
        return max(_height(time_s, self.latitude, self.longitude) - _LOW_SUN, 0)

    def is_dark(self, time_s: float) -> bool:
        """Whether it is surely too dark for any panel."""
        if self.latitude is None or self.longitude is None:
            hour = self._standard_s(time_s) % _DAY_S // 3600
            is_polar = _ZONES_WITH_MIDNIGHT_SUN.search(str(self.zone))
            return hour in _DARK_HOURS_ANYWHERE and not is_polar
        return _height(time_s, self.latitude, self.longitude) < _DARK_SUN

    def _standard_s(self, time_s: float) -> float:
        local = datetime.fromtimestamp(time_s, self.zone)
        offset = (local.utcoffset() or timedelta()) - (local.dst() or timedelta())
        return time_s + offset.total_seconds()


def _height(time_s: float, latitude: float, longitude: float) -> float:
    """The sine of the sun's height."""
    north = math.radians(latitude)
    season = -_TILT * math.cos(math.tau * (time_s - _SOLSTICE_S) / _YEAR_S)
    turn = -math.cos(math.tau * time_s / _DAY_S + math.radians(longitude))
    return math.sin(north) * math.sin(season) + math.cos(north) * math.cos(season) * turn
