"""Writes the saved results that every later version must open. The record is simulated.

When a release brings a new format, run `python tests/workflow/write_saved.py` under the oldest Python and
the newest. Never write those of a released format again: they stand for the files that users hold.
"""

import shutil
import sys
import tempfile
from pathlib import Path

from fishery import write_study

import bayes_mice as bm
from bayes_mice.workflow.storage.netcdf import FORMAT

KEPT = ("fit.nc", "checks.nc", "results.nc", "summary.json")


def main():
    home = Path(__file__).parent / "saved" / f"format-{FORMAT}"
    target = home / f"python-{sys.version_info.major}.{sys.version_info.minor}"
    if target.exists():
        sys.exit(f"{target} exists already")
    if not (home / "study").exists():
        write_study(home / "study")
    with tempfile.TemporaryDirectory() as scratch:
        bm.run(home / "study", scratch, analyses=False)
        target.mkdir()
        for name in KEPT:
            shutil.copyfile(Path(scratch) / name, target / name)


if __name__ == "__main__":
    main()
