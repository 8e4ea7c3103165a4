"""The study: a validated study file joined with its tables and its dynamics."""

from bayes_mice import runtime

runtime.configure()
