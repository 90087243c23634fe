"""Hourly irradiance in W/m2 for the next day, issued at 22:00 local solar time."""

from collections.abc import Iterator

from ..backtest import Issue
from ..kind import Kind
from ..method import Known
from .cloud import cloud_cover_factor, cover_from_irradiance
from .days import HOUR_S, first_hour
from .learned import Learned
from .paper import Paper
from .simple import Rule, own_history, persistence, weather_model

__all__ = ["KIND", "cloud_cover_factor", "cover_from_irradiance", "evening_issues"]


def evening_issues(data: Known, first_step: int) -> Iterator[Issue]:
    """Yield an issue for each solar day from this step on, at the hour nearest 22:00 before it."""
    first_step = max(first_step, 2)
    first_midnight = first_step + -(first_hour(data) + first_step) % 24
    end = max([len(data.measured), *map(len, data.weather.values())])
    for midnight in range(first_midnight, min(end, len(data.measured) + 3), 24):
        yield Issue(midnight - 2, 2 + min(24, end - midnight), skipped=2)


KIND = Kind(
    HOUR_S,
    evening_issues,
    {
        "default": Learned(),
        "similar-hours": Paper("similar-hours"),
        "network": Paper("network"),
        "hybrid": Paper("hybrid"),
        "weather-model": Rule(weather_model, "a forecast of irradiance or cloud cover"),
        "own-history": Rule(own_history, "a day of measurements"),
        "persistence": Rule(persistence, "measurements at these hours in the last week"),
    },
    ("default", "weather-model", "own-history", "persistence"),
)
