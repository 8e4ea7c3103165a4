"""Calibration: from a study to a posterior."""

from bayes_mice import runtime

runtime.configure()
