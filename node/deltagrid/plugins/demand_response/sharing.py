"""Turning a home's reports into the series that its neighbours read, and back."""

from collections.abc import Sequence

from deltagrid.model.battery import clamp
from deltagrid.plugins import Series

from .controller import Report

__all__ = ["report_in", "shared_series"]

_NAMES = [f"dr_{field}" for field in Report._fields]
_DISCOUNTED = "dr_discounted_w"  # older releases do not share it
_SIGNED = {_DISCOUNTED, "dr_error_w", "dr_shift_w", "dr_expected_w", "dr_planned_w", "dr_resting_w"}


def shared_series(reports: Sequence[Report], start_s: int, period_s: int) -> list[Series]:
    """Turn the reports of consecutive periods into shared series.

    More than one is shared, because a neighbour may ask just before or after this home's step.
    """
    rows = ((*report, report.discounted_w) for report in reports)
    return [
        Series(name, "", start_s, period_s, values, shared=True)
        for name, values in zip((*_NAMES, _DISCOUNTED), zip(*rows, strict=True), strict=True)
    ]


def report_in(shared: Sequence[Series], time_s: int, period_s: int, most_w: float) -> Report | None:
    """Read a neighbour's report for this time, limited to what a home can really do."""
    by_name, values = {series.name: series for series in shared}, []
    for name in (*_NAMES, _DISCOUNTED) if _DISCOUNTED in by_name else _NAMES:
        series = by_name.get(name)
        if series is None or series.step_s != period_s:
            return None
        place = (time_s - series.start_s) // period_s
        if not 0 <= place < len(series.values):
            return None
        values.append(clamp(series.values[place], -most_w * (name in _SIGNED), most_w))
    return Report(*values)
