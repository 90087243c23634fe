"""Adding up what the homes share. Each home's values are limited to what its equipment allows."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from deltagrid.files.community import Community
from deltagrid.model.battery import clamp
from deltagrid.plugins import HeaterControl, Series

from .member import HOUR_S, band_w

__all__ = ["BAND", "EXPORT", "HEAT", "HEAT_LATER", "Pool", "pooled"]

# What each home shares.
EXPORT, BAND, HEAT = "vpp_export", "vpp_band", "vpp_heater_remaining"
HEAT_LATER = "vpp_heater_later"  # the hours whose export includes the heater, and its need then

_OLDEST_S = 2 * HOUR_S


class Pool(NamedTuple):
    """The expected export and the reserve band of all the homes that were heard."""

    homes: int
    export_w: Mapping[int, float]  # by the hour's start
    band_w: float


def pooled(community: Community, shared: Mapping[str, Sequence[Series]], hours_s: range) -> Pool:
    """Add up the homes' outlooks, and take off what their heaters will use.

    Heaters take what the homes would export, and top up by their own rule. In hours that a
    home has planned, its heater is already in its outlook.
    """
    export_w, heaters, homes, ready_w = dict.fromkeys(hours_s, 0.0), [], 0, 0.0
    for member in community.members:
        home = {
            series.name: series
            for series in shared.get(member.id, ())
            if series.values and 0 <= hours_s.start - series.start_s <= _OLDEST_S
        }
        if not {EXPORT, BAND, HEAT} <= home.keys():
            continue
        values = home[EXPORT].values
        if max(map(abs, values)) > 2000 * community.market.max_power_kw:
            continue
        homes += 1
        for time_s in hours_s:
            hour = (time_s - home[EXPORT].start_s) // HOUR_S
            export_w[time_s] += values[min(hour, len(values) - 1)]
        if member.battery:
            most_w = band_w(member.battery, keeps_reserve=member.backup is not None)
            ready_w += clamp(home[BAND].values[0], 0, round(most_w))
        if member.heater and (heater := member.heater.declared):
            later = home[HEAT_LATER].values if HEAT_LATER in home else (0, home[HEAT].values[0])
            from_s = home[HEAT].start_s + int(clamp(later[0], 0, len(values))) * HOUR_S
            heaters.append((from_s, control := HeaterControl(heater, community.zone, HOUR_S)))
            remaining_milliwh = clamp(1000 * later[-1], 0, heater.capacity_milliwh)
            control.store(heater.capacity_milliwh - round(remaining_milliwh), from_s)
    for time_s in hours_s:
        for control in (each for from_s, each in heaters if from_s <= time_s):
            heat_w = control.setpoint_w(time_s, export_w[time_s], 0)
            heat_w = min(heat_w, control.remaining_milliwh(time_s) / 1000)
            control.store(round(heat_w * 1000), time_s)
            export_w[time_s] -= heat_w
    return Pool(homes, export_w, ready_w)
