"""The defaults of a test of procedures. They stand apart so that `--help` can show them without JAX."""

USUAL_LIMIT = 0.4
USUAL_TERMS = {"robustness_floor": 0.8, "max_rise": "20%/year"}
