"""How far a public holiday's load lies from that of the ordinary day that it replaces.

The methods learn from a history without this effect, and it is added to what they forecast. So the
day after a holiday is not misled, and a trained model serves with a calendar and without one.
"""

from datetime import date, timedelta

import numpy as np
from numpy.typing import NDArray

from ..calendars import Calendar
from ..method import Floats

__all__ = ["holiday_effect_kw"]

_SATURDAY, _SUNDAY = 5, 6
_HABIT_DAYS = 42  # on each side of a holiday
_LEVEL_DAYS = 10
_EPOCH = date(1970, 1, 1)

_Days = NDArray[np.bool_]


def holiday_effect_kw(load_kw: Floats, hours: NDArray[np.int64], calendar: Calendar) -> Floats:
    """The effect in each of these local hours, of which the first ones have a measured load.

    A holiday starts as a Sunday. Past holidays show how much of that difference is real here. A
    holiday that stood out from the others in earlier years, as Christmas does, keeps its own shape.
    """
    first_day = int(hours[0]) // 24
    rows, columns = hours // 24 - first_day, hours % 24
    load = np.full((rows[-1] + 1, 24), np.nan)
    load[rows[: len(load_kw)], columns[: len(load_kw)]] = load_kw
    days = np.arange(len(load))
    weekdays = (first_day + days + 3) % 7
    # Some calendars list every Sunday, and a Sunday needs no help.
    names = {
        int(day): name
        for day in days[weekdays != _SUNDAY]
        if (name := calendar(_EPOCH + timedelta(first_day + int(day))))
    }
    is_usable = np.isfinite(load).any(axis=1) & ~np.isin(days, list(names))
    kinds = np.where(weekdays < _SATURDAY, 0, weekdays)

    as_sunday, seen, noise = {}, {}, {}
    for day in names:
        peers, distance = is_usable & (kinds == kinds[day]), np.abs(days - day)
        sundays = is_usable & (kinds == _SUNDAY) & (distance <= _HABIT_DAYS)
        usual, usual_spread = _mean_and_variance(load, peers & (distance <= _HABIT_DAYS))
        sunday, sunday_spread = _mean_and_variance(load, sundays)
        chance = sunday_spread / max(sundays.sum(), 1)
        chance += usual_spread / max((peers & (distance <= _HABIT_DAYS)).sum(), 1)
        as_sunday[day] = _beyond_chance(np.nan_to_num(sunday - usual), chance)
        level, noise[day] = _mean_and_variance(load, peers & (distance <= _LEVEL_DAYS))
        seen[day] = load[day] - level

    share = _sunday_share(as_sunday, seen)
    effect = np.zeros_like(load)
    for day, name in names.items():
        effect[day] = share * as_sunday[day]
        earlier = [other for other in names if other < day - 300 and names[other] == name]
        if own := [seen[other] - share * as_sunday[other] for other in earlier]:
            mean, _ = _mean_and_variance(np.array(own), np.ones(len(own), dtype=bool))
            chance = 2 * float(np.mean([noise[other] for other in earlier])) / len(own)
            effect[day] += _beyond_chance(np.nan_to_num(mean), chance)
    return np.asarray(effect[rows, columns])


def _mean_and_variance(load: Floats, chosen: _Days) -> tuple[Floats, float]:
    """The chosen days' mean in each hour, and their variance, which is infinite for one day."""
    known = np.isfinite(load[chosen])
    counts = known.sum(axis=0)
    mean = np.nansum(load[chosen], axis=0) / np.where(counts, counts, np.nan)
    freedom = int((counts - 1).clip(0).sum())
    return mean, float(np.nansum((load[chosen] - mean) ** 2)) / freedom if freedom else np.inf


def _beyond_chance(difference: Floats, chance_variance: float) -> Floats:
    """A difference less the share that chance explains. An erratic home keeps little of it."""
    return difference * max(1 - chance_variance / (float(np.mean(difference**2)) + 1e-12), 0)


def _sunday_share(as_sunday: dict[int, Floats], seen: dict[int, Floats]) -> float:
    """How like a Sunday past holidays were, by least squares, with one more that was just so."""
    sizes = [float(np.sum(as_sunday[day] ** 2 * np.isfinite(seen[day]))) for day in seen]
    prior = max(sizes, default=0) + 1e-12
    agreement = sum(float(np.nansum(as_sunday[day] * seen[day])) for day in seen)
    return float(np.clip((agreement + prior) / (sum(sizes) + prior), 0, 2))
