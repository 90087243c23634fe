"""What the homes tell each other, and the picture of all of them that each one gets from it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from deltagrid.files.community import Member
from deltagrid.model.series import NET
from deltagrid.plugins import Series, View

from .prospect import Prospects, band_of
from .site import Floats

__all__ = ["CHARGE", "PROSPECT", "TANK_ROOM", "Neighbourhood", "survey"]

# In kW; and as planned for the start of each step, in parts of the capacity.
PROSPECT, TANK_ROOM, CHARGE = "prospect", "tank_room", "charge"

_LARGEST_KW = 1000


class Neighbourhood(NamedTuple):
    """The state of all homes, as one home knows it. Each array is indexed by member first."""

    net_kw: Floats  # PV less inflexible demand, by member, sky and step
    tank_room_kwh: Floats
    soc: Floats  # NaN for a battery that is not there, or not heard from


def survey(
    members: Sequence[Member],
    own: int,
    view: View,
    prospects: Prospects,
    own_kw: Floats,
    times_s: Floats,
) -> Neighbourhood:
    """Gather the state of all homes from what they have shared.

    For a silent neighbour, assume the usual sky and demand, and a tank as full as this home's.
    """
    heater = members[own].heater
    own_room = (view.heater_remaining_wh or 0) / 1000 / heater.capacity_kwh if heater else 1
    bands = np.full((len(members), *own_kw.shape), np.nan)
    room, soc = np.full(len(members), float(own_room)), np.full(len(members), np.nan)
    for number, member in enumerate(members):
        shared = {series.name: series for series in view.neighbours.get(member.id, ())}
        if PROSPECT in shared:
            bands[number] = band_of(shared[PROSPECT], times_s)
        if NET in shared and (lacking := np.isnan(bands[number])).any():
            bands[number][lacking] = band_of(shared[NET], times_s)[lacking] / 1000
        room[number] = _part_at(shared.get(TANK_ROOM), times_s[0], own_room)
        if member.battery:
            soc[number] = _part_at(shared.get(CHARGE), times_s[0], np.nan)
    bands[own] = own_kw
    if (lacking := np.isnan(bands)).any():
        guesses = prospects.guesses(np.array([member.pv_kw for member in members]), times_s)
        bands[lacking] = guesses[lacking]
    bands[:, :, 0] = bands[:, 1:2, 0]  # one decision, so one present
    measured = view.devices.get("battery")
    if members[own].battery and measured and measured.state_of_charge is not None:
        soc[own] = min(max(measured.state_of_charge, 0), 1)
    tanks_kwh = [member.heater.capacity_kwh if member.heater else 0 for member in members]
    return Neighbourhood(bands.clip(-_LARGEST_KW, _LARGEST_KW), room * tanks_kwh, soc)


def _part_at(series: Series | None, time_s: float, otherwise: float) -> float:
    if series is None:
        return otherwise
    place = int(time_s - series.start_s) // series.step_s
    return min(max(series.values[place], 0), 1) if 0 <= place < len(series.values) else otherwise
