# ruff: noqa: F401, F811  (fixtures are imported)
"""The command as a process of its own: what it imports, and what a signal or a full disk leaves."""

import signal
import sys

import pytest
from workflow.fishery import (
    assumed,
    contents,
    first_run,
    out,
    plain_report,
    python,
    study_folder,
    summary,
)

from bayes_mice.workflow.runs import run
from bayes_mice.workflow.storage.saving import open_results

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")]

# Draws no chart, and signals itself when the file of that name is half written.
SIGNALLED = """
import os, sys
from bayes_mice import report
from bayes_mice.cli import main

report.render_report = lambda *parts: "<head></head>"
number, name, *arguments = sys.argv[1:]
rename = os.replace

def replace(source, target):
    if str(target).endswith(name):
        os.truncate(source, os.path.getsize(source) // 2)
        os.kill(os.getpid(), int(number))
    rename(source, target)

os.replace = replace
main(arguments)
"""
CRAMPED = """
import resource
from bayes_mice.cli import main

resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
main()
"""


def imported(*arguments):
    done = python("-X", "importtime", "-m", "bayes_mice", *arguments)
    assert done.returncode == 0, done.stderr
    return {line.split("|")[-1].strip() for line in done.stderr.splitlines()}


def test_help_and_check_import_only_what_they_need(study_folder):
    assert {"typer", "numpy", "pydantic"} & imported("--help") == {"typer"}
    assert not {"distributed", "numpyro", "matplotlib"} & imported("check", study_folder)


def test_after_a_kill_while_writing_the_rerun_gives_the_numbers_of_an_undisturbed_run(
    study_folder, out, tmp_path_factory, plain_report
):
    undisturbed = first_run(tmp_path_factory, True)[0].summary
    arguments = ("run", study_folder, "--out", out, "--no-analyses")
    assert (
        python("-c", SIGNALLED, int(signal.SIGKILL), "results.nc", *arguments).returncode == -signal.SIGKILL
    )
    assert any(name.endswith(".partial") for name in contents(out))
    assert sorted(path.name for path in out.glob("[!.]*")) == ["fit.nc", "provenance.json"]

    labels = []
    run(study_folder, out, analyses=False, progress=lambda label, done, total: labels.append(label))
    assert "Reusing the finished fit" in labels and not (out / ".bayes-mice").exists()
    assert summary(out)["strategies"] == undisturbed["strategies"]
    assert summary(out)["calibration"]["parameters"] == undisturbed["calibration"]["parameters"]


@pytest.mark.parametrize(
    ("script", "status", "message"),
    [
        ((SIGNALLED, int(signal.SIGINT), ".nc"), 130, "Interrupted"),
        ((CRAMPED,), 1, "Earlier results are whole"),
    ],
    ids=["ctrl-c", "no room"],
)
def test_a_stopped_run_shows_no_traceback_and_leaves_the_folder_as_it_was(
    study_folder, assumed, out, script, status, message
):
    before, arguments = contents(out), ("run", study_folder, "--out", out, "--no-calibration", "--seed", 2)
    # With no cache, since a limit on the size of files would cut its entries short too.
    stopped = python("-c", *script, *arguments, env={"BAYES_MICE_CACHE": "off"})
    assert stopped.returncode == status and message in stopped.stderr and "Traceback" not in stopped.stderr
    assert contents(out) == before and open_results(out).summary["seed"] == 1
