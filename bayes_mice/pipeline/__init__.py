"""Whole jobs, from a study to a folder of results."""

from .fitting import Fitting
from .jobs import calibrate_into, diagnose_saved, evaluate_saved, report_saved, run

__all__ = ["Fitting", "calibrate_into", "diagnose_saved", "evaluate_saved", "report_saved", "run"]
