"""A home's PV and battery, by the rules of thumb or as its files give them."""

from math import ceil, floor
from typing import NamedTuple

from ...model.battery import Battery
from .inputs import Home, Study
from .terms import Sizing

__all__ = ["Plant", "battery_of", "battery_rule_kwh", "chosen_plant", "most_panels", "rule_plant"]


class Plant(NamedTuple):
    """A home's PV and battery. The default has neither."""

    pv_kw: float = 0.0
    battery: Battery | None = None

    @property
    def battery_kwh(self) -> float:
        return self.battery.capacity_kwh if self.battery else 0.0


def battery_rule_kwh(daily_use_kwh: float, sizing: Sizing) -> float:
    """Size a battery by equation 5 of Aranzabal et al. 2023."""
    return daily_use_kwh * sizing.autonomy_days / sizing.depth_of_discharge


def most_panels(study: Study, home: Home) -> int:
    return floor(round(home.max_pv_kw / study.terms.sizing.panel_kw, 6))


def battery_of(study: Study, home: Home, capacity_kwh: float) -> Battery | None:
    """Make a battery of this capacity. It is like the home's own in all but size, if it has one."""
    if not capacity_kwh:
        return None
    terms = study.terms.battery
    model = home.member.battery or Battery(
        capacity_kwh=1, power_kw=terms.kw_per_kwh, efficiency=terms.efficiency
    )
    power_kw = model.power_kw * capacity_kwh / model.capacity_kwh
    return model.model_copy(update={"capacity_kwh": capacity_kwh, "power_kw": power_kw})


def rule_plant(study: Study, home: Home) -> Plant:
    """Size a plant by rule: enough whole panels for a year's use, and whole battery modules."""
    sizing = study.terms.sizing
    daily_kwh_per_kw = float(home.pv_kwh_per_kw.sum()) / study.period.days
    wanted_kw = sizing.coverage * home.daily_use_kwh / daily_kwh_per_kw if daily_kwh_per_kw else 0
    panels = min(ceil(round(wanted_kw / sizing.panel_kw, 6)), most_panels(study, home))
    return _with_rule_battery(study, home, round(panels * sizing.panel_kw, 6))


def chosen_plant(study: Study, home: Home) -> Plant:
    """Choose the sizes: the study file's first, then what is installed, then the rules."""
    given, rule = study.terms.home(home.member.id), rule_plant(study, home)
    kept = Plant()
    if study.terms.sizing.keep_installed:
        kept = Plant(home.installed_pv_kw, home.member.battery)
    pv_kw = (kept.pv_kw or rule.pv_kw) if given.pv_kw is None else given.pv_kw
    if given.battery_kwh is not None:
        return Plant(pv_kw, battery_of(study, home, given.battery_kwh))
    return Plant(pv_kw, kept.battery) if kept.battery else _with_rule_battery(study, home, pv_kw)


def _with_rule_battery(study: Study, home: Home, pv_kw: float) -> Plant:
    sizing = study.terms.sizing
    wanted_kwh = battery_rule_kwh(home.daily_use_kwh, sizing)
    has_sun = pv_kw or home.export_kwh is not None
    modules = max(round(wanted_kwh / sizing.module_kwh), 1) if wanted_kwh and has_sun else 0
    return Plant(pv_kw, battery_of(study, home, round(modules * sizing.module_kwh, 6)))
