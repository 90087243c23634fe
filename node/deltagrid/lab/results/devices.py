"""What the lab's devices really did, which the ledger does not hold."""

import csv
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from statistics import fmean
from typing import TYPE_CHECKING, TextIO
from zoneinfo import ZoneInfo

from deltagrid_chaincode.units import MILLIWH_PER_KWH, MILLIWH_PER_WH

from ...files.csv_text import text_cell
from ...model.measurement import APPLIANCE_ROLES, OTHER_FLEX_ROLES
from ...model.times import local_text
from ...web.report.data import Chart

if TYPE_CHECKING:
    from ..wiring import State, Wiring

__all__ = ["device_charts", "device_totals", "write_devices"]

_ENERGIES = ("heater", "battery", "shed", "unserved", "curtailed")
_THERMOSTATS = ("hot_water", "space_heating")


def write_devices(file: TextIO, wirings: Mapping[str, "Wiring"], zone: ZoneInfo) -> None:
    writer = csv.writer(file, lineterminator="\n")
    heading = ["time", "member", *(f"{name}_wh" for name in _ENERGIES)]
    heading += ["soc", "on_grid", "loads_on"]
    heading += [f"{role}_{unit}" for role in _THERMOSTATS for unit in "wc"]
    heading += [f"{role}_wh" for role in OTHER_FLEX_ROLES]
    writer.writerow([*heading, *(f"{role}_w" for role in APPLIANCE_ROLES), "grid_a"])
    states = ((state, name) for name, wiring in wirings.items() for state in wiring.log)
    for state, name in sorted(states, key=lambda entry: entry[0].time_s):
        heating = (v for role in _THERMOSTATS for v in state.thermostats.get(role, (None, None)))
        others = (state.flowed.others.get(role, 0) for role in OTHER_FLEX_ROLES)
        appliances = map(state.devices.get, APPLIANCE_ROLES)
        writer.writerow(
            [
                local_text(int(state.time_s), zone),
                text_cell(name),
                *(f"{getattr(state.flowed, key) / MILLIWH_PER_WH:.3f}" for key in _ENERGIES),
                "" if state.soc is None else f"{state.soc:.7f}",
                int(state.on_grid),
                int(state.loads_on),
                *("" if value is None else f"{value:.2f}" for value in heating),
                *(f"{milliwh / MILLIWH_PER_WH:.3f}" for milliwh in others),
                *("" if each is None else f"{each.power_w or 0:.2f}" for each in appliances),
                f"{state.grid_a:.2f}",
            ]
        )


def device_totals(wirings: Mapping[str, "Wiring"]) -> dict[str, float]:
    flows = [state.flowed for wiring in wirings.values() for state in wiring.log]
    return {
        f"{name}_kwh": sum(getattr(flowed, name) for flowed in flows) / MILLIWH_PER_KWH
        for name in ("shed", "unserved", "curtailed")
    }


def device_charts(
    wirings: Mapping[str, "Wiring"], slots: range, slot_seconds: int
) -> Iterator[Chart]:
    by_slot: list[list[State]] = [[] for _ in slots]
    for state in (state for wiring in wirings.values() for state in wiring.log):
        if (slot := int(state.time_s // slot_seconds)) in slots:
            by_slot[slot - slots.start].append(state)

    def spread(value_of: Callable[["State"], float | None]) -> dict[str, list[float | None]]:
        rows = [[v for state in states if (v := value_of(state)) is not None] for states in by_slot]
        most = max(map(len, rows))
        picks: dict[str, Callable[[list[float]], float]] = {"Mean": fmean} if most else {}
        if most > 1:
            picks |= {"Lowest": min, "Highest": max}
        return {
            title: [pick(row) if row else None for row in rows] for title, pick in picks.items()
        }

    if lines := spread(lambda state: state.soc and 100 * state.soc):
        yield Chart("Our batteries", "How full they were.", "%", lines)
    for role, title in zip(_THERMOSTATS, ("Hot water", "Rooms"), strict=True):
        if lines := spread(partial(_temperature_c, role)):
            yield Chart(title, "The temperatures that thermostats measured.", "°C", lines)
    if any(not (state.on_grid and state.loads_on) for states in by_slot for state in states):
        kw_per_milliwh = 3600 / slot_seconds / MILLIWH_PER_KWH
        powers: dict[str, Callable[[State], int]] = {
            "Supplied off the grid": lambda state: state.flowed.demand * (not state.on_grid),
            "Shed": lambda state: state.flowed.shed,
            "Without supply": lambda state: state.flowed.unserved,
        }
        lines = {
            title: [sum(map(energy, states)) * kw_per_milliwh for states in by_slot]
            for title, energy in powers.items()
        }
        text = "Demand in outages, and in homes that chose to run alone."
        yield Chart("Off the grid", text, "kW", lines)


def _temperature_c(role: str, state: "State") -> float | None:
    return state.thermostats[role][1] if role in state.thermostats else None
