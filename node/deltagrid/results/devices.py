"""What the lab's devices really did, which the ledger does not hold."""

import csv
from collections.abc import Mapping
from typing import TYPE_CHECKING, TextIO
from zoneinfo import ZoneInfo

from deltagrid_chaincode.units import MILLIWH_PER_KWH, MILLIWH_PER_WH

from ..files.csv_text import text_cell
from ..files.times import local_text

if TYPE_CHECKING:
    from ..lab.wiring import Wiring

__all__ = ["device_totals", "write_devices"]

_ENERGIES = ("heater", "battery", "shed", "unserved", "curtailed")
_THERMOSTATS = ("hot_water", "space_heating")


def write_devices(file: TextIO, wirings: Mapping[str, "Wiring"], zone: ZoneInfo) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(
        [
            *(
                "time",
                "member",
                *(f"{name}_wh" for name in _ENERGIES),
                "soc",
                "on_grid",
                "loads_on",
            ),
            *(f"{role}_{unit}" for role in _THERMOSTATS for unit in "wc"),
        ]
    )
    states = ((state, name) for name, wiring in wirings.items() for state in wiring.log)
    for state, name in sorted(states, key=lambda entry: entry[0].time_s):
        heating = (v for role in _THERMOSTATS for v in state.thermostats.get(role, (None, None)))
        writer.writerow(
            [
                local_text(int(state.time_s), zone),
                text_cell(name),
                *(f"{getattr(state.flowed, key) / MILLIWH_PER_WH:.3f}" for key in _ENERGIES),
                "" if state.soc is None else f"{state.soc:.7f}",
                int(state.on_grid),
                int(state.loads_on),
                *("" if value is None else f"{value:.2f}" for value in heating),
            ]
        )


def device_totals(wirings: Mapping[str, "Wiring"]) -> dict[str, float]:
    flows = [state.flowed for wiring in wirings.values() for state in wiring.log]
    return {
        f"{name}_kwh": sum(getattr(flowed, name) for flowed in flows) / MILLIWH_PER_KWH
        for name in ("shed", "unserved", "curtailed")
    }
