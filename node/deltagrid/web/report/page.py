"""Puts the figures, the charts' data and the assets into one page."""

from datetime import datetime
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

from . import wording
from .assets import STATIC_DIR, chart_library_licences, chart_library_path
from .data import ReportData
from .months import month_tables
from .tables import bill_rows, energy_table, irregular_table, rounds_table
from .templating import template_environment
from .timeline import build_timeline, series_timeline

if TYPE_CHECKING:
    from jinja2 import Template

__all__ = ["render_report"]

_LONGEST_STEP_FOR_ROUNDS_S = 3600  # from here on, hourly rounds would mark every point


def render_report(data: ReportData) -> str:
    """A self-contained page, to be written as UTF-8. The same data gives the same text."""
    zone = ZoneInfo(data.timezone)
    timeline = build_timeline(data)
    start = datetime.fromtimestamp(timeline["start_s"], zone)
    end = datetime.fromtimestamp(timeline["end_s"], zone)
    bills = bill_rows(data.bills)
    months, month_savings = month_tables(data.months, bills) if data.months else ([], [])
    if timeline["step_s"] >= _LONGEST_STEP_FOR_ROUNDS_S and months:
        timeline["rounds"] = {}
    return _template().render(
        data=data,
        period=wording.period(start, end),
        bills=bills,
        cost_cents=sum(bill.cost_cents for bill in bills),
        alone_cents=sum(bill.alone_cents for bill in bills),
        unshared_cents=sum(bill.unshared_cents for bill in bills),
        months=months,
        month_savings=month_savings,
        metered_titles=wording.METERED_TITLES,
        energy=energy_table(data.bills),
        irregular=irregular_table(data.bills),
        rounds=rounds_table(data),
        reason_titles=wording.REASONS,
        timeline=timeline,
        charts=[
            (chart, series_timeline(data.start_s, data.slot_seconds, zone, "", chart.lines))
            for chart in data.charts
        ],
        unsettled_slots=sum(price is None for price in data.local_per_kwh),
        money=partial(wording.money, currency=data.currency),
    )


@cache
def _template() -> "Template":
    # A report is rendered once, so compiling is most of the cost.
    environment = template_environment(Path(__file__).parent / "templates", optimized=False)
    environment.globals.update(
        amount=wording.amount,
        counted=wording.counted,
        duration=wording.duration,
        static=lambda name: (STATIC_DIR / name).read_text(encoding="utf-8"),
        chart_library=lambda: chart_library_path().read_text(encoding="utf-8"),
        chart_library_licences=chart_library_licences,
    )
    return environment.get_template("report.html")
