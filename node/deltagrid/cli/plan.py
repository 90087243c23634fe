"""The command that plans a home from files."""

from pathlib import Path
from typing import Annotated

from ..model.errors import InputError
from .console import JsonFlag, argument, option, print_json, print_table, warn
from .output_files import write_all
from .reading import ReadingOption, layout_from

__all__ = ["plan"]

_PICTURES = ("png", "svg", "pdf")


def plan(
    site_file: Annotated[Path, argument("SITE.toml", "This file describes the home's equipment.")],
    forecast_file: Annotated[
        Path, argument("FORECAST.csv", "Plan for this PV, demand and prices.")
    ],
    json: JsonFlag = False,
    plot: Annotated[
        Path | None, option("FILE", "Draw the plan in this PNG, SVG or PDF file.")
    ] = None,
    reading: ReadingOption = None,
) -> None:
    """Find the cheapest way to run a home's battery and loads."""
    from datetime import datetime
    from zoneinfo import ZoneInfo

    from ..files.toml import load_toml
    from ..plugins.planning.outlook import read_outlook
    from ..plugins.planning.site import Site

    try:
        from ..plugins.planning.plan import make_plan
    except ModuleNotFoundError as error:
        raise InputError(f"planning needs {error.name}, from deltagrid's `planner` extra") from None
    if plot and plot.suffix[1:].lower() not in _PICTURES:
        raise InputError(f"--plot: {plot} must end in .png, .svg or .pdf")
    site = load_toml(site_file, Site)
    notes: list[str] = []
    zone, layout = ZoneInfo(site.timezone), layout_from(reading)
    times, outlook = read_outlook(forecast_file, zone, layout, notes)
    found = make_plan(site, outlook)
    found.warnings.extend(notes)
    if plot:
        from ..plugins.planning.plot import draw_plan

        start = datetime.fromisoformat(times[0])
        try:
            write_all({plot: draw_plan(site, outlook, found, start, plot.suffix[1:].lower())})
        except ImportError:
            raise InputError("--plot: needs matplotlib, from deltagrid's `planner` extra") from None
    series = {"grid_kw": found.grid_kw, "battery_kw": 0 * found.grid_kw}
    series |= {f"{name}_kw": power_kw for name, power_kw in found.schedule.items()}
    if found.soc is not None:
        series["soc"] = found.soc
    columns = {name: (values.round(6) + 0.0).tolist() for name, values in series.items()}
    if json:
        totals = {"cost": found.cost, "optimal": found.optimal, "unserved_kwh": found.unserved_kwh}
        print_json(totals | {"warnings": found.warnings, "time": times} | columns)
        return
    rows = zip(times, *columns.values(), strict=True)
    print_table(["time", *columns], [[t, *(f"{v:z.3f}" for v in values)] for t, *values in rows])
    print(f"\nCost: {found.cost:.4f}. Unserved: {found.unserved_kwh:.3f} kWh.")
    if plot:
        print(f"Drew the plan in {plot}")
    for warning in found.warnings:
        warn(warning)
