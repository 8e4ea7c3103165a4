"""A small simulated fishery with hostile names, shared by the tests of storage, pipeline and command line."""

import csv
import functools
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import bayes_mice as bm
from bayes_mice.cli import main

SPECIES, FLEET = "<script>é/1, b", "=SUM(A1)"
GOAL, PLAN = "[bold]stock[/bold]", "half/[red], é"
STUDY = f"""
name = "small"
simulated = true

[model]  # not the defaults, so that an option lost on the way would show
catch_errors = "normal"
shape = 1.8

[parameters]
r = 0.5
K = 1000
q = 0.002
process_sd = 0.15

[priors]
r = {{ dist = "lognormal", sigma = 0.2 }}
K = {{ dist = "lognormal", sigma = 0.2 }}

[species."{SPECIES}"]
price = 2.0

[horizon]
years = 6

[goals."{GOAL}"]
indicator = "biomass"
at_least = 450

[strategies.status-quo]

[strategies."{PLAN}"]
kind = "status-quo"
multiples = {{ "{FLEET}" = 0.5 }}

[calibration]  # too few draws to converge, whatever the seed
chains = 2
draws = 50
budget = 1e-9

[run]
futures = 200
"""


def write_study(folder: Path, text: str = STUDY) -> Path:
    """Twelve years of a Schaefer stock with r 0.5 and K 1000."""
    random, biomass, catches, efforts = np.random.default_rng(0), 1000.0, [], []
    for year, effort in enumerate(np.linspace(40, 150, 12), 2000):
        catch = 0.002 * effort * biomass
        catches.append([year, SPECIES, FLEET, round(catch * random.lognormal(0, 0.1), 1)])
        efforts.append([year, FLEET, effort])
        biomass += 0.5 * biomass * (1 - biomass / 1000) - catch
    folder.mkdir(parents=True, exist_ok=True)
    tables = {
        "catch": [["time", "species", "fleet", "catch"], *catches],
        "effort": [["time", "fleet", "effort"], *efforts],
    }
    for name, rows in tables.items():
        with (folder / f"{name}.csv").open("w", encoding="utf-8", newline="") as file:
            csv.writer(file).writerows(rows)
    (folder / "study.toml").write_text(text, encoding="utf-8")
    return folder


@pytest.fixture
def study_folder(tmp_path):
    return write_study(tmp_path / "study")


def _plain_page(fit, results, checks, summary):
    return f"<html><head></head>{results is not None} {list(checks)}</html>"


@pytest.fixture
def plain_report(monkeypatch):
    """Skips the drawing of charts, which is most of the cost of writing a folder."""
    monkeypatch.setattr("bayes_mice.report.render_report", _plain_page)


def first_run(tmp_path_factory, calibration):
    """The results of `STUDY` with seed 1 and their folder, made once for all tests. Do not write there."""
    return _run_once(tmp_path_factory.getbasetemp() / f"first-run-{calibration}", calibration)


@functools.cache
def _run_once(folder, calibration):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("bayes_mice.report.render_report", _plain_page)
        study, out = write_study(folder / "study"), folder / "out"
        return bm.run(study, out, calibration=calibration, analyses=False, progress=False), out


def _copied(tmp_path_factory, tmp_path, calibration):
    results, folder = first_run(tmp_path_factory, calibration)
    shutil.copytree(folder, tmp_path / "out")
    return results


@pytest.fixture
def assumed(tmp_path_factory, tmp_path):
    """The results of a run with no calibration, whose files are in `tmp_path / "out"`."""
    return _copied(tmp_path_factory, tmp_path, False)


@pytest.fixture
def calibrated(tmp_path_factory, tmp_path):
    """The results of a calibrated run, whose files are in `tmp_path / "out"`."""
    return _copied(tmp_path_factory, tmp_path, True)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        return SimpleNamespace(status=stopped.value.code, out=printed.out, err=printed.err)

    return command


def own_strategy():
    """Fishes in proportion to the stock. Its class is local, as in a notebook: no worker can import it."""

    class Proportional:
        def init(self, levers):
            return ()

        def step(self, memory, observation, levers):
            return memory, 0.5 * levers.status_quo * observation.index

    return Proportional()


def summary(folder: Path) -> dict:
    return json.loads((folder / "summary.json").read_text(encoding="utf-8"))


def contents(folder: Path) -> dict[str, bytes]:
    """Every file under a folder, hidden ones too."""
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def python(*arguments, **options) -> subprocess.CompletedProcess:
    environment = os.environ | options.pop("env", {})
    run = functools.partial(
        subprocess.run, capture_output=True, encoding="utf-8", timeout=300, env=environment
    )
    return run([sys.executable, *map(str, arguments)], **options)
