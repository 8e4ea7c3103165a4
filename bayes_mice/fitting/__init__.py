"""Fitting: from a study to a posterior."""
