"""Viability: whether, and for how long, each future keeps to the goals."""
