"""All that a study starts from, read and checked."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from ...files.community import Community, Member
from ...files.scenario import Scenario, load_scenario
from ...model.errors import InputError
from ...model.heater import Heater
from ...model.wording import quoted
from .period import Floats, Period
from .reserve import Reserve, load_reserve
from .sun import roofs
from .terms import Terms, load_terms

__all__ = ["Home", "Study", "load_study"]

_SHORTEST_DAY_H = 23
_YEAR_SLACK_DAYS = 2
_USUAL_MARKUP = 0.5  # more is nearer to the plugin's factor than to a share


@dataclass(frozen=True)
class Home:
    """A member's profiles and limits, in the study's steps."""

    member: Member
    demand_kwh: Floats  # in each step
    pv_kwh_per_kw: Floats
    installed_pv_kw: float
    heater: Heater | None
    contracted_kw: float
    max_pv_kw: float
    daily_use_kwh: float  # with the heater
    yield_basis: str = "measured"  # or "estimated" or "unknown"
    # Of panels whose yield is unknown. It is there in every case, and demand is then the import.
    export_kwh: Floats | None = None


@dataclass(frozen=True)
class Study:
    """The checked inputs of a study, with warnings about them."""

    community: Community
    terms: Terms
    period: Period
    homes: list[Home]
    reserve: Reserve | None
    warnings: list[str]

    @property
    def synthetic(self) -> list[str]:
        """The inputs that are made up."""
        marks = {"profiles": self.community.simulation, "reserve": self.terms.reserve}
        return [name for name, table in marks.items() if table and table.synthetic]


def load_study(community_file: Path, terms_file: Path | None = None) -> Study:
    scenario = load_scenario(community_file)
    community = scenario.community
    terms = load_terms(terms_file, community)
    period = Period.of(scenario, terms)
    if (hours := 24 * period.days) < _SHORTEST_DAY_H:
        raise InputError(
            f"{community_file}: the profiles last {hours:.3g} hours; a study needs a day or more"
        )
    warnings = [*scenario.warnings, *_period_warnings(period), *_left_out(community, terms_file)]
    if (markup := terms.community.intraday_markup) > _USUAL_MARKUP:
        warnings.append(
            f"community.intraday_markup = {markup:g} adds {100 * markup:g}% to the price; in a "
            "study it is a share, not a factor as in [plugin.vpp], so write 0 to add nothing"
        )
    homes = _homes(community_file, scenario, terms, period, warnings)
    reserve = None
    if terms_file and terms.reserve:
        reserve = load_reserve(terms_file, terms.reserve, period)
        warnings += _cheap_calls(reserve, period, terms.battery.efficiency)
    return Study(community, terms, period, homes, reserve, warnings)


def _period_warnings(period: Period) -> Iterator[str]:
    years = max(round(period.days / 365.25), 1)
    if abs(period.days - 365.25 * years) > _YEAR_SLACK_DAYS:
        harm = "other seasons may differ greatly"
        if period.per_year < 1:
            harm = "some seasons count more than others"
        yield (
            f"the profiles last {period.days:.4g} day{'s' * (period.days != 1)} and are scaled by "
            f"{period.per_year:.3g} to make a year; {harm}, so use a whole year before deciding"
        )


def _cheap_calls(reserve: Reserve, period: Period, efficiency: float) -> Iterator[str]:
    """The study serves every call. Say so if a running plant's batteries would decline them."""
    kept = efficiency**2
    for way, share, pay, cost in (
        ("up", reserve.up_share, reserve.up_per_kwh, period.buy_per_kwh / kept),
        ("down", reserve.down_share, reserve.down_per_kwh, -period.sell_per_kwh * kept),
    ):
        if share @ (cost - pay) > 0:
            pays, costs = (share @ each / share.sum() for each in (pay, cost))
            yield (
                f"calls {way} pay {pays:.3g} a kWh, and the tariff and the losses need {costs:.3g}"
                "; a running plant would decline them and lose the band, but the study serves them"
            )


def _left_out(community: Community, terms_file: Path | None) -> Iterator[str]:
    if any(member.joins or member.leaves for member in community.members):
        yield "joins and leaves are ignored: every home is a member for all the years"
    if names := [member.id for member in community.members if member.thermostats]:
        yield f"hot_water and space_heating are left out, unless in the demand: {', '.join(names)}"
    if community.currency != "EUR" and terms_file is None:
        yield f"the default costs and tolls are in EUR, and prices in {community.currency}"


def _homes(
    path: Path, scenario: Scenario, terms: Terms, period: Period, warnings: list[str]
) -> list[Home]:
    homes = []
    found = roofs(path, scenario, period, warnings)
    for member in scenario.community.members:
        own, roof = terms.home(member.id), found[member.id]
        heater_kwh = member.heater.capacity_kwh if member.heater else 0
        most_kw = max(terms.sizing.max_pv_kw, roof.installed_kw)
        if own.max_pv_kw is not None:
            most_kw = own.max_pv_kw
        if roof.basis == "unknown":
            most_kw = 0
            if own.pv_kw:
                raise InputError(
                    f"{path}: the study gives {quoted(member.id)} PV, but its roof's yield is "
                    "unknown; set simulation.pvgis, and the member's pv_kw if it has panels"
                )
        homes.append(
            Home(
                member,
                roof.demand_kwh,
                roof.kwh_per_kw,
                roof.installed_kw,
                member.heater.declared if member.heater else None,
                own.contracted_kw or terms.bill.contracted_kw,
                most_kw,
                float(roof.demand_kwh.sum()) / period.days + heater_kwh,
                roof.basis,
                roof.export_kwh,
            )
        )
    return homes
