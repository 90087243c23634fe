"""What panels give under a clear sky, also where `community.toml` names no place."""

import datetime as dt
import re
from importlib.resources import files

import numpy as np

from deltagrid.files.community import Community
from deltagrid.model.sun import Site as Place
from deltagrid.model.sun import sun_at

from .site import Floats

__all__ = ["clear_yield", "place_of"]

_PEAK_YIELD = 0.8  # kW from each kW of panels, at 1000 W/m2
_LOW_SUN_EXPONENT = 1.2  # panels lose more than the ground does to a low sun


def place_of(community: Community) -> Place:
    """Give the community's location.

    If it names none, use its time zone's main city, or else the equator at the zone's offset.
    """
    if community.latitude is not None and community.longitude is not None:
        return Place(community.latitude, community.longitude)
    cities = (files("tzdata") / "zoneinfo" / "zone.tab").read_text(encoding="utf-8")
    angle = r"([+-]\d{%d})(\d\d)\d*"
    row = rf"\t{angle % 2}{angle % 3}\t{re.escape(community.timezone)}\s"
    if found := re.search(row, cities):
        return Place(_degrees(*found.group(1, 2)), _degrees(*found.group(3, 4)))
    offset = community.zone.utcoffset(dt.datetime.fromtimestamp(1.7e9, dt.UTC)) or dt.timedelta()
    return Place(0, 15 * offset / dt.timedelta(hours=1))


def clear_yield(place: Place, times_s: Floats) -> Floats:
    """Give the PV power under a clear sky, in kW for each kW of panels."""
    strength = sun_at(place, times_s).clear_sky_w_m2 / 1000
    return _PEAK_YIELD * np.power(strength, _LOW_SUN_EXPONENT)


def _degrees(whole: str, minutes: str) -> float:
    return float(whole) + float(whole[0] + minutes) / 60
