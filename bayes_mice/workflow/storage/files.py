"""The names of our files, and how one is read and written so that nothing is lost."""

from __future__ import annotations

import contextlib
import errno
import hashlib
import json
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from bayes_mice._util import interruption
from bayes_mice._util.errors import InputError

WRITER = "bayes-mice"
FIT, CHECKS, DIAGNOSTICS, RESULTS = "fit.nc", "checks.nc", "diagnostics.nc", "results.nc"
SUMMARY, REPORT, PROVENANCE = "summary.json", "report.html", "provenance.json"
TABLES = "tables"
KOBE_MATRIX, KOBE_BY_SPECIES = "kobe-matrix.csv", "kobe-matrix-by-species.csv"
CATCH_OPTIONS, ADVICE_PAGE = "catch-options.csv", "advice.html"
ADVICE_FILES = (KOBE_MATRIX, KOBE_BY_SPECIES, CATCH_OPTIONS, ADVICE_PAGE)
MSE_PAGE, PROCEDURES = "mse.html", "procedures.nc"
MSE_TABLES = ("mse-measures.csv", "mse-by-year.csv", "mse-monitoring.csv")
MSE_FILES = (*MSE_TABLES, MSE_PAGE, PROCEDURES)
ADDED_FILES = (*ADVICE_FILES, *MSE_FILES)
"""What `advise` and `mse` add. A user's own file of such a name is in the way of that command alone."""
STOCK_JOBS = {
    "batch": ("stocks.csv", "group-priors.csv", "borrowed-priors.csv", "batch.html", "batch.json"),
    "backtest": ("forecasts.csv", "stocks.csv", "events.csv", "backtest.html", "backtest.json"),
}
STOCK_FILES = frozenset(name for names in STOCK_JOBS.values() for name in names)
FITS, OUT_OF_DATE = "fits", "out-of-date"
REPORT_MARK = f'<meta name="{WRITER}" content="'
WORK = ".bayes-mice"
_IN_USE = (errno.EACCES, errno.EPERM, errno.EBUSY, errno.ETXTBSY)


def is_added(name: str) -> bool:
    """Whether a file is no part of a run."""
    return name in ADDED_FILES or name in STOCK_FILES or name.startswith(f"{FITS}/")


@contextlib.contextmanager
def unless_in_use(path: Path) -> Iterator[None]:
    """Name a file that cannot be touched. On Windows that is any file that Excel has open."""
    try:
        yield
    except OSError as error:
        if error.errno not in _IN_USE or not os.path.lexists(path):
            raise
        raise InputError(
            f"{path} cannot be replaced ({error.strerror}): close it in any program that has it open, or "
            "make it writable, and run the same command again. Nothing is lost"
        ) from None


def write_whole(path: Path, content: bytes) -> None:
    """Write a file that appears complete or not at all."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    with interruption.cleaning(lambda: partial.unlink(missing_ok=True)):
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        with unless_in_use(path):
            os.replace(partial, path)


def remove_together(paths: Iterable[Path], aside: Path) -> None:
    """Remove the files in order; or none, if one of them cannot go.

    aside: a folder of ours to pass through.
    """
    moved: dict[Path, Path] = {}
    try:
        for number, path in enumerate(paths):
            with unless_in_use(path):
                os.replace(path, target := aside / f".leaving-{number}")
            moved[path] = target
    except (InputError, OSError):
        for path, target in reversed(moved.items()):
            os.replace(target, path)
        raise
    for target in moved.values():
        target.unlink(missing_ok=True)


def read_json(path: Path) -> dict[str, Any]:
    """A JSON file that we wrote; nothing for any other file, or for none."""
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return content if isinstance(content, dict) and content.get("written_by") == WRITER else {}


def content_hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def file_hash(path: Path) -> str:
    with unless_in_use(path):
        return content_hash(path.read_bytes())
