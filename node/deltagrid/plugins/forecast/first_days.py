"""Fallback methods for a home with almost no history. Their intervals are wide guesses."""

from dataclasses import dataclass

import numpy as np

from deltagrid.model.sun import sun_at

from .method import Forecast, Known, Model, UnfitError, Untrained

__all__ = ["PERFORMANCE_RATIO", "USUAL_CLEARNESS", "Nameplate", "RecentMean"]

PERFORMANCE_RATIO = 0.85
USUAL_CLEARNESS = 0.65


@dataclass
class Nameplate(Untrained):
    """Forecasts PV from the panels' rating, and the forecast irradiance or else a usual sky."""

    peak_w: float
    refit_days: int = 365

    def predict(self, model: Model, known: Known, steps: int, confidence: float) -> Forecast:
        first = len(known.measured)
        clear = sun_at(known.site, known.middles_s(first, first + steps)).clear_sky_w_m2
        ghi = USUAL_CLEARNESS * clear
        forecast = known.weather.get("ghi", ghi[:0])[first : first + steps]
        ghi[: len(forecast)] = np.where(np.isnan(forecast), ghi[: len(forecast)], forecast)
        scale = PERFORMANCE_RATIO * self.peak_w / 1000
        return Forecast(scale * ghi, scale * 0.3 * ghi, scale * np.maximum(clear, ghi))


@dataclass
class RecentMean(Untrained):
    """Forecasts a constant load: the mean of the last 48 measured hours."""

    refit_days: int = 365

    def predict(self, model: Model, known: Known, steps: int, confidence: float) -> Forecast:
        seen = known.measured[np.isfinite(known.measured)][-48:]
        if not len(seen):
            raise UnfitError("no hour has been metered yet")
        level = np.full(steps, seen.mean())
        return Forecast(level, level / 3, level * 2)
