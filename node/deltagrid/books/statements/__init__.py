"""What each member owes for a period, and the forms in which it is handed over."""

from .figures import Line, Statement, build_statement, period_slots
from .forms import as_csv, as_html, as_json, as_table

__all__ = [
    "Line",
    "Statement",
    "as_csv",
    "as_html",
    "as_json",
    "as_table",
    "build_statement",
    "period_slots",
]
