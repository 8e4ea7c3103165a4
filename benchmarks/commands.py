"""Whole commands on real records, timed from the outside: imports, compilation and writing all count."""

from __future__ import annotations

import contextlib
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from bayes_mice.cli import NOT_CONVERGED

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "72d5ab9"


class Timed(NamedTuple):
    """msy: the median of each stock's."""

    seconds: float
    msy: dict[str, float]
    detail: Mapping[str, object]


def reference_data(name: str) -> Path:
    """A record in the folder that `BAYES_MICE_REFERENCE` names."""
    return Path(os.environ["BAYES_MICE_REFERENCE"]).resolve() / "data" / name


def _command(scratch: Path, *arguments: object, source: Path = ROOT) -> float:
    """Its seconds. Commands in one scratch folder share a cache, which starts empty."""
    environment = os.environ | {"BAYES_MICE_CACHE": str(scratch / "cache"), "PYTHONPATH": str(source)}
    for name in ("PYTHONDONTWRITEBYTECODE", "JAX_COMPILATION_CACHE_DIR"):
        environment.pop(name, None)
    command, started = [sys.executable, "-m", "bayes_mice", *map(str, arguments)], time.perf_counter()
    done = subprocess.run(command, cwd=scratch, env=environment, capture_output=True, text=True)
    if done.returncode not in (0, NOT_CONVERGED):
        raise RuntimeError(done.stderr)
    return time.perf_counter() - started


def _calibrate(scratch: Path, study: Path, seed: int, source: Path = ROOT) -> Timed:
    out = Path(tempfile.mkdtemp(dir=scratch))
    seconds = _command(scratch, "calibrate", study, "--seed", seed, "--out", out, source=source)
    fit = json.loads((out / "summary.json").read_text())["calibration"]
    [msy] = (one["q50"] for name, one in fit["parameters"].items() if name.startswith("MSY["))
    return Timed(seconds, {study.stem: msy}, {"fitting": fit["seconds"]})


@contextlib.contextmanager
def albacore(seed: int) -> Iterator[list[Callable[[], Timed]]]:
    """`calibrate` of this code and of the release, each of which has been run once to fill its cache."""
    with tempfile.TemporaryDirectory() as ours, tempfile.TemporaryDirectory() as theirs:
        archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True)
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(Path(theirs, "source"), filter="data")
        study = reference_data("south_atlantic_albacore")
        sides = [
            partial(_calibrate, Path(ours), study, seed),
            partial(_calibrate, Path(theirs), study, seed, Path(theirs, "source")),
        ]
        for side in sides:
            side()
        yield sides


def batch(seed: int) -> Timed:
    """The surveyed stocks in one command."""
    with tempfile.TemporaryDirectory() as scratch:
        table = reference_data("stocks/surveyed.csv")
        seconds = _command(Path(scratch), "batch", table, "--seed", seed, "--out", "out")
        stocks = pd.read_csv(Path(scratch, "out", "stocks.csv"), index_col="stock")
    return Timed(seconds, stocks.MSY_q50.to_dict(), {"not_converged": [*stocks.index[~stocks.converged]]})


def one_by_one(seed: int) -> Timed:
    """The same stocks, with a command for each. Later ones use what earlier ones compiled."""
    runs = []
    with tempfile.TemporaryDirectory() as scratch:
        for stock, rows in pd.read_csv(reference_data("stocks/surveyed.csv"), dtype=str).groupby("stock"):
            rows.drop(columns="stock").to_csv(path := Path(scratch, f"{stock}.csv"), index=False)
            runs.append(_calibrate(Path(scratch), path, seed))
    fitting = sorted(run.detail["fitting"] for run in runs)
    detail = {
        "fitting": sum(fitting),
        "slowest_five": sum(fitting[-5:]),
        "median": fitting[len(fitting) // 2],
    }
    msy = {stock: value for run in runs for stock, value in run.msy.items()}
    return Timed(sum(run.seconds for run in runs), msy, detail)
