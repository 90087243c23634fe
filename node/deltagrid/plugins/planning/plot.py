"""A plan as a picture."""

from datetime import datetime, timedelta
from importlib import import_module
from io import BytesIO
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from .plan import Plan
from .site import Outlook, Site

__all__ = ["draw_plan"]

_NAMES = {"battery": "Battery", "heater": "Heater", "curtailed": "PV turned down", "cut": "Cut"}
_COLOURS = {"Demand": "0.75", "PV": "#f2c14e", "Battery": "#3f9b6e", "Heater": "#d1603d"}
_OTHER_COLOURS = ("#4c78a8", "#9467bd", "#8c564b", "#e377c2", "#17becf", "#bcbd22")


def draw_plan(site: Site, outlook: Outlook, plan: Plan, start: datetime, form: str) -> bytes:
    """Draw the prices, the powers and any battery's charge. Raises ImportError without matplotlib.

    `form` is `png`, `svg` or `pdf`.
    """
    from matplotlib.figure import Figure

    dates: Any = import_module("matplotlib.dates")  # untyped
    step, zone = timedelta(hours=outlook.step_h), ZoneInfo(site.timezone)
    edges = dates.date2num([start + step * number for number in range(len(plan.grid_kw) + 1)])
    heights = [1, 2.4] + [1] * (plan.soc is not None)
    figure = Figure(figsize=(11, 1.6 * sum(heights)), layout="constrained")
    panels: Any = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    kind = "The cheapest plan" if plan.optimal else "A safe plan, not the cheapest"
    figure.suptitle(f"{kind}: it costs {plan.cost:z.2f}")
    for label, prices in (("Buy", outlook.buy_per_kwh), ("Sell", outlook.sell_per_kwh)):
        panels[0].stairs(prices, edges, baseline=None, linewidth=1.5, label=label)
    panels[0].set(ylabel="Price per kWh")
    _draw_powers(panels[1], outlook, plan, edges)
    if site.battery and plan.soc is not None:
        battery = site.battery
        panels[2].plot(
            edges, 100 * np.r_[battery.soc, plan.soc], _COLOURS["Battery"], label="Charge"
        )
        limits = 100 * battery.min_soc, 100 * battery.max_soc
        panels[2].axhspan(*limits, color=_COLOURS["Battery"], alpha=0.1, lw=0, label="Allowed")
        panels[2].set(ylabel="Battery, %", ylim=(0, 100))
    for panel in panels:
        panel.grid(alpha=0.3)
        legend = panel.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        for text in legend.get_texts():
            text.set_parse_math(False)  # a load's name may hold a dollar sign
    panels[-1].xaxis.set_major_locator(locator := dates.AutoDateLocator(tz=zone))
    panels[-1].xaxis.set_major_formatter(
        dates.ConciseDateFormatter(locator, zone, show_offset=False)
    )
    panels[-1].set(xlabel=f"Time ({zone.key}), from {start:%Y-%m-%d}", xlim=(edges[0], edges[-1]))
    figure.savefig(file := BytesIO(), format=form, dpi=100)
    return file.getvalue()


def _draw_powers(axes: Any, outlook: Outlook, plan: Plan, edges: Any) -> None:
    """What takes power is stacked above zero, and what gives it below. Their sum is the grid's."""
    parts = [("Demand", outlook.demand_kw), ("PV", -outlook.pv_kw)]
    parts += [
        (_NAMES.get(name, f"Load {name.removeprefix('deferrable:')}"), power_kw)
        for name, power_kw in plan.schedule.items()
    ]
    axes.use_sticky_edges = False  # or the lowest bar would touch the frame
    above, below = np.zeros((2, len(plan.grid_kw)))
    shown = [(label, power_kw) for label, power_kw in parts if np.abs(power_kw).max() > 1e-6]
    for number, (label, power_kw) in enumerate(shown):
        colour = _COLOURS.get(label, _OTHER_COLOURS[number % len(_OTHER_COLOURS)])
        base = np.where(power_kw > 0, above, below)
        axes.stairs(base + power_kw, edges, baseline=base, fill=True, color=colour, label=label)
        above, below = above + np.maximum(power_kw, 0), below + np.minimum(power_kw, 0)
    axes.stairs(plan.grid_kw, edges, baseline=None, color="black", lw=1.5, label="Grid import")
    axes.axhline(0, color="black", linewidth=0.5)
    axes.set(ylabel="kW given (-) or taken (+)")
