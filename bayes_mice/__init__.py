"""Bayesian bio-economic fishery models."""
from bayes_mice import runtime

runtime.prepare_flags()
