"""Whether the lab's cars and appliances were ready in time, and when they drew their power."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any
from zoneinfo import ZoneInfo

from deltagrid_chaincode.units import MILLIWH_PER_KWH, MILLIWH_PER_WH

from ...model.measurement import APPLIANCE_ROLES
from ...model.times import local_text
from ...web.report.data import Chart
from ..appliance import Machine
from ..car import SimulatedCar

if TYPE_CHECKING:
    from ..wiring import Wiring

__all__ = ["load_charts", "load_summary", "load_warnings"]

_Rows = Iterator[dict[str, Any]]


def load_summary(
    wirings: Mapping[str, "Wiring"], zone: ZoneInfo, slot_seconds: int
) -> dict[str, list[dict[str, Any]]]:
    """The lists `car_visits` and `appliance_runs` of summary.json, where there are any."""
    lists = {
        "car_visits": list(_visits(wirings, zone, slot_seconds)),
        "appliance_runs": list(_runs(wirings, zone, slot_seconds)),
    }
    return {key: rows for key, rows in lists.items() if rows}


def load_warnings(summary: Mapping[str, Any]) -> Iterator[str]:
    """A sentence for each kind of failure in those lists."""
    visits, runs = summary.get("car_visits", ()), summary.get("appliance_runs", ())
    if short := [visit for visit in visits if visit["short"]]:
        first = short[0]
        yield (
            f"A car left short {len(short)} time(s), first {first['member']}'s at "
            f"{first['departure']}, with {first['charged_kwh']:.2f} of {first['need_kwh']:g} kWh."
        )
    if passed := [visit for visit in visits if visit["highest_a"] > visit["fuse_a"]]:
        worst = max(passed, key=lambda visit: visit["highest_a"] / visit["fuse_a"])
        yield (
            f"A fuse was passed during {len(passed)} visit(s) of a car, most by {worst['member']}, "
            f"with {worst['highest_a']:.1f} A for {worst['fuse_a']:g} A."
        )
    if late := [run for run in runs if run["late"]]:
        first = late[0]
        yield (
            f"An appliance was late {len(late)} time(s), first {first['member']}'s "
            f"{first['appliance']}, which was due at {first['finish_by']}."
        )


def load_charts(
    wirings: Mapping[str, "Wiring"], slots: range, slot_seconds: int
) -> Iterator[Chart]:
    def total_kw(role: str) -> list[float] | None:
        logs = [wiring.log for wiring in wirings.values() if role in wiring.parts]
        powers_kw = [0.0] * len(slots)
        for state in (state for log in logs for state in log):
            if (slot := int(state.time_s // slot_seconds)) in slots:
                powers_kw[slot - slots.start] += (state.devices[role].power_w or 0) / 1000
        return powers_kw if logs else None

    if cars_kw := total_kw("car"):
        text = "What all cars took together. It is a part of the flexible loads."
        yield Chart("Our cars", text, "kW", {"Charging": cars_kw})
    titles = {role: role.replace("_", " ").capitalize() for role in APPLIANCE_ROLES}
    if lines := {title: kw for role, title in titles.items() if (kw := total_kw(role))}:
        text = "What the appliances took together. It is a part of the household demand."
        yield Chart("Our appliances", text, "kW", lines)


def _visits(wirings: Mapping[str, "Wiring"], zone: ZoneInfo, slot_seconds: int) -> _Rows:
    for name, wiring in wirings.items():
        if not isinstance(part := wiring.parts.get("car"), SimulatedCar):
            continue
        highest_a: dict[float, float] = {}
        for state in wiring.log:
            if state.flowed.others.get("car"):
                day_s = part.car.departure_s(state.time_s, zone)
                highest_a[day_s] = max(highest_a.get(day_s, 0), state.grid_a)
        for visit in part.visits:
            has_left = visit.departure_s <= wiring.log[-1].time_s + slot_seconds
            lacking_milliwh = part.car.need_milliwh - visit.charged_milliwh
            yield {
                "member": name,
                "from": local_text(int(visit.from_s), zone),
                "departure": local_text(int(visit.departure_s), zone),
                "need_kwh": part.car.need_kwh,
                "charged_kwh": visit.charged_milliwh / MILLIWH_PER_KWH,
                "short": has_left and lacking_milliwh > MILLIWH_PER_WH,
                "highest_a": round(highest_a.get(visit.departure_s, 0), 2),
                "fuse_a": part.car.fuse_a,
            }


def _runs(wirings: Mapping[str, "Wiring"], zone: ZoneInfo, slot_seconds: int) -> _Rows:
    def when(time_s: float | None) -> str | None:
        return None if time_s is None else local_text(int(time_s), zone)

    for name, wiring in wirings.items():
        for role, part in wiring.parts.items():
            for run in part.runs if isinstance(part, Machine) else ():
                yield {
                    "member": name,
                    "appliance": role,
                    "loaded": when(run.loaded_s),
                    "started": when(run.started_s),
                    "finished": when(run.finished_s),
                    "finish_by": when(run.finish_by_s),
                    "late": run.is_late(wiring.log[-1].time_s + slot_seconds),
                }
