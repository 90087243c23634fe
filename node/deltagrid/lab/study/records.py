"""Results as plain records, which JSON, CSV and the printed tables all show."""

import csv
from collections.abc import Iterable, Mapping
from io import StringIO
from typing import Any

from ...files.csv_text import text_cell
from .bills import Bill
from .comparison import Comparison, Outcomes
from .inputs import Home, Study
from .lifetime import payback_years
from .sizing import battery_rule_kwh, rule_plant
from .sweep import Sweep

__all__ = ["Record", "comparison_record", "comparison_tables", "size_record", "size_tables"]

Record = dict[str, Any]


def size_record(study: Study, sweeps: Mapping[str, Sweep]) -> Record:
    homes = [_home_sizes(study, home, sweeps.get(home.member.id)) for home in study.homes]
    warnings = [
        f"{home.member.id}'s max_pv_kw holds its PV to {sizes['coverage']:.0%} of its use"
        for home, sizes in zip(study.homes, homes, strict=True)
        if home.max_pv_kw and (sizes["coverage"] or 1e9) < study.terms.sizing.coverage - 0.005
    ]
    warnings += [text for each in sweeps.values() for text in each.warnings]
    return _heading(study, warnings) | {"homes": homes}


def comparison_record(study: Study, comparison: Comparison) -> Record:
    homes = [
        {"member": home.member.id, "yield_basis": home.yield_basis}
        | _cases(comparison.homes[home.member.id], as_metered=home.export_kwh is not None)
        for home in study.homes
    ]
    total = _cases(comparison.total, as_metered=any(h.export_kwh is not None for h in study.homes))
    heading = _heading(study, comparison.warnings) | {"reserve": study.reserve is not None}
    return heading | {"homes": homes, "total": total}


def size_tables(record: Record) -> dict[str, bytes]:
    """Turn a record of sizes into CSV files, by name."""
    homes = record["homes"]
    files = {"sizes.csv": _csv(record, homes)}
    if rows := [{"member": h["member"]} | row for h in homes for row in h.get("sweep", ())]:
        files["sweep.csv"] = _csv(record, rows)
    return files


def comparison_tables(record: Record) -> dict[str, bytes]:
    """Turn a comparison into CSV files, by name. The total's rows have an empty member id."""
    cases = [
        ({"member": home.get("member", ""), "case": case}, figures)
        for home in (*record["homes"], record["total"])
        for case, figures in home["cases"].items()
    ]
    years = (key | year for key, figures in cases for year in figures["cash_flow"])
    return {
        "comparison.csv": _csv(record, (key | figures for key, figures in cases)),
        "cash-flow.csv": _csv(record, years),
    }


def _heading(study: Study, warnings: list[str]) -> Record:
    return {
        "community": study.community.name,
        "currency": study.community.currency,
        "synthetic": study.synthetic,
        "profile_days": round(study.period.days, 4),
        "step_seconds": study.period.step_s,
        "terms": study.terms.model_dump(mode="json", by_alias=True),
        "warnings": study.warnings + warnings,
    }


def _home_sizes(study: Study, home: Home, sweep: Sweep | None) -> Record:
    plant, own = rule_plant(study, home), home.member.battery
    use_kwh = home.daily_use_kwh * study.terms.days_per_year
    yield_kwh = study.period.yearly(home.pv_kwh_per_kw)
    record: Record = {
        "member": home.member.id,
        "use_kwh": use_kwh,
        "yield_kwh_per_kw": yield_kwh,
        "installed_pv_kw": home.installed_pv_kw,
        "installed_battery_kwh": own.capacity_kwh if own else 0.0,
        "pv_kw": plant.pv_kw,
        "coverage": plant.pv_kw * yield_kwh / use_kwh if use_kwh else None,
        "exact_battery_kwh": battery_rule_kwh(home.daily_use_kwh, study.terms.sizing),
        "battery_kwh": plant.battery_kwh,
        "battery_kw": plant.battery.power_kw if plant.battery else 0.0,
    }
    if home.yield_basis == "unknown":
        record |= dict.fromkeys(("yield_kwh_per_kw", "pv_kw", "coverage"))
    if home.export_kwh is not None:
        record |= dict.fromkeys(("use_kwh", "installed_pv_kw"))
    if sweep:
        record["grid_present_cost"] = sweep.trials[0].present_cost
        record["present_cost"] = sweep.rule.present_cost
        record |= {f"cheapest_{name}": value for name, value in sweep.cheapest._asdict().items()}
        record["sweep"] = [_rounded(trial._asdict()) for trial in sweep.trials]
        if home.yield_basis == "unknown":
            record["cheapest_pv_kw"] = None
    return _rounded(record | {"yield_basis": home.yield_basis})


def _cases(outcomes: Outcomes, *, as_metered: bool) -> Record:
    """The figures of each case. With `as_metered`, the yield and the use are None."""
    unknown = dict.fromkeys(("use_kwh", "pv_kwh") if as_metered else ())
    grid, cases = outcomes["grid"].cash, {}
    for case, (pv_kw, battery_kwh, cash, energy) in outcomes.items():
        columns = cash.parts | {"cost": cash.net, "present_cost": cash.present}
        invests = bool(cash.parts["investment"][0])
        figures = {
            "pv_kw": pv_kw,
            "battery_kwh": battery_kwh,
            "investment": cash.parts["investment"][0],
            "first_bill": sum(cash.parts[name][1] for name in Bill._fields),
            "total_cost": cash.net.sum(),
            "present_cost": cash.present_cost,
            "present_saving": grid.present_cost - cash.present_cost,
            "payback_years": payback_years(grid.net - cash.net) if invests else None,
            "discounted_payback_years": (
                payback_years(grid.present - cash.present) if invests else None
            ),
        }
        years = [
            _rounded({"year": year} | dict(zip(columns, amounts, strict=True)))
            for year, amounts in enumerate(zip(*columns.values(), strict=True))
        ]
        cases[case] = _rounded(figures | energy._asdict() | unknown) | {"cash_flow": years}
    return {"cheapest": min(cases, key=lambda case: cases[case]["present_cost"]), "cases": cases}


def _rounded(record: Record) -> Record:
    return {
        name: round(float(value), 4) + 0.0 if isinstance(value, float) else value
        for name, value in record.items()
    }


def _csv(record: Record, rows: Iterable[Record]) -> bytes:
    """Write rows as CSV, without their nested lists. A column marks made-up figures."""
    mark = {"synthetic": " ".join(record["synthetic"])} if record["synthetic"] else {}
    flat = [
        {name: _cell(value) for name, value in (row | mark).items() if not isinstance(value, list)}
        for row in rows
    ]
    writer = csv.DictWriter(text := StringIO(), list(flat[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(flat)
    return text.getvalue().encode()


def _cell(value: object) -> object:
    return text_cell(value) if isinstance(value, str) else value
