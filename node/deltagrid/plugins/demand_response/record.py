"""The last 24 hours, as series for the home's page and for MQTT."""

from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from statistics import fmean

from deltagrid.model.thermostat import SCALDING_C, HotWater
from deltagrid.plugins import Series

from .controller import Report
from .indicators import Indicators, indicators
from .steering import SteeredLoad

__all__ = ["Record"]

_DAY_S = 86_400
_NOTE_CHARACTERS = 300
_SCALDING = f"Steering can heat it over {SCALDING_C} °C, which scalds: the taps need a mixing valve"


class Record:
    """Keeps the last 24 hours of reports and temperatures, and turns them into series.

    Each series ends with the period that has just begun, whose values are expectations.
    """

    def __init__(self, period_s: int, settlement_s: int) -> None:
        self._period_s, self._settlement_s = period_s, settlement_s
        self._periods = _DAY_S // period_s
        self._time_s = 0
        self._communities: deque[Report] = deque(maxlen=self._periods)
        self._readings_c: dict[str, deque[float]] = {}
        self._outside: dict[str, deque[tuple[int, float]]] = defaultdict(deque)

    def add(self, time_s: int, community: Report, loads: Mapping[str, SteeredLoad]) -> None:
        """Record one period. `community` is the sum of the reports that were made a period ago."""
        periods = (time_s - self._time_s) // self._period_s
        if not 0 < periods < self._periods:
            self._communities.clear()
            self._readings_c.clear()
            periods = 1
        self._time_s = time_s
        self._communities.extend([*[Report()] * (periods - 1), community])
        for role, steered in loads.items():
            if steered.reading_c is None or periods > 1:  # a series cannot hold a gap
                self._readings_c.pop(role, None)
            if steered.reading_c is not None:
                readings_c = self._readings_c.setdefault(role, deque(maxlen=self._periods))
                readings_c.append(round(steered.reading_c, 2))
            totals = self._outside[role]
            totals.append((time_s, steered.guard.degree_hours))
            while totals[0][0] < time_s - _DAY_S:
                totals.popleft()

    def series(self, loads: Mapping[str, SteeredLoad], remarks: Sequence[str]) -> list[Series]:
        latest, scores = self._communities[-1], self._indicators()
        error_w = [*(each.error_w for each in self._communities), *[latest.expected_w] * 2]
        shift_w = [*(each.shift_w for each in self._communities), *[latest.planned_w] * 2]
        about = "; ".join(["The community's PV less its day-ahead forecast", *remarks])
        series = [
            self._series("pv_error", "W", [round(value) for value in error_w], about),
            self._series("load_shift", "W", [round(value) for value in shift_w], _told(scores)),
        ]
        figures = scores._asdict()
        for role, steered in loads.items():
            totals, load = self._outside[role], steered.load
            figures[f"{role}_degree_hours"] = spent = totals[-1][1] - totals[0][1]
            note = f"{_state(steered)}. {spent:.2f} degree-hours outside the band in 24 hours"
            readings_c = self._readings_c.get(role, ())
            if isinstance(load, HotWater) and steered.guard.ceiling_c > SCALDING_C:
                note = f"{note}. {_SCALDING}"
                hot = sum(reading_c > SCALDING_C for reading_c in readings_c)
                figures["scalding_hours"] = hot * self._period_s / 3600
            series.append(self._series(role, "°C", readings_c, note, (load.min_c, load.max_c)))
        known = ((name, value) for name, value in figures.items() if value is not None)
        return series + [self._series(f"dr_{name}", "", [value], "") for name, value in known]

    def _indicators(self) -> Indicators:
        """Score the loads by settlement interval: errors that cancel within one cost nothing."""
        intervals: dict[int, list[Report]] = defaultdict(list)
        start_s = self._time_s - (len(self._communities) + 1) * self._period_s
        for place, community in enumerate(self._communities):
            intervals[(start_s + place * self._period_s) // self._settlement_s].append(community)
        step_s = max(self._settlement_s, self._period_s)
        whole = [each for each in intervals.values() if (len(each) + 1) * self._period_s > step_s]
        return indicators(
            [fmean([each.error_w for each in reports]) for reports in whole],
            [fmean([each.baseline_w for each in reports]) for reports in whole],
            [fmean([each.shift_w for each in reports]) for reports in whole],
            step_s,
        )

    def _series(
        self, name: str, unit: str, values: Sequence[float], note: str, band: Sequence[float] = ()
    ) -> Series:
        start_s = self._time_s - (len(values) - 1) * self._period_s
        lower, upper = [(limit,) * len(values) for limit in band] or ((), ())
        note = note[:_NOTE_CHARACTERS]
        return Series(name, unit, start_s, self._period_s, tuple(values), lower, upper, note)


def _state(steered: SteeredLoad) -> str:
    if steered.setpoint_w is not None:
        asked = f"Asked to take {steered.setpoint_w:.0f} W"
        return ": ".join(filter(None, (asked, steered.leeway.refusal)))
    return ": ".join(filter(None, ("Left to its thermostat", steered.leeway.refusal)))


def _told(scores: Indicators) -> str:
    about = "What the community's loads took beyond their baseline"
    if scores.cut is None:
        return about
    ratios = {
        "mileage ratio": scores.mileage_ratio,
        "symmetry": scores.symmetry,
        "performance": scores.performance,
    }
    known = [f"{name} {value:.2f}" for name, value in ratios.items() if value is not None]
    return (
        f"{about}. Estimated for 24 hours: {scores.error_left_wh / 1000:.2f} of"
        f" {scores.error_wh / 1000:.2f} kWh of error left, a cut of {scores.cut:.0%}; "
    ) + ", ".join(known)
