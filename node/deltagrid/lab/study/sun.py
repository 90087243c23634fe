"""What each roof yields: as measured, as estimated from its rating, or unknown."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...files.community import Member
from ...files.pvgis import read_pvgis
from ...files.scenario import Scenario
from ...model.errors import InputError
from ...model.wording import quoted
from .period import Floats, Period

__all__ = ["Roof", "roofs"]

_USUAL_YIELD_KWH_PER_KW = (400, 2400)  # a year's, from a poor northern roof to a desert
_LEAST_SCALE = 0.5  # of an estimate; below it the result would be little more than the export
_DOUBTFUL_EXCESS = 1.05
_GIVE_PVGIS = 'name a file of "Hourly data" from PVGIS, with "PV power" ticked, as simulation.pvgis'


class Roof(NamedTuple):
    """A home's sun and demand in each step.

    Where the yield is unknown, the home stays as it was metered: `demand_kwh` is then its import,
    `export_kwh` is its export, and `kwh_per_kw` is zero.
    """

    basis: str  # "measured", "estimated" or "unknown"
    kwh_per_kw: Floats
    installed_kw: float
    demand_kwh: Floats
    export_kwh: Floats | None = None


def roofs(path: Path, scenario: Scenario, period: Period, warnings: list[str]) -> dict[str, Roof]:
    """Find every member's roof, and add to `warnings` what was assumed."""
    community = scenario.community
    pv_kwh = {name: period.step_kwh(series) for name, series in scenario.pv_milliwh.items()}
    measured = [member for member in community.members if member.id not in scenario.meter_only]
    ratings_kw = _ratings_kw(measured, pv_kwh, period, warnings)
    borrowed: Floats | None = None
    if ratings_kw:
        borrowed = np.sum([pv_kwh[name] for name in ratings_kw], axis=0) / sum(ratings_kw.values())
    files = {m.id: m.profile.pvgis or community.simulation.pvgis for m in community.members}
    if borrowed is None and not any(files.values()) and not scenario.meter_only:
        raise InputError(
            f"{path}: no member's profile has any PV, so the sun is unknown; give one member "
            f"pv_kw and a PV column, or {_GIVE_PVGIS}"
        )
    wanted = dict.fromkeys(file for name, file in files.items() if name not in ratings_kw)
    modelled = {file: _modelled(file, period, warnings) for file in wanted if file}
    found = {}
    for member in community.members:
        name, demand_kwh = member.id, period.step_kwh(scenario.demand_milliwh[member.id])
        if name in ratings_kw:
            found[name] = Roof(
                "measured", pv_kwh[name] / ratings_kw[name], ratings_kw[name], demand_kwh
            )
            continue
        sun = modelled[file] if (file := files[name]) else borrowed
        exports = bool(pv_kwh[name].any())
        if name in scenario.meter_only and member.pv_kw:
            if sun is None:
                raise InputError(
                    f"{path}: {quoted(name)} has only import and export, and export is not the "
                    f"roof's yield; {_GIVE_PVGIS}, or give the inverter's yield as profile.pv, or "
                    "remove its pv_kw to study the home as it was metered"
                )
            source = file.name if file else "its neighbours' PV"
            roof = _estimated(member, sun, demand_kwh, pv_kwh[name], period, warnings)
            warnings.append(
                f"{name}'s meter does not show its roof's yield, so that is estimated from pv_kw "
                f"and {source}: {period.yearly(roof.kwh_per_kw) * member.pv_kw:,.0f} kWh a year"
            )
        elif sun is None or exports:
            roof = Roof(
                "unknown", 0 * demand_kwh, 0.0, demand_kwh, pv_kwh[name] if exports else None
            )
        else:
            roof = Roof("estimated", sun, member.pv_kw, demand_kwh)
        found[name] = roof
    warnings += _doubts(found, ratings_kw, period, has_sun=bool(modelled or ratings_kw))
    return found


def _ratings_kw(
    members: list[Member], pv_kwh: Mapping[str, Floats], period: Period, warnings: list[str]
) -> dict[str, float]:
    """The ratings of the roofs whose yield was measured."""
    ratings_kw = {}
    for member in members:
        if (peak_kw := float(pv_kwh[member.id].max()) / period.step_h) > 0:
            ratings_kw[member.id] = member.pv_kw or round(peak_kw, 3) or peak_kw
            if not member.pv_kw:
                warnings.append(f"{member.id} has no pv_kw, so its peak stands in: {peak_kw:.3f}")
        elif member.pv_kw:
            warnings.append(f"{member.id}'s PV made nothing, so its neighbours' yield stands in")
    return ratings_kw


def _modelled(file: Path, period: Period, warnings: list[str]) -> Floats:
    """The yield of 1 kW in each step, with even power inside each hour of the file."""
    series, start_s = read_pvgis(file), int(period.edges_s[0])
    warnings += series.warnings
    totals = np.r_[0, np.cumsum(series.hours(start_s, int(period.edges_s[-1])))]
    if not totals[-1]:
        raise InputError(f"{file}: shows no sun on the days of the profiles")
    hours_s = start_s - start_s % 3600 + 3600 * np.arange(len(totals))
    kwh_per_kw: Floats = np.diff(np.interp(period.edges_s, hours_s, totals))
    return kwh_per_kw


def _estimated(
    member: Member,
    kwh_per_kw: Floats,
    import_kwh: Floats,
    export_kwh: Floats,
    period: Period,
    warnings: list[str],
) -> Roof:
    """Estimate a yield that is never below the export, and the demand that fits the meter.

    The model's weather is not the meter's. Raising its dull hours to the export would add energy,
    so the other hours of that month are lowered until the month has the model's total again.
    """
    modelled_kwh = member.pv_kw * kwh_per_kw
    totals_kwh = np.bincount(period.month, modelled_kwh)
    low, high = np.full(len(totals_kwh), _LEAST_SCALE), np.ones(len(totals_kwh))
    for _ in range(30):
        scale = (low + high) / 2
        tried_kwh = np.maximum(scale[period.month] * modelled_kwh, export_kwh)
        is_over = np.bincount(period.month, tried_kwh) > totals_kwh
        low, high = np.where(is_over, low, scale), np.where(is_over, scale, high)
    pv_kwh = np.maximum(high[period.month] * modelled_kwh, export_kwh)
    if pv_kwh.sum() > _DOUBTFUL_EXCESS * totals_kwh.sum():
        warnings.append(
            f"{member.id} exports too much for {member.pv_kw:g} kW of panels; check its pv_kw"
        )
    if not export_kwh.any():
        warnings.append(f"{member.id} has pv_kw but exports nothing; is its export file missing?")
    demand_kwh = import_kwh + pv_kwh - export_kwh
    return Roof("estimated", pv_kwh / member.pv_kw, member.pv_kw, demand_kwh)


def _doubts(
    found: Mapping[str, Roof], ratings_kw: Mapping[str, float], period: Period, *, has_sun: bool
) -> list[str]:
    lowest, highest = _USUAL_YIELD_KWH_PER_KW
    yields = {name: period.yearly(found[name].kwh_per_kw) for name in ratings_kw}
    doubts = [
        f"{name}'s PV yields {kwh:,.0f} kWh a year per kW; check its pv_kw"
        for name, kwh in yields.items()
        if period.per_year < 1.1 and not lowest <= kwh <= highest
    ]
    if names := [name for name, roof in found.items() if roof.basis == "unknown"]:
        advice = "give each home that has panels its pv_kw"
        doubts.append(
            f"the roof's yield is unknown, and export is not yield, so PV is neither sized nor "
            f"valued for: {', '.join(names)}. They are studied as metered, with a battery and in "
            f"the community. To study PV, {advice}{f', and {_GIVE_PVGIS}' * (not has_sun)}"
        )
    return doubts
