"""Markov chain Monte Carlo: the default sampler."""
