"""Commands that size PV and batteries, and compare their costs over the years."""

from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..model.errors import InputError
from .console import (
    CommunityArgument,
    JsonFlag,
    argument,
    new_app,
    option,
    print_json,
    print_table,
    progress_bar,
    warn,
)
from .output_files import write_all

if TYPE_CHECKING:
    from ..lab.study.records import Record

__all__ = ["app"]

app = new_app("Size PV and batteries, and compare what they cost over the years.")

_Terms = Annotated[Path | None, argument("STUDY.toml", "Take the costs and taxes from here.")]
_Out = Annotated[Path | None, option("DIR", "Write CSV files and plots here.")]

_SIZE_COLUMNS = {
    "use_kwh": ("Use kWh/year", ",.0f"),
    "yield_kwh_per_kw": ("Yield kWh/kW", ",.0f"),
    "pv_kw": ("PV kW", "g"),
    "coverage": ("Covers", ".0%"),
    "battery_kwh": ("Battery kWh", "g"),
    "battery_kw": ("Battery kW", ".3g"),
}
_SWEEP_COLUMNS = {
    "cheapest_pv_kw": ("PV kW", "g"),
    "cheapest_battery_kwh": ("Battery kWh", "g"),
    "cheapest_present_cost": ("Present cost", "z,.0f"),
    "present_cost": ("By rule", "z,.0f"),
    "grid_present_cost": ("Grid only", "z,.0f"),
}
_AS_METERED_CASES = {"grid": "As metered", "battery": "With a battery", "community": "Community"}
_CASE_COLUMNS = {
    "pv_kw": ("PV kW", "g"),
    "battery_kwh": ("Battery kWh", "g"),
    "investment": ("Investment", "z,.0f"),
    "first_bill": ("First bill", "z,.0f"),
    "present_cost": ("Present cost", "z,.0f"),
    "present_saving": ("Saving", "z,.0f"),
    "payback_years": ("Payback", ".1f"),
}


@app.command()
def size(
    community: CommunityArgument,
    terms: _Terms = None,
    sweep: Annotated[bool, typer.Option("--sweep", help="Also find the cheapest sizes.")] = False,
    out: _Out = None,
    json: JsonFlag = False,
) -> None:
    """Size each home's PV and battery from its profile."""
    from ..lab.study.inputs import load_study
    from ..lab.study.records import size_record, size_tables
    from ..lab.study.sweep import sweep as sweep_home

    study, sweeps = load_study(community, terms), {}
    _prepare(out)
    if sweep:
        with progress_bar("Trying sizes", len(study.homes)) as advance:
            for home in study.homes:
                sweeps[home.member.id] = sweep_home(study, home)
                advance()
    record = size_record(study, sweeps)
    if out:
        from ..lab.study.plots import size_plots

        record["files"] = _write(out, size_tables(record) | size_plots(record))
    if json:
        print_json(record)
        return
    print(f"{_title(record)}: sizes by rule\n")
    _print_homes(record, _SIZE_COLUMNS)
    if sweep:
        print(f"\nThe cheapest sizes for each home alone, {_basis(record)}\n")
        _print_homes(record, _SWEEP_COLUMNS)
    _print_ending(record)


@app.command()
def compare(
    community: CommunityArgument, terms: _Terms = None, out: _Out = None, json: JsonFlag = False
) -> None:
    """Compare the grid alone, PV, PV with a battery, and the community, over 15 years."""
    from ..lab.study import comparison
    from ..lab.study.inputs import load_study
    from ..lab.study.lifetime import simulated_years
    from ..lab.study.records import comparison_record, comparison_tables

    study = load_study(community, terms)
    _prepare(out)
    steps = len(study.homes) + len(simulated_years(study.terms))
    with progress_bar("Simulating", steps) as advance:
        record = comparison_record(study, comparison.compare(study, advance))
    if out:
        from ..lab.study.plots import comparison_plots

        record["files"] = _write(out, comparison_tables(record) | comparison_plots(record))
    if json:
        print_json(record)
        return
    print(f"{_title(record)}: {_basis(record)}\n")
    rows = []
    unknown = [home["yield_basis"] == "unknown" for home in record["homes"]]
    for home, as_metered in zip(
        (*record["homes"], record["total"]), (*unknown, all(unknown)), strict=True
    ):
        labels = _AS_METERED_CASES if as_metered else comparison.CASES
        for case in labels:
            figures = home["cases"][case] | ({"pv_kw": None} if as_metered else {})
            name = home.get("member", "All homes") if case == "grid" else ""
            label = labels[case] + " *" * (case == home["cheapest"])
            rows.append([name, label, *_cells(figures, _CASE_COLUMNS)])
    print_table(["Home", "Case", *(heading for heading, _ in _CASE_COLUMNS.values())], rows, 2)
    print("\n* is the cheapest. Payback is in years; - is none within the study.")
    if any(unknown):
        print(
            "A home that is shown as metered keeps its present panels, at no cost, in every case."
        )
    if not record["reserve"]:
        print("The community sells no reserve, since the study has no [reserve] prices.")
    _print_ending(record)


def _title(record: "Record") -> str:
    made_up = " and ".join(record["synthetic"])
    return f"{record['community']}{f' (synthetic {made_up})' if made_up else ''}"


def _basis(record: "Record") -> str:
    years, rate = record["terms"]["years"], 100 * record["terms"]["discount_rate"]
    return f"{years}-year costs in {record['currency']}, discounted at {rate:g}%"


def _cells(figures: "Record", columns: Mapping[str, tuple[str, str]]) -> list[str]:
    values = ((figures[key], form) for key, (_, form) in columns.items())
    return ["-" if value is None else format(value, form) for value, form in values]


def _print_homes(record: "Record", columns: Mapping[str, tuple[str, str]]) -> None:
    rows = [[home["member"], *_cells(home, columns)] for home in record["homes"]]
    print_table(["Home", *(heading for heading, _ in columns.values())], rows)


def _print_ending(record: "Record") -> None:
    if "files" in record:
        print(f"Wrote {', '.join(record['files'])}")
    for warning in record["warnings"]:
        warn(warning)


def _prepare(out: Path | None) -> None:
    """Check that the results can be written, before the long work begins."""
    if out is None:
        return
    try:
        import_module("matplotlib.figure")
    except ImportError:
        cause = "--out draws plots, which need matplotlib, from deltagrid's `study` extra"
        raise InputError(cause) from None
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        hindrance = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"--out: {out} cannot be written: {hindrance}") from None


def _write(out: Path, files: Mapping[str, bytes]) -> list[str]:
    write_all({out / name: content for name, content in files.items()})
    return [str(out / name) for name in files]
