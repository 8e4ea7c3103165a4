"""Bayesian bio-economic fishery models."""
