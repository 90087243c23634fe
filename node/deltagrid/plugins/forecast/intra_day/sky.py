"""Measurements as a clear-sky index, against an envelope that is fitted to the site."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from deltagrid.model.sun import Sun, sun_at

from ..method import Floats, Known

__all__ = ["DAY", "LEADS", "MEMORY", "STEP_S", "Ints", "Sky", "fit_envelope", "read_sky"]

Ints = NDArray[np.intp]

STEP_S = 900
LEADS = 24
DAY = 96
MEMORY = 7 * DAY  # no forecast looks further back
_USUAL_INDEX = 0.7  # stands in until there is a measurement

_LOWEST_COS_ZENITH = 0.05  # lower down, the index is mostly the horizon's and the sensor's
_YEAR_S = 365.25 * 86_400
_ENVELOPE_QUANTILE = 0.85


@dataclass(frozen=True)
class Sky:
    """The sun and the clear-sky index, from MEMORY steps before the first issue.

    The arrays end LEADS steps after the last issue. A forecast issued "at" a step is for that step
    onwards, and may read the steps before it.
    """

    sun: Sun
    season: Floats  # radians
    clear_w_m2: Floats
    index: Floats  # NaN at night, in gaps and in the future
    latest: Floats  # the last index that was measured
    age_steps: Ints  # of that measurement, up to two days
    risen_steps: Ints  # since sunrise, up to a day; 0 at night
    day_ahead_w_m2: Floats

    def mean(self, values: Floats, at: Ints, spans: Any, otherwise: Any) -> Floats:
        """Means over each span of steps before each issue, in which low sun counts for less."""
        weights = np.where(np.isnan(values), 0, self.clear_w_m2)
        sums = np.zeros((2, len(values) + 1))
        np.cumsum([np.where(weights > 0, values, 0) * weights, weights], axis=1, out=sums[:, 1:])
        total, weight = sums[:, at[:, None]] - sums[:, at[:, None] - spans]
        return np.asarray(np.where(weight > 1, total / np.maximum(weight, 1), otherwise))

    def changes(self) -> Floats:
        return np.abs(np.diff(self.index, prepend=np.nan))

    def ahead(self, at: Ints) -> Ints:
        return at[:, None] + np.arange(LEADS)


def read_sky(known: Known, envelope: Floats, first_issue: int) -> Sky:
    first, end = first_issue - MEMORY, len(known.measured) + LEADS
    times_s = known.middles_s(first, end)
    sun, season = sun_at(known.site, times_s), 2 * np.pi * times_s / _YEAR_S
    clear_w_m2 = _plain_w_m2(sun) * np.clip(1 + _terms(sun, season) @ envelope, 0.5, 2)
    ghi = _plausible(known.measured, first, sun)
    index = np.minimum(ghi / np.maximum(clear_w_m2, 1), 2)
    index[sun.cos_zenith < _LOWEST_COS_ZENITH] = np.nan
    steps = np.arange(len(index))
    seen = np.maximum.accumulate(np.where(np.isnan(index), -MEMORY, steps))
    age_steps = np.minimum(steps - seen, 2 * DAY)
    latest = np.where(age_steps < 2 * DAY, index[np.maximum(seen, 0)], _USUAL_INDEX)
    risen = np.minimum(steps - np.maximum.accumulate(np.where(sun.cos_zenith > 0, 0, steps)), DAY)
    day_ahead = _plausible(known.weather.get("ghi", np.empty(0)), first, sun)
    return Sky(sun, season, clear_w_m2, index, latest, age_steps, risen, day_ahead)


def fit_envelope(known: Known) -> Floats:
    """Fit the site's clear sky to its bright steps, by quantile regression.

    This takes in the site's altitude, its haze and its sensor.
    """
    times_s = known.middles_s(0, len(known.measured))
    sun = sun_at(known.site, times_s)
    ghi, terms = _plausible(known.measured, 0, sun), _terms(sun, 2 * np.pi * times_s / _YEAR_S)
    usable = np.isfinite(ghi) & (sun.cos_zenith > _LOWEST_COS_ZENITH)
    if len(np.unique(np.flatnonzero(usable) // DAY)) < 300:
        terms[:, -4:] = 0  # part of a year says nothing of the other seasons
    terms, excess = terms[usable], ghi[usable] / _plain_w_m2(sun)[usable] - 1
    envelope = np.zeros(terms.shape[1])
    prior = 100 * np.eye(len(envelope))  # a few dull days must not pass for clear ones
    for _ in range(30):
        error = excess - terms @ envelope
        side = np.where(error > 0, _ENVELOPE_QUANTILE, 1 - _ENVELOPE_QUANTILE)
        weighted = terms.T * (side / np.maximum(np.abs(error), 0.01))
        envelope = np.linalg.solve(weighted @ terms + prior, weighted @ excess).astype(np.float64)
    return envelope


def _plain_w_m2(sun: Sun) -> Floats:
    """Give a general clear sky, before it is fitted to the site.

    It has Haurwitz's shape, with the Earth's distance and more diffuse light near the horizon.
    """
    return 0.83 * sun.extraterrestrial_w_m2 * np.exp(-0.08 / (np.abs(sun.cos_zenith) + 0.07))


def _terms(sun: Sun, season: Floats) -> Floats:
    height = np.maximum(sun.cos_zenith, 0)
    low, west = np.exp(-8 * height), np.sin((sun.solar_hour - 12) * np.pi / 12)
    sin, cos = np.sin(season), np.cos(season)
    daily = [np.ones_like(low), height - 0.5, low, west, 2 * west * low]
    return np.column_stack([*daily, sin, cos, sin * (1 - height), cos * (1 - height)])


def _plausible(values_w_m2: Floats, first: int, sun: Sun) -> Floats:
    """Place the values on the sun's steps, with NaN for those that no sky can give."""
    ghi = np.full(len(sun.cos_zenith), np.nan)
    lead_in = max(-first, 0)
    part = values_w_m2[max(first, 0) : first + len(ghi)]
    ghi[lead_in : lead_in + len(part)] = part
    possible = (ghi > -20) & (ghi < 1.2 * sun.extraterrestrial_w_m2 + 50)
    return np.where(possible, np.maximum(ghi, 0), np.nan)
