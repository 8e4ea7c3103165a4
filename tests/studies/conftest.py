import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def simulator():
    """The names in data/simulate.py."""
    return runpy.run_path(str(ROOT / "data" / "simulate.py"))


@pytest.fixture
def scripts(monkeypatch):
    """Lets a test import the scripts of inference/."""
    monkeypatch.syspath_prepend(ROOT / "inference")
