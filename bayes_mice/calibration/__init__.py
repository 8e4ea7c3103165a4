"""Calibration: from a study to a posterior."""
