"""The report that neighbours read: one HTML file that works offline."""

from .data import MemberBill, ReportData, RoundMark
from .page import render_report

__all__ = ["MemberBill", "ReportData", "RoundMark", "render_report"]
