"""A study's records as PNG files by name. Importing this needs matplotlib."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from math import ceil
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from .comparison import CASES
from .records import Record

__all__ = ["comparison_plots", "size_plots"]

_COLOURS = dict(zip(CASES, ("#7f7f7f", "#e69f00", "#0072b2", "#009e73"), strict=True))
_MOST_PANELS = 12  # in one picture
_LABEL_CHARACTERS, _TITLE_CHARACTERS = 24, 90


def comparison_plots(record: Record) -> dict[str, bytes]:
    with _style():
        return {"present-cost.png": _present_costs(record), "payback.png": _payback(record)}


def size_plots(record: Record) -> dict[str, bytes]:
    swept = [home for home in record["homes"] if len(home.get("sweep", ())) > 1]
    with _style():
        pictures = {"sizes.png": _sizes(record)}
        for page, first in enumerate(range(0, len(swept), _MOST_PANELS), 1):
            name = "sweep.png" if page == 1 else f"sweep-{page}.png"
            pictures[name] = _sweeps(record, swept[first : first + _MOST_PANELS])
    return pictures


@contextmanager
def _style() -> Iterator[None]:
    """Set the plots' style. Names are drawn as plain text, even with dollar signs or any script."""
    off = "text.parse_math", "text.usetex", "legend.frameon", "axes.spines.top", "axes.spines.right"
    settings: Any = dict.fromkeys(off, False)
    with rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def _figure(record: Record, title: str, height_in: float) -> Figure:
    figure = Figure(figsize=(10, height_in), layout="constrained")
    notes = [f"synthetic {' and '.join(record['synthetic'])}"] if record["synthetic"] else []
    if record["profile_days"] < 360:
        notes.append(f"a year scaled from {24 * record['profile_days']:,.0f} hours")
    if any(home["yield_basis"] == "unknown" for home in record["homes"]):
        notes.append("homes of unknown yield keep their metered export in every case")
    # Matplotlib's own wrapping parses dollar signs, whatever the settings.
    heading = fill(f"{record['community']}: {title}", _TITLE_CHARACTERS)
    figure.suptitle(f"{heading}\n({'; '.join(notes)})" if notes else heading)
    return figure


def _png(figure: Figure) -> bytes:
    figure.savefig(file := BytesIO(), format="png", dpi=100)
    return file.getvalue()


def _label(home: Record) -> str:
    name: str = home["member"]
    half = _LABEL_CHARACTERS // 2
    return name if len(name) <= _LABEL_CHARACTERS else f"{name[:half]}\u2026{name[-half:]}"


def _bars(axes: Any, homes: list[Record], series: dict[str, tuple[list[Any], str]]) -> None:
    """Draw a group of bars for each home, with the values written beside them."""
    height = 0.84 / len(series)
    largest = max(abs(value or 0) for values, _ in series.values() for value in values)
    form = "{:,.0f}" if largest >= 100 else "{:.3g}"
    for place, (label, (values, colour)) in enumerate(series.items()):
        rows = np.arange(len(homes)) + (place - (len(series) - 1) / 2) * height
        bars = axes.barh(rows, [value or 0 for value in values], height, color=colour, label=label)
        texts = ["unknown" if value is None else form.format(value) for value in values]
        axes.bar_label(bars, texts, padding=3, fontsize=8)
    axes.set_yticks(range(len(homes)), map(_label, homes))
    axes.set_ylim(len(homes) - 0.5, -0.5)
    axes.margins(x=0.1)


def _present_costs(record: Record) -> bytes:
    homes, title = record["homes"], f"present cost of {record['terms']['years']} years"
    figure = _figure(record, title, min(1.8 + 0.8 * len(homes), 300))
    series = {
        label: ([home["cases"][case]["present_cost"] for home in homes], _COLOURS[case])
        for case, label in CASES.items()
    }
    _bars(axes := figure.subplots(), homes, series)
    axes.set_xlabel(record["currency"])
    figure.legend(loc="outside lower center", ncols=len(CASES))
    return _png(figure)


def _payback(record: Record) -> bytes:
    figure = _figure(record, "all homes together", 4.5)
    panels: Any = figure.subplots(1, 2, sharey=True)
    cases = record["total"]["cases"]
    titles = {"cost": "As paid", "present_cost": "Discounted"}
    for axes, (key, title) in zip(panels, titles.items(), strict=True):
        paid = {case: np.cumsum([y[key] for y in cases[case]["cash_flow"]]) for case in CASES}
        for case, label in CASES.items():
            axes.plot(paid["grid"] - paid[case], ".-", color=_COLOURS[case], label=label)
        axes.set(title=title, xlabel="Year")
        axes.locator_params(axis="x", integer=True)
        axes.grid(alpha=0.3)
    if any(case["cash_flow"][-1]["residual_value"] for case in cases.values()):
        panels[0].set_xlabel("Year; the last is credited with the replacements' unused life")
    panels[0].set_ylabel(f"Saved so far against the grid, {record['currency']}")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return _png(figure)


def _sizes(record: Record) -> bytes:
    homes = record["homes"]
    figure = _figure(record, "sizes", min(1.8 + 0.6 * len(homes), 300))
    kinds = {"Installed": ("installed_", "#7f7f7f"), "By rule": ("", "#0072b2")}
    if "sweep" in homes[0]:
        kinds["Cheapest"] = ("cheapest_", "#009e73")
    panels: Any = figure.subplots(1, 2, sharey=True)
    units = {"pv_kw": "PV, kW", "battery_kwh": "Battery, kWh"}
    for axes, (key, unit) in zip(panels, units.items(), strict=True):
        series = {
            label: ([home[prefix + key] for home in homes], colour)
            for label, (prefix, colour) in kinds.items()
        }
        _bars(axes, homes, series)
        axes.set(xlabel=unit, xlim=(0, None))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return _png(figure)


def _sweeps(record: Record, homes: list[Record]) -> bytes:
    columns = min(len(homes), 2)
    rows = ceil(len(homes) / columns)
    figure = _figure(record, "present cost by size; a star marks the cheapest", 0.8 + 3 * rows)
    for place, home in enumerate(homes, 1):
        axes, trials = figure.add_subplot(rows, columns, place), home["sweep"]
        # Those tried without panels are the first pass's, and have whole curves.
        for kwh in (trial["battery_kwh"] for trial in trials if not trial["pv_kw"]):
            line = [(t["pv_kw"], t["present_cost"]) for t in trials if t["battery_kwh"] == kwh]
            axes.plot(*zip(*line, strict=True), ".-", label=f"{kwh:g} kWh")
        best = home["cheapest_pv_kw"] or 0, home["cheapest_present_cost"]
        axes.plot(*best, "*", color="black", markersize=12)
        axes.set(title=_label(home), xlabel="PV, kW", ylabel=record["currency"])
        axes.legend(title="Battery", fontsize=8, loc="upper left", bbox_to_anchor=(1, 1))
    return _png(figure)
