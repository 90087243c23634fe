"""All that `init` finds in a folder, and what it has to assume."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise
from math import ceil, gcd
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

from ...model.errors import InputError
from ...model.times import local_text
from ..community import Market
from ..layout import Layout
from ..pvgis import Pvgis
from .contents import NO_TABLE, Contents, read_contents
from .homes import Home, find_homes, sharing_a_period
from .tariff import FoundTariff, find_tariff
from .zone import guess_zone, usual_currency

__all__ = ["Given", "Survey", "survey_folder"]

_SLOTS_S = [seconds for seconds in range(60, 3601) if 3600 % seconds == 0]
_SETTLEMENT_S = 900
_MOST_NAMED = 5


class Given(NamedTuple):
    """What the user said. The rest is found or assumed."""

    layout: Layout
    zone: ZoneInfo | None = None
    currency: str | None = None
    buy_per_kwh: float | None = None
    sell_per_kwh: float | None = None


@dataclass
class Survey:
    """A folder's homes, prices and sun."""

    folder: Path
    layout: Layout
    zone: ZoneInfo
    currency: str
    homes: list[Home]  # also those that are left out
    tariff: FoundTariff
    left: dict[Path, str]  # the files that are not used, with the reasons
    synthetic: bool
    slot_seconds: int = 3600
    max_power_kw: float | None = None  # if the default is too low
    sun: Pvgis | None = None
    own_suns: dict[str, Pvgis] = field(default_factory=dict)  # by home
    assumed: dict[str, str] = field(default_factory=dict)  # a sentence, by key
    warnings: list[str] = field(default_factory=list)

    @property
    def members(self) -> list[Home]:
        return [home for home in self.homes if not home.left_out]

    def rating_kw(self, home: Home) -> float | None:
        """The rating in a home's own PVGIS file. PVGIS proposes 1 kW, so that says nothing."""
        sun = self.own_suns.get(home.id)
        return sun.rating_kw if sun and sun.rating_kw != 1 and home.data.export_kwh else None


def survey_folder(
    folder: Path, paths: list[Path], given: Given, advance: Callable[[], object] = lambda: None
) -> Survey:
    """Read the files of a folder. Raises InputError if they make no community."""
    assumed = {}
    if zone := given.zone:
        contents = read_contents(paths, zone, given.layout, advance)
    else:
        zone, reason, contents = guess_zone(paths, given.layout, advance)
        assumed["timezone"] = f"the time zone is {zone.key}, since {reason} (--timezone)"
    homes = find_homes(folder, contents, zone, given.layout)
    members = _members(folder, homes, contents, zone)
    start_s, end_s = max(h.data.start_s for h in members), min(h.data.end_s for h in members)

    currency = given.currency or next(iter(contents.currencies.values()), usual_currency(zone))
    for path, own in contents.currencies.items():
        if own.casefold() != currency.casefold():
            del contents.prices[path]
            contents.left[path] = f"its prices are in {own}, not in {currency}"
    if not (given.currency or contents.currencies):
        assumed["currency"] = f"the currency is {currency} (--currency)"
    tariff = find_tariff(
        contents, {"buy": given.buy_per_kwh, "sell": given.sell_per_kwh}, start_s, end_s, zone
    )
    synthetic = any(path.stem.casefold() == "synthetic" for path in contents.left)
    survey = Survey(folder, given.layout, zone, currency, homes, tariff, contents.left, synthetic)
    survey.assumed = assumed | tariff.assumed
    survey.slot_seconds = _slot_seconds([home.data.step_s for home in members], tariff.step_s)
    survey.warnings = [text for home in members for text in home.warnings]
    survey.warnings += [
        f"{home.id} is left out, since {home.left_out}" for home in homes if home.left_out
    ]
    if contents.refused:
        names = ", ".join(str(path.relative_to(folder)) for path in contents.refused)
        survey.warnings.append(f"a home may be missing, since these could not be read: {names}")
    _note_period(survey, start_s, end_s)
    _note_power(survey)
    _place_suns(survey, contents.suns)
    return survey


def _members(folder: Path, homes: list[Home], contents: Contents, zone: ZoneInfo) -> list[Home]:
    usable = [home for home in homes if not home.left_out]
    members = sharing_a_period(homes)
    if not members:
        causes = [f"{home.id}: {home.left_out}" for home in homes]
        tables = (path for path, cause in contents.left.items() if cause != NO_TABLE)
        paths = dict.fromkeys([*contents.refused, *tables])
        causes += [f"{path.relative_to(folder)}: {contents.left[path]}" for path in paths]
        cause = "".join(f". {cause}" for cause in causes[:_MOST_NAMED])
        raise InputError(f"{folder}: holds no meter file that can be used{cause}")
    if len(members) == 1 < len(usable):
        periods = (
            f"{h.id} from {local_text(h.data.start_s, zone)} until {local_text(h.data.end_s, zone)}"
            for h in usable[:_MOST_NAMED]
        )
        raise InputError(
            f"{folder}: no two homes have a day in common ({'; '.join(periods)}); download the "
            "same period for each, and put the files of one home in a folder of their own"
        )
    return members


def _slot_seconds(steps_s: list[int], price_step_s: int) -> int:
    """The finest step of the files. One fast logger does not take it below a quarter of an hour."""
    step_s = max(min(steps_s), min(max(steps_s), _SETTLEMENT_S))
    slot_s = max((seconds for seconds in _SLOTS_S if seconds <= step_s), default=_SLOTS_S[0])
    return gcd(slot_s, price_step_s)


def _note_period(survey: Survey, start_s: int, end_s: int) -> None:
    members, tariff = survey.members, survey.tariff
    # Slots follow UTC, so they must also fit rows that start on the half hour, as in India.
    if all(home.data.start_s % _SETTLEMENT_S == 0 for home in members):
        survey.slot_seconds = gcd(survey.slot_seconds, *(home.data.start_s for home in members))
    if end_s - start_s < (longest_s := max(h.data.end_s - h.data.start_s for h in members)):
        last = max(members, key=lambda home: home.data.start_s)
        first = min(members, key=lambda home: home.data.end_s)
        causes = [f"{last.id} starts last"] * any(h.data.start_s < start_s for h in members)
        causes += [f"{first.id} ends first"] * any(h.data.end_s > end_s for h in members)
        survey.warnings.append(
            f"the homes share only {(end_s - start_s) / 86400:,.4g} of up to "
            f"{longest_s / 86400:,.4g} days, since {' and '.join(causes)}"
        )
    if lost_s := end_s - start_s - (tariff.end_s - tariff.start_s):
        survey.warnings.append(f"{lost_s / 3600:,.4g} hours are left out, since they have no price")
    if coarse := [home.id for home in members if home.data.step_s > survey.slot_seconds]:
        survey.warnings.append(
            f"rows that are longer than a slot are spread evenly over it, for: {', '.join(coarse)}"
        )
    if not any(home.data.export_kwh for home in members):
        survey.warnings.append("no home exports, so there is nothing to share yet")


def _note_power(survey: Survey) -> None:
    usual_kw = Market().max_power_kw
    for home in survey.members:
        data = home.data
        rows = zip(pairwise(data.edges_s), data.import_microj, data.export_microj, strict=True)
        peak_kw = max(max(a or 0, b or 0) / (end - start) for (start, end), a, b in rows) / 10**9
        if peak_kw > usual_kw:
            survey.max_power_kw = max(survey.max_power_kw or 0, float(ceil(peak_kw)))
            survey.warnings.append(
                f"{home.id} reaches {peak_kw:,.0f} kW, which is more than a home does; "
                "check the unit of its files"
            )


def _place_suns(survey: Survey, suns: list[Pvgis]) -> None:
    """Give a PVGIS file to the home in whose folder it lies, and the first other one to all."""
    for sun in suns:
        try:
            sun.hours(survey.tariff.start_s, survey.tariff.end_s)
        except InputError as error:
            survey.left[sun.path] = str(error).removeprefix(f"{sun.path}: ")
            continue
        place = sun.path.parent
        owners = [h for h in survey.members if any(p.is_relative_to(place) for p in h.paths)]
        if place != survey.folder and len(owners) == 1 and owners[0].id not in survey.own_suns:
            survey.own_suns[owners[0].id] = sun
            if rating_kw := survey.rating_kw(owners[0]):
                survey.assumed[f"{owners[0].id}.pv_kw"] = (
                    f"{owners[0].id} has {rating_kw:g} kW of panels, as in {sun.path.name}"
                )
        elif survey.sun is None:
            survey.sun = sun
        else:
            survey.left[sun.path] = "is a second PVGIS file; put it in the folder of its home"
    survey.sun = survey.sun or next(iter(survey.own_suns.values()), None)
