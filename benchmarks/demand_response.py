"""How much PV forecast error demand response absorbs at Western Power Distribution's substation.

python -m benchmarks.demand_response DATA_FOLDER [--sample] [tune | CASE...]

With --sample, the test covers only the first days of each quarter of the year.
"""

import logging
import sys
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from deltagrid.cli.console import print_table
from deltagrid.plugins.demand_response.controller import Tuning
from deltagrid.plugins.demand_response.indicators import indicators
from deltagrid.plugins.forecast.method import Floats

from .demand_response_data import DAY, HALF_HOUR_S, ROOMS, START_S, TANK, Substation, place_of, read
from .demand_response_fleet import PRICE_PER_KWH, Fleet, Run, run

_TEST_FROM, _TEST_DAYS = "2019-07-01", 366
_LARGE_FLEET_DAYS = 7
_SAMPLE_FROM, _SAMPLE_DAYS = (_TEST_FROM, "2019-10-01", "2020-01-01", "2020-04-01"), 14
_GENEROUS = Tuning(max_cost_per_day=0.25)
_TUNE_FROM, _TUNE_DAYS = ("2018-07-10", "2018-10-10", "2019-01-10", "2019-04-10"), 21
_TRIED = {"smoothing_minutes": (5, 15), "levelling_hours": (3, 12), "night_rebound": (0, 0.1)}
_WARM_UP = 3 * DAY
_DAY_BEGINS = 8  # 04:00, so that a night's rebound counts against the day that caused it
_SEASONS = ("Winter", "Spring", "Summer", "Autumn")


class Days(NamedTuple):
    """A row for each day, and a column for each half hour."""

    error_w: Floats
    baseline_w: Floats
    shift_w: Floats

    def among(self, chosen: Floats) -> "Days":
        return Days(*(table[chosen] for table in self))

    def worst_tenth(self) -> "Days":
        order = np.argsort(-np.abs(self.error_w).sum(axis=1))
        return self.among(order[: round(len(order) / 10)])

    @property
    def cut(self) -> float:
        return 1 - np.abs(self.error_w - self.shift_w).sum() / np.abs(self.error_w).sum()


def places_from(first_day: str, days: int) -> range:
    first = place_of(first_day) + _DAY_BEGINS
    return range(first - _WARM_UP, first + days * DAY)


def days_of(data: Substation, places: range, alone: Run, steered: Run) -> Days:
    """The shift is against the same homes, draws and weather with no demand response."""
    error_w = np.nan_to_num(data.pv_w - data.forecast_w)[places.start : places.stop]
    columns = error_w, alone.demand_w, steered.demand_w - alone.demand_w
    return Days(*(column[_WARM_UP:].reshape(-1, DAY) for column in columns))


def _tune(data: Substation, fleet: Fleet) -> None:
    spans = [places_from(day, _TUNE_DAYS) for day in _TUNE_FROM]
    alone, rows = [run(data, fleet, places, None) for places in spans], []
    for values in product(*_TRIED.values()):
        tuning = Tuning(**dict(zip(_TRIED, values, strict=True)))
        parts = [
            days_of(data, places, base, run(data, fleet, places, tuning))
            for places, base in zip(spans, alone, strict=True)
        ]
        days = Days(*map(np.vstack, zip(*parts, strict=True)))
        rows.append([*map(str, values), f"{days.cut:.1%}", f"{days.worst_tenth().cut:.1%}"])
    print_table([*_TRIED, "Cut", "Worst tenth"], rows)


def _row(name: str, days: Days) -> list[str]:
    daily = [indicators(*day, HALF_HOUR_S) for day in zip(*(t.tolist() for t in days), strict=True)]
    medians = (
        np.median([value for day in daily if (value := getattr(day, key)) is not None])
        for key in (
            "balance_mileage",
            "baseline_mileage",
            "mileage_ratio",
            "symmetry",
            "performance",
        )
    )
    return [
        name,
        str(len(daily)),
        f"{np.mean([day.error_wh for day in daily]) / 1e6:.2f}",
        f"{np.mean([day.error_left_wh for day in daily]) / 1e6:.2f}",
        f"{days.cut:.1%}",
        str(sum(day.error_left_wh > day.error_wh for day in daily)),
        f"{days.shift_w.sum() / days.baseline_w.sum():+.1%}",
        *(f"{median:.2f}" for median in medians),
    ]


def _comfort_rows(fleet: Fleet, alone: Run, steered: Run) -> list[list[str]]:
    rows = []
    for role, load in ("hot_water", TANK), ("space_heating", ROOMS):
        for name, result in ("alone", alone), ("steered", steered):
            readings_c = result.temperatures_c[role]
            beyond_c = load.min_c - readings_c, readings_c - load.max_c
            rows.append(
                [
                    f"{role}, {name}",
                    *(
                        f"{value:.1f}"
                        for value in (readings_c.min(), readings_c.mean(), readings_c.max())
                    ),
                    *(f"{c.clip(0).sum() * fleet.slot_seconds / 3600:.3f}" for c in beyond_c),
                ]
            )
    return rows


def _joined(runs: Sequence[Run]) -> Run:
    roles = runs[0].temperatures_c
    return Run(
        np.concatenate([each.demand_w for each in runs]),
        {role: np.vstack([each.temperatures_c[role] for each in runs]) for role in roles},
        np.sum([each.used_kwh for each in runs], axis=0),
    )


def _report(name: str, data: Substation, fleet: Fleet, *, is_sample: bool) -> None:
    spans = [places_from(_TEST_FROM, _TEST_DAYS if fleet.homes < 100 else _LARGE_FLEET_DAYS)]
    if is_sample and fleet.homes < 100:
        spans = [places_from(day, _SAMPLE_DAYS) for day in _SAMPLE_FROM]
    alone, steered = (
        [run(data, fleet, places, tuning) for places in spans]
        for tuning in (None, _GENEROUS if name == "generous" else Tuning())
    )
    parts = (days_of(data, *each) for each in zip(spans, alone, steered, strict=True))
    days = Days(*map(np.vstack, zip(*parts, strict=True)))
    starts_s = START_S + HALF_HOUR_S * np.concatenate([places[_WARM_UP::DAY] for places in spans])
    season = (starts_s.astype("datetime64[s]").astype("datetime64[M]").astype(int) + 1) % 12 // 3
    whole_w = sum(data.demand_w[places.start : places.stop].sum() for places in spans)
    print(f"\n{name}: {fleet.tanks:.0f} tanks, {fleet.heated_homes:.0f} heated homes,", end=" ")
    print(f"{_joined(alone).demand_w.sum() / whole_w:.0%} of the substation's energy")
    header = "Days,Count,Error MWh,Left MWh,Cut,Worse,Energy,(10) balance,(10) base,(11),(12),(13)"
    groups = {"All": days, "Worst tenth": days.worst_tenth()}
    groups |= {_SEASONS[number]: days.among(season == number) for number in np.unique(season)}
    print_table(header.split(","), [_row(*group) for group in groups.items()])
    header = "Load,Lowest C,Mean C,Highest C,Degree-hours under,Degree-hours over"
    print_table(header.split(","), _comfort_rows(fleet, _joined(alone), _joined(steered)))
    extra_kwh = _joined(steered).used_kwh - _joined(alone).used_kwh
    costs = extra_kwh * PRICE_PER_KWH / (sum(map(len, spans)) / DAY)
    print(f"A home's extra cost a day: {costs.mean():+.4f}, and at most {costs.max():+.4f}")


def main(folder: str, names: Sequence[str]) -> None:
    logging.disable(logging.WARNING)  # the guards' excursions are in the tables
    data = read(Path(folder), _TEST_FROM)
    fleet = Fleet(data.tanks, data.heated_homes, pv_kw=data.peak_w / 3000)
    is_sample, names = "--sample" in names, [name for name in names if name != "--sample"]
    print(f"Peak demand {data.peak_w / 1e6:.2f} MW, PV {data.peak_w / 3e6:.2f} MW")
    cases = {
        "main": fleet._replace(homes=24),
        "eight-homes": fleet,
        "generous": fleet,
        "no-cycle": fleet._replace(legionella_cycle=False),
        "few-tanks": fleet._replace(tanks=fleet.heated_homes),
        "on-off": fleet._replace(modulating=False),
        "on-off-200": fleet._replace(modulating=False, homes=200),
        "minute-slots": fleet._replace(slot_seconds=60),
    }
    if unknown := set(names) - {"tune", *cases}:
        sys.exit(f"no such case: {', '.join(unknown)}; there are tune, {', '.join(cases)}")
    for name in names or ["main"]:
        if name == "tune":
            _tune(data, fleet)
        else:
            _report(name, data, cases[name], is_sample=is_sample)


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2:]) if sys.argv[1:] else sys.exit(__doc__)
