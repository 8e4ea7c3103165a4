"""The report: one HTML page that needs nothing but a browser."""

from .page import render_report

__all__ = ["render_report"]
