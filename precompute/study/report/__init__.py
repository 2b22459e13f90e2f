"""`dadmpc report`: one HTML page, from the cost curve, slices of the sets and their figures."""

from precompute.study.report.page import report_page

__all__ = ["report_page"]
