"""A study as a model of NumPyro or of PyMC."""
