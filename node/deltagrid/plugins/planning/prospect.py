"""The PV surplus that a home expects under a dark, a middling and a bright sky."""

import datetime as dt
from typing import Literal

import numpy as np

from deltagrid.files.community import Community, Member
from deltagrid.model.arrays import HOUR_S, resampled
from deltagrid.model.arrays import QUARTER_S as STEP_S
from deltagrid.plugins import Series, View, expected_w

from .daylight import clear_yield, place_of
from .site import Floats

__all__ = ["STEP_S", "Prospects", "band_of"]

_DAY_STEPS = 96
# Clearness is PV as a share of a clear sky's. These stand until the home knows better.
_USUAL_CLEARNESS, _USUAL_SPREAD, _DARKEST = 0.7, 0.3, 0.05
_BAND = np.array([[-1.28], [0], [1.28]])  # in spreads: the 10th, 50th and 90th percentile
_PAST_DAYS = 7
_GUESS_WORTH_DAYS = {"pv": 3, "demand": 1}
_WATCHED_STEPS = 8
_SKY_MEMORY_H, _PRESENT_MEMORY_H = 6, 0.5
_TELLING_YIELD = 0.1  # a weaker sun says less about the day than the usual sky does
_DEMAND_SPREAD = 0.25  # of a community's demand about the usual, while that is all that is known
_DEMAND_BY_HOUR = [0, 2, 6, 9, 22, 24], [0.9, 0.55, 0.55, 1.2, 1.2, 0.9]  # of the day's mean


def band_of(series: Series, times_s: Floats) -> Floats:
    """Lower, expected and upper values in steps from these times; NaN where it has none."""
    values, count = series.values, len(series.values)
    lower, upper = (part if len(part) == count else values for part in (series.lower, series.upper))
    band = np.array([lower, values, upper], dtype=np.float64)
    first = count - len(times_s)
    if series.step_s == STEP_S and first >= 0 and series.start_s + first * STEP_S == times_s[0]:
        return band[:, first:]  # a planner's, quickly
    if not count:
        return np.full((3, len(times_s)), np.nan)
    places = (times_s + STEP_S / 2 - series.start_s) / series.step_s
    band = np.array([np.interp(places, np.arange(count) + 0.5, part) for part in band])
    return np.where((places >= 0) & (places < count), band, np.nan)


class Prospects:
    """Estimates PV minus inflexible demand in kW, with a row per sky and a column per time."""

    def __init__(self, community: Community, demand_per_home_kw: float) -> None:
        self._place, self._zone = place_of(community), community.zone
        self._demand_kw = demand_per_home_kw

    def guesses(self, pv_kw: Floats, times_s: Floats) -> Floats:
        """Guess a band for each home, from nothing but the rating of its panels."""
        clearness = np.clip(_USUAL_CLEARNESS + _USUAL_SPREAD * _BAND, _DARKEST, 1)
        bands: Floats = pv_kw[:, None, None] * clearness * self._clear(times_s)
        return bands - (1 - _DEMAND_SPREAD * _BAND) * self._usual_demand_kw(times_s)

    def own(self, member: Member, view: View, times_s: Floats) -> Floats:
        now, history = int(times_s[0]) // STEP_S, view.history
        past = range(now - _PAST_DAYS * _DAY_STEPS, now)
        past = range(max(past.start, history.start_s // STEP_S) if history.pv_w else now, now)
        past_s = STEP_S * np.array(past, dtype=np.float64)
        pv_kw, demand_kw = (
            resampled(history, column, past, STEP_S) / 1000
            for column in (history.pv_w, history.demand_w)
        )
        band = self._pv_kw(member.pv_kw, view, times_s, pv_kw, past_s)
        band -= self._expected_demand_kw(view, times_s, demand_kw, past_s)
        if past and np.isfinite(present_kw := pv_kw[-1] - demand_kw[-1]):
            hours = (times_s - times_s[0]) / HOUR_S
            band += (present_kw - band[:, :1]) * np.exp(-hours / _PRESENT_MEMORY_H)
        return np.sort(band, axis=0)

    def _pv_kw(
        self, rated_kw: float, view: View, times_s: Floats, seen_kw: Floats, past_s: Floats
    ) -> Floats:
        if not rated_kw:
            return np.zeros((3, len(times_s)))
        clear_kw = rated_kw * self._clear(times_s)
        could_kw = np.where(np.isfinite(seen_kw), rated_kw * self._clear(past_s), 0)
        seen_kw = np.nan_to_num(seen_kw)
        band = self._pv_ahead_kw(view, times_s, clear_kw, seen_kw, could_kw)
        lately_kw, could_lately_kw = (kw[-_WATCHED_STEPS:].sum() for kw in (seen_kw, could_kw))
        if not (could_lately_kw > 0 and clear_kw[:4].any()):
            return band
        clearness = min(lately_kw / could_lately_kw, 1.2)
        surprise = clearness - min(band[1, :4].sum() / clear_kw[:4].sum(), 1.2)
        trust = could_lately_kw / (could_lately_kw + _TELLING_YIELD * _WATCHED_STEPS * rated_kw)
        kept = trust * np.exp(-(times_s - times_s[0]) / HOUR_S / _SKY_MEMORY_H)
        moved: Floats = (
            band[1] + kept * surprise * clear_kw + np.sqrt(1 - kept**2) * (band - band[1])
        )
        return moved.clip(0, np.maximum(band[2], clearness * clear_kw))

    def _pv_ahead_kw(
        self, view: View, times_s: Floats, clear_kw: Floats, seen_kw: Floats, could_kw: Floats
    ) -> Floats:
        """Give the PV band from the forecast plugin, or else from past days and the usual sky."""
        whole = slice(len(seen_kw) % _DAY_STEPS, None)
        seen, could = (kw[whole].reshape(-1, _DAY_STEPS).sum(axis=1) for kw in (seen_kw, could_kw))
        days, guesses = seen[could > 0] / could[could > 0], _GUESS_WORTH_DAYS["pv"]
        middle_kw = _blend(view, "pv", times_s, _USUAL_CLEARNESS * clear_kw, len(days))
        mean = (days.sum() + guesses * _USUAL_CLEARNESS) / (len(days) + guesses)
        squares = ((days - mean) ** 2).sum() + guesses * _USUAL_SPREAD**2
        band: Floats = middle_kw + np.sqrt(squares / (len(days) + guesses)) * _BAND * clear_kw
        brightest_kw = np.maximum(days.max(initial=1) * clear_kw, middle_kw)
        band = np.clip(band, _DARKEST * middle_kw, brightest_kw)
        for series in view.outputs.get("forecast", ()):
            if series.name == "pv":
                forecast = band_of(series, times_s) / 1000
                band = np.where(np.isfinite(forecast), forecast, band)
        return band

    def _expected_demand_kw(
        self, view: View, times_s: Floats, seen_kw: Floats, past_s: Floats
    ) -> Floats:
        known = np.isfinite(seen_kw)
        usual_kw = self._usual_demand_kw(times_s)
        if known.any():
            steps = known.sum()
            excess_kw = (seen_kw - self._usual_demand_kw(past_s))[known].mean()
            usual_kw = np.maximum(usual_kw + excess_kw * steps / (steps + _DAY_STEPS / 4), 0)
        spread = _DEMAND_SPREAD / np.sqrt(1 + known.sum() / _DAY_STEPS)
        middle_kw = _blend(view, "demand", times_s, usual_kw, known.sum() // _DAY_STEPS)
        band: Floats = (1 - spread * _BAND) * middle_kw
        return band

    def _clear(self, times_s: Floats) -> Floats:
        return clear_yield(self._place, times_s + STEP_S / 2)

    def _usual_demand_kw(self, times_s: Floats) -> Floats:
        offset = dt.datetime.fromtimestamp(times_s[-1], self._zone).utcoffset() or dt.timedelta()
        hours = (times_s + offset.total_seconds()) / HOUR_S % 24
        return self._demand_kw * np.interp(hours, *_DEMAND_BY_HOUR)


def _blend(
    view: View, name: Literal["pv", "demand"], times_s: Floats, guess_kw: Floats, days: int
) -> Floats:
    """Mix a guess with the home's own expectation, which counts more with each day of history."""
    if not days:
        return guess_kw
    hours_s = np.unique(times_s // HOUR_S) * HOUR_S
    hourly_w = expected_w(view, name, hours_s.tolist(), HOUR_S)
    learnt_kw = np.interp(times_s + STEP_S / 2, hours_s + HOUR_S / 2, hourly_w) / 1000
    weight = days / (days + _GUESS_WORTH_DAYS[name])
    return guess_kw + weight * np.nan_to_num(learnt_kw - guess_kw)
