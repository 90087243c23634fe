"""The report that neighbours read: one HTML file that works offline."""

from deltagrid.report.data import MemberBill, ReportData, RoundMark
from deltagrid.report.page import render_report

__all__ = ["MemberBill", "ReportData", "RoundMark", "render_report"]
