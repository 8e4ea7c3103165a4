import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def reference():
    """The folder of real data sets that belong to others."""
    folder = os.environ.get("BAYES_MICE_REFERENCE")
    if not folder:
        pytest.skip("BAYES_MICE_REFERENCE is not set: the reference data are not part of this project")
    return Path(folder).resolve()
