"""The sizes with the lowest present cost, for a home on its own."""

from itertools import product
from typing import NamedTuple

import numpy as np

from .comparison import outcome_alone
from .inputs import Home, Study
from .sizing import Plant, battery_of, most_panels, rule_plant

__all__ = ["Sweep", "Trial", "sweep"]

_PV_SIZES, _BATTERY_SIZES = 7, 4  # above zero, in the first pass
_Size = tuple[int, int]  # panels and modules


class Trial(NamedTuple):
    """One pair of sizes that was tried, and its present cost."""

    pv_kw: float
    battery_kwh: float
    present_cost: float


class Sweep(NamedTuple):
    """All the trials for one home, with the rule's and the cheapest picked out."""

    trials: list[Trial]  # by size; the first is the grid alone
    rule: Trial
    cheapest: Trial
    warnings: list[str]


def sweep(study: Study, home: Home) -> Sweep:
    """Search for the cheapest sizes.

    It tries a coarse grid, and then moves from the best points by single panels and modules.
    """
    sizing, rule = study.terms.sizing, rule_plant(study, home)
    by_rule = round(rule.pv_kw / sizing.panel_kw), round(rule.battery_kwh / sizing.module_kwh)
    panels, modules = most_panels(study, home), 2 * by_rule[1]
    trials: dict[_Size, Trial] = {}

    def cost(size: _Size) -> float:
        if size not in trials:
            pv_kw, kwh = round(size[0] * sizing.panel_kw, 6), round(size[1] * sizing.module_kwh, 6)
            cash = outcome_alone(study, home, Plant(pv_kw, battery_of(study, home, kwh))).cash
            trials[size] = Trial(pv_kw, kwh, cash.present_cost)
        return trials[size].present_cost

    grid = list(product(_spaced(panels, _PV_SIZES), _spaced(modules, _BATTERY_SIZES)))
    # Fixed costs put a cliff beside zero, so sizes with and without a battery descend apart.
    for least, most in ((0, 0), (1, modules))[: 1 + bool(modules)]:
        starts = [size for size in (*grid, by_rule) if least <= size[1] <= most]
        best, before = min(starts, key=lambda size: (not size[0], cost(size))), None
        while best != before:
            near = product(
                range(max(best[0] - 1, min(panels, 1)), min(best[0] + 1, panels) + 1),
                range(max(best[1] - 1, least), min(best[1] + 1, most) + 1),
            )
            before, best = best, min((best, *near), key=cost)
    best, name, warnings = min(sorted(trials), key=cost), home.member.id, []
    if panels and best[0] == panels:
        warnings.append(f"{name}'s cheapest PV fills its max_pv_kw; more might be cheaper still")
    if modules and best[1] == modules:
        warnings.append(f"{name}'s cheapest battery is the largest tried; raise autonomy_days")
    return Sweep(sorted(trials.values()), trials[by_rule], trials[best], warnings)


def _spaced(most: int, count: int) -> list[int]:
    return sorted({round(size) for size in np.linspace(0, most, count + 1).tolist()})
