"""`report.html`: one file that opens offline."""

from mdg_ros.analysis.report.page import render

__all__ = ["render"]
