"""Comparing grid only, PV, PV with a battery, and the community, for each home and in total."""

from collections.abc import Callable
from functools import reduce
from operator import add
from typing import NamedTuple

from .bills import Energy, Year, settle, year_of
from .household import run_alone
from .inputs import Home, Study
from .lifetime import CashFlow, aged, cash_flow, simulated_years
from .sharing import run_together
from .sizing import Plant, chosen_plant

__all__ = ["CASES", "Comparison", "Outcome", "Outcomes", "compare", "outcome_alone"]

CASES = {"grid": "Grid only", "pv": "PV", "battery": "PV and battery", "community": "Community"}


class Outcome(NamedTuple):
    """The sizes, cash flow and energy of one case."""

    pv_kw: float
    battery_kwh: float
    cash: CashFlow
    energy: Energy  # of the first year


Outcomes = dict[str, Outcome]  # by case


class Comparison(NamedTuple):
    """The outcome of every case, for each home and in total."""

    homes: dict[str, Outcomes]
    total: Outcomes
    warnings: list[str]


def compare(study: Study, advance: Callable[[], object] = lambda: None) -> Comparison:
    """Work out the four cases for every home.

    `advance` is called for each home, and for each simulated year of the community.
    """
    terms, plants = study.terms, [chosen_plant(study, home) for home in study.homes]
    together: list[dict[int, Year]] = [{} for _ in plants]
    for year in simulated_years(terms):
        flows = run_together(study, [aged(plant, year, terms) for plant in plants])
        trades = settle(flows, study.period)
        for place, home in enumerate(study.homes):
            together[place][year] = year_of(study, home, flows[place], trades[place])
        advance()
    homes, warnings = {}, []
    for home, plant, years in zip(study.homes, plants, together, strict=True):
        homes[home.member.id] = {
            "grid": outcome_alone(study, home, Plant()),
            "pv": outcome_alone(study, home, Plant(plant.pv_kw)),
            "battery": outcome_alone(study, home, plant),
            "community": _outcome(study, plant, years, member=True),
        }
        peak_kw = _year_alone(study, home, Plant()).peak_import_kw
        if round(peak_kw, 2) > home.contracted_kw:
            warnings.append(
                f"{home.member.id} draws up to {peak_kw:.2f} kW from the grid alone, and its "
                f"power toll is for {home.contracted_kw:g}; set its contracted_kw"
            )
        advance()
    total = {case: _sum([outcomes[case] for outcomes in homes.values()]) for case in CASES}
    return Comparison(homes, total, warnings)


def outcome_alone(study: Study, home: Home, plant: Plant) -> Outcome:
    numbers = [1] if plant == Plant() else simulated_years(study.terms)
    years = {n: _year_alone(study, home, aged(plant, n, study.terms)) for n in numbers}
    return _outcome(study, plant, years, member=False)


def _year_alone(study: Study, home: Home, plant: Plant) -> Year:
    return year_of(study, home, run_alone(home, plant, study.period))


def _outcome(study: Study, plant: Plant, years: dict[int, Year], *, member: bool) -> Outcome:
    bills = {number: year.bill for number, year in years.items()}
    cash = cash_flow(plant, bills, study.terms, member=member)
    return Outcome(plant.pv_kw, plant.battery_kwh, cash, years[1].energy)


def _sum(outcomes: list[Outcome]) -> Outcome:
    pv_kw, battery_kwh, cash, energies = zip(*outcomes, strict=True)
    energy = Energy(*map(sum, zip(*energies, strict=True)))
    return Outcome(sum(pv_kw), sum(battery_kwh), reduce(add, cash), energy)
