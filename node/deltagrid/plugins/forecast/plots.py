"""A backtest as pictures."""

from importlib import import_module
from io import BytesIO
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from deltagrid.model.arrays import HOUR_S

from .backtest import Results
from .method import Floats
from .scores import score

__all__ = ["draw"]

_DAY_S = 86_400


def draw(
    results: Results,
    reference: Floats,
    scored: NDArray[np.bool_],
    title: str,
    unit: str,
    step_s: int,
    zone: ZoneInfo,
) -> dict[str, bytes]:
    """Draw a backtest, and return PNG files by name. Raises ImportError without matplotlib."""
    from matplotlib.figure import Figure

    week = Figure(figsize=(11, 4), layout="constrained")
    _draw_week(week.subplots(), results, title, unit, step_s, zone)
    errors = Figure(figsize=(11, 4), layout="constrained")
    errors.suptitle(title)
    _draw_errors(errors.subplots(1, 2), results, reference, scored, unit, step_s)
    pictures = {}
    for name, figure in (("week", week), ("errors", errors)):
        figure.savefig(file := BytesIO(), format="png", dpi=100)
        pictures[name] = file.getvalue()
    return pictures


def _draw_week(
    axes: Any, results: Results, title: str, unit: str, step_s: int, zone: ZoneInfo
) -> None:
    dates: Any = import_module("matplotlib.dates")  # untyped

    rows = results.time_s < results.time_s.min() + 7 * _DAY_S
    if step_s < HOUR_S:  # these issues overlap, so show one lead
        rows &= results.time_s + step_s - results.issued_s == HOUR_S
        title += ", 1 h ahead"
    if rows.any():
        steps = ((results.time_s[rows] - results.time_s[rows].min()) // step_s).astype(np.int64)
        lines = np.full((4, steps.max() + 1), np.nan)  # gaps stay open
        parts = results.measured, results.expected, results.lower, results.upper
        lines[:, steps] = [part[rows] for part in parts]
        times_s = results.time_s[rows].min() + (np.arange(lines.shape[1]) + 0.5) * step_s
        times = times_s.astype("datetime64[s]")
        axes.fill_between(times, lines[2], lines[3], alpha=0.25, linewidth=0, label="Interval")
        axes.plot(times, lines[1], label="Forecast")
        axes.plot(times, lines[0], color="black", linewidth=1, label="Measured")
        axes.xaxis.set_major_locator(locator := dates.AutoDateLocator(tz=zone))
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=zone))
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    axes.set(title=f"{title}: the first week", ylabel=unit, xlabel=f"Time ({zone.key})")


def _draw_errors(
    panels: Any,
    results: Results,
    reference: Floats,
    scored: NDArray[np.bool_],
    unit: str,
    step_s: int,
) -> None:
    by_lead, scatter = panels
    leads_h = (results.time_s + step_s - results.issued_s) / HOUR_S
    shown_h = np.unique(leads_h[scored])
    curves = ("Forecast", results.expected, "C0"), ("Persistence", reference, "grey")
    for label, values, colour in curves:
        own, rows = results._replace(expected=values), scored & np.isfinite(values)
        rmse = [score(own, reference, rows & (leads_h == lead_h)).rmse for lead_h in shown_h]
        by_lead.plot(shown_h, np.array(rmse, dtype=float), ".-", color=colour, label=label)
    by_lead.set(xlabel="Hours ahead", ylabel=f"RMSE, {unit}", ylim=(0, None))
    by_lead.legend(frameon=False)
    some = np.random.default_rng(0).permutation(np.flatnonzero(scored))[:5000]
    scatter.plot(results.measured[some], results.expected[some], ".", alpha=0.3, markersize=4)
    middle = float(results.expected[some].mean()) if len(some) else 0.0
    scatter.axline((middle, middle), slope=1, color="black", linewidth=1)
    scatter.set(xlabel=f"Measured, {unit}", ylabel=f"Forecast, {unit}")
