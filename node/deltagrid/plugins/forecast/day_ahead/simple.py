"""Methods that learn nothing but the size of their errors, and need no scikit-learn."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..method import Floats, Forecast, Known, Model, UnfitError
from .days import Days, days_of, past_mean, ratio, shifted
from .intervals import error_quantiles, quantile_forecast

__all__ = ["Rule", "own_history", "persistence", "usual_index", "weather_model"]

_STALE_DAYS = 7


def persistence(days: Days) -> Floats:
    """Forecast each hour as the last value that was measured at that hour, within a week."""
    table = np.full_like(days.measured, np.nan)
    for lag in range(_STALE_DAYS, 0, -1):
        # An hour that was dark then, and is lit now, gave nothing.
        earlier = np.where(days.clear_w_m2 < 5, np.nan_to_num(days.measured), days.measured)[:-lag]
        table[lag:] = np.where(np.isnan(earlier), table[lag:], earlier)
    return table


def weather_model(days: Days) -> Floats:
    """Use the forecast irradiance as it is, or else dim the clear sky by forecast cloud cover."""
    nothing = np.full_like(days.measured, np.nan)
    dimmed = days.clear_w_m2 * (1 - 0.75 * days.weather.get("cloud_cover", nothing) ** 3.4)
    ghi = days.weather.get("ghi", nothing)
    return np.where(np.isnan(ghi), dimmed, ghi)


def usual_index(days: Days, half_life_days: float) -> Floats:
    """Give each hour's mean clear-sky index on earlier days. An unseen hour takes a neighbour's."""
    usual = past_mean(days.measured / days.reference_w_m2, half_life_days)
    for _ in range(4):
        for hours in (-1, 1):
            usual = np.where(np.isnan(usual), shifted(usual, hours), usual)
    return usual


def own_history(days: Days) -> Floats:
    """Forecast the recent daily shape under today's sun, adjusted for the last day's brightness."""
    usual = usual_index(days, 10) * days.reference_w_m2
    seen = np.isfinite(usual + days.measured)
    sums = (np.where(seen, each, 0).sum(axis=1, keepdims=True) for each in (days.measured, usual))
    latest = np.nan_to_num(past_mean(ratio(next(sums), next(sums)), 0.3), nan=1)
    return usual * (0.75 + 0.25 * np.minimum(latest, 2))


@dataclass
class Rule:
    """A method from a function that forecasts every day from the days before it."""

    rule: Callable[[Days], Floats]
    needs: str
    power: bool = False
    refit_days: int = 7

    def fit(self, known: Known) -> Model:
        days = days_of(known, power=self.power)
        return error_quantiles(days, self.rule(days))

    def predict(self, model: Model, known: Known, steps: int, confidence: float) -> Forecast:
        days = days_of(known, steps, power=self.power)
        table = self.rule(days)
        if np.isnan(table[days.targets]).any():
            raise UnfitError(f"it needs {self.needs}")
        return quantile_forecast(model, days, table, confidence)
