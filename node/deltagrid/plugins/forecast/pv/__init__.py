"""Hourly PV power, in the unit it was measured in, for up to 48 hours from any hour.

`KIND` forecasts power directly. `power_from_irradiance` converts an irradiance forecast,
`day_classes` says which shapes of day have been forecast well, and `short_term_correction`
adjusts the next half hour by the latest measurements.
"""

from ..day_ahead import evening_issues
from ..day_ahead.days import HOUR_S
from ..day_ahead.learned import Learned
from ..day_ahead.simple import Rule, own_history, persistence
from ..kind import Kind
from .classes import DayClasses, day_classes
from .correction import short_term_correction
from .power import power_from_irradiance

__all__ = ["KIND", "DayClasses", "day_classes", "power_from_irradiance", "short_term_correction"]

KIND = Kind(
    HOUR_S,
    evening_issues,
    {
        "default": Learned(power=True),
        "boosting": Learned(power=True, boosting=True),
        "own-history": Rule(own_history, "a day of measurements", power=True),
        "persistence": Rule(persistence, "measurements at these hours in the last week", True),
    },
    ("default", "own-history", "persistence"),
)
