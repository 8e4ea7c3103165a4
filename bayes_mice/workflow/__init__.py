"""Whole jobs: the verbs of the Python API, and the way from a study to a folder of results."""
