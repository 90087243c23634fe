"""Writing summary.json, bills.csv, flows.csv and report.html."""

import csv
import io
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO
from zoneinfo import ZoneInfo

from deltagrid_chaincode.queries import trigger_name
from deltagrid_chaincode.units import MILLIWH_PER_KWH, MILLIWH_PER_WH, PICO_PER_UNIT, decimal_text

from ...books.statements.forms import describe_correction
from ...files.csv_text import text_cell
from ...model.heater import heater_in
from ...model.local_time import local_day
from ...model.measurement import OTHER_FLEX_ROLES
from ...model.times import local_text
from ...web.report import render_report
from .devices import device_charts, device_totals, write_devices
from .folder import LEDGER, SUMMARY
from .history import History
from .loads import load_charts, load_summary, load_warnings
from .plant import plant_chart, plant_summary
from .report_data import report_data

if TYPE_CHECKING:
    from ...files.scenario import Scenario
    from ..plugins import LabPlugins
    from ..wiring import Wiring

__all__ = ["write_results"]

_MONTHS_FROM_S = 7 * 86400


def write_results(
    folder: Path,
    slots: range,
    details: Mapping[str, object] = {},
    plugins: "LabPlugins | None" = None,
    wirings: Mapping[str, "Wiring"] = {},
    history: History | None = None,
    scenario: "Scenario | None" = None,
) -> dict[str, Any]:
    """Verify the folder's ledger and describe it. Returns the summary, which is written last.

    `history` is that ledger, if it has been verified already. `scenario` says what the ledger
    cannot: whose export stands in for its PV, and what a reader must know about the input.
    """
    history = history or History(folder / LEDGER)
    unknown = scenario.unknown_yields if scenario else []
    notes = list(scenario.notes) if scenario else []
    details = {**details, **{k: v for k, v in (("unknown_yields", unknown), ("notes", notes)) if v}}
    alone_pico = history.alone_pico
    with _replacing(folder / "bills.csv") as file:
        _write_bills(file, history, alone_pico, unknown)
    # Corrections are booked on no month, so the months would not add up to the bills.
    is_long = len(slots) * history.roster.slot_seconds >= _MONTHS_FROM_S
    if by_month := is_long and len(history.months) > 1 and not history.corrections:
        with _replacing(folder / "months.csv") as file:
            history.months.write(file, history.roster)
    with _replacing(folder / "flows.csv") as file:
        _write_flows(file, history, slots)
    charts, loads = [], {}
    if history.plant_rows:
        details = {**details, "plant": (plant := plant_summary(history))}
        charts.append(plant_chart(history, slots, plant["revenue"]))
    if plugins:
        alerts = {name: list(texts) for name, texts in plugins.alerts.items()}
        details = {**details, "plugin_problems": plugins.problems, "plugin_alerts": alerts}
        with _replacing(folder / "series.csv") as file:
            _write_series(file, plugins, ZoneInfo(history.roster.charter.timezone))
    if any(wiring.log for wiring in wirings.values()):
        details = {**details, **device_totals(wirings)}
        with _replacing(folder / "devices.csv") as file:
            write_devices(file, wirings, ZoneInfo(history.roster.charter.timezone))
        seconds = history.roster.slot_seconds
        charts += [*device_charts(wirings, slots, seconds), *load_charts(wirings, slots, seconds)]
        loads = load_summary(wirings, ZoneInfo(history.roster.charter.timezone), seconds)
    data = replace(
        report_data(history, slots, alone_pico),
        charts=charts,
        warnings=[*(f"{note[0].upper()}{note[1:]}." for note in notes), *load_warnings(loads)],
        months=history.months.for_report(len(history.roster), slots) if by_month else (),
        has_unknown_yield=bool(unknown),
        has_undeclared_loads=bool(loads),
    )
    with _replacing(folder / "report.html") as file:
        file.write(render_report(data))
    summary = _summary(history, slots, alone_pico) | {
        "heaters_not_full": list(_heaters_not_full(history, wirings)),
        "ledger_bytes": (folder / LEDGER).stat().st_size,
        **details,
        **loads,
    }
    with _replacing(folder / SUMMARY) as file:
        file.write(json.dumps(summary, indent=2, ensure_ascii=False) + "\n")
    return summary


@contextmanager
def _replacing(path: Path) -> Iterator[TextIO]:
    """Write a draft, and then rename it, so that a killed run leaves no half-written result."""
    draft = path.with_name(f".{path.name}.new")
    with draft.open("w", encoding="utf-8", newline="") as file:
        yield file
    draft.replace(path)


def _write_bills(
    file: TextIO, history: History, alone_pico: list[int], unknown_yields: Sequence[str]
) -> None:
    rows = []
    for member, name in enumerate(history.roster.member_ids):
        line = history.statement.line(member, history.replay)
        alone = decimal_text(alone_pico[member], PICO_PER_UNIT)
        line["plant_revenue"] = history.shares[member].as_text()["revenue"]
        line["cost_unshared"] = decimal_text(history.unshared_pico[member], PICO_PER_UNIT)
        corrected = sum(c.change.cost_pico for c in history.corrections if c.member == member)
        line["corrections"] = decimal_text(corrected, PICO_PER_UNIT)
        if name in unknown_yields:  # the ledger has its export and import in their place
            line["pv_kwh"] = line["demand_kwh"] = ""
        rows.append({"member": text_cell(name), "cost": line["cost"], "cost_alone": alone} | line)
    writer = csv.DictWriter(file, rows[0], lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)


def _write_flows(file: TextIO, history: History, slots: range) -> None:
    roster = history.roster
    zone = ZoneInfo(roster.charter.timezone)
    members = [
        (_quoted(text_cell(name)), history.recorded_slots(member), history.flows[member])
        for member, name in enumerate(roster.member_ids)
    ]
    file.write("time,member,pv_wh,demand_wh,flex_wh\n")
    for slot in slots:
        time = local_text(slot * roster.slot_seconds, zone)
        for cell, recorded, flows in members:
            if slot in recorded:
                place = slot - recorded.start
                pv_wh = flows.pv_milliwh[place] / MILLIWH_PER_WH
                demand_wh = flows.demand_milliwh[place] / MILLIWH_PER_WH
                flex_wh = flows.flex_milliwh[place] / MILLIWH_PER_WH
                file.write(f"{time},{cell},{pv_wh:.3f},{demand_wh:.3f},{flex_wh:.3f}\n")


def _write_series(file: TextIO, plugins: "LabPlugins", zone: ZoneInfo) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(["member", "producer", "series", "unit", "time", "value", "lower", "upper"])
    for *labels, time_s, values in plugins.series_rows():
        writer.writerow([*map(text_cell, labels), local_text(time_s, zone), *values])


def _quoted(cell: str) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="").writerow([cell])
    return line.getvalue()


def _heaters_not_full(
    history: History, wirings: Mapping[str, "Wiring"]
) -> Iterator[dict[str, Any]]:
    """Yield each local day on which a member's heater did not get full.

    A day counts only if the member recorded it from the top-up time to its end.
    """
    roster, seconds = history.roster, history.roster.slot_seconds
    zone = ZoneInfo(roster.charter.timezone)
    for member, name in enumerate(roster.member_ids):
        if (heater := heater_in(roster.equipment[member])) is None:
            continue
        recorded = history.recorded_slots(member)
        heated_milliwh: Sequence[int] = history.flows[member].flex_milliwh
        # The ledger holds only the sum of all flexible loads.
        if name in wirings and wirings[name].parts.keys() & {"battery", *OTHER_FLEX_ROLES}:
            heated_milliwh = [state.flowed.heater for state in wirings[name].log]
        start = recorded.start
        while True:
            day = local_day(start * seconds, zone)
            end = math.ceil(day.end_s / seconds)
            if end > recorded.stop:
                break
            stored = sum(heated_milliwh[start - recorded.start : end - recorded.start])
            missing = heater.capacity_milliwh - stored
            if missing > MILLIWH_PER_WH and start * seconds <= day.at_s(heater.top_up_from):
                missing_kwh = missing / MILLIWH_PER_KWH
                yield {"member": name, "date": day.date.isoformat(), "missing_kwh": missing_kwh}
            start = end


def _summary(history: History, slots: range, alone_pico: list[int]) -> dict[str, Any]:
    roster, statement = history.roster, history.statement
    accounts = [statement.accounts[member] for member in range(len(roster))]
    parameters = roster.parameters(slots.start)
    return {
        "format_version": 1,
        "name": roster.charter.name,
        "synthetic": roster.charter.synthetic,
        "currency": roster.charter.currency,
        "start": local_text(slots.start * roster.slot_seconds, ZoneInfo(roster.charter.timezone)),
        "trigger": trigger_name(parameters.trigger),
        "delta_wh": parameters.delta_milliwh / MILLIWH_PER_WH,
        "members": len(roster),
        "slots": len(slots),
        "settled_slots": len(history.traded_milliwh),
        "rounds": len(history.rounds),
        "cost": sum(account.cost_pico for account in accounts) / PICO_PER_UNIT,
        "cost_alone": sum(alone_pico) / PICO_PER_UNIT,
        "cost_unshared": sum(history.unshared_pico) / PICO_PER_UNIT,
        "corrections": [describe_correction(line, roster) for line in history.corrections],
        "traded_kwh": sum(history.traded_milliwh) / MILLIWH_PER_KWH,
        "late_kwh": sum(account.late_milliwh for account in accounts) / MILLIWH_PER_KWH,
        "estimated_kwh": sum(account.estimated_milliwh for account in accounts) / MILLIWH_PER_KWH,
        "waiting_kwh": sum(map(statement.waiting_milliwh, range(len(roster)))) / MILLIWH_PER_KWH,
        "unreported_slots": {
            name: count
            for member, name in enumerate(roster.member_ids)
            if (count := statement.unreported_slots(member, history.replay))
        },
        "blocks": history.replay.blocks,
        "head": history.replay.head.hex(),
    }
