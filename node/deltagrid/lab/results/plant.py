"""The plant's part of a run's summary and report."""

from typing import Any

from ...books.statements.plant import plant_series, plant_statement
from ...web.report.data import Chart
from .history import History

__all__ = ["plant_chart", "plant_summary"]


def plant_summary(history: History) -> dict[str, Any]:
    stated = plant_statement(history.roster, history.plant_rows, history.shares)
    totals = {name: float(value) for name, value in vars(stated).items() if isinstance(value, str)}
    set_points = [
        {
            "from": call.start,
            "until": call.until,
            "set_point_kw": call.power_kw,
            "export_kw": call.export_kw,
        }
        for call in stated.calls
        if call.product == "set_point"
    ]
    return totals | {"set_points": set_points}


def plant_chart(history: History, slots: range, revenue: float) -> Chart:
    roster = history.roster
    text = (
        "What we promised as one plant, and what our meters show. Below zero we import. "
        f"Reserve earned {revenue:.2f} {roster.charter.currency}, paid apart from the bills."
    )
    lines = plant_series(history.plant_rows, slots, roster.slot_seconds)
    return Chart("Our power plant", text, "kW", lines)
