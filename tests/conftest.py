import os
from pathlib import Path

import jax
import pytest

from bayes_mice import runtime

runtime.configure()
# Tests call the inside of the package too. test_precision.py turns this off again.
runtime.keep_float64()
jax.config.update("jax_numpy_rank_promotion", "raise")


@pytest.fixture(scope="session")
def reference():
    """The folder of real data sets that belong to others."""
    folder = os.environ.get("BAYES_MICE_REFERENCE")
    if not folder:
        pytest.skip("BAYES_MICE_REFERENCE is not set: the reference data are not part of this project")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def shrimp_fit():
    """A full fit of the real shrimp record, shared because compiling it is most of its cost."""
    import bayes_mice as bm

    return bm.calibrate(bm.load("guiana-shrimp"), seed=1, progress=False)
