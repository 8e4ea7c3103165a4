"""Fits and procedures that version 0.2.0 stored, and what they gave. All data here are simulated.

To add a case, run this on a checkout of that release. From the root of the repository:

    git worktree add ../released 34e3be5
    cd tests
    PYTHONPATH=../../released python -m release.second
"""

import re
import shutil
import sys
import tempfile
from pathlib import Path

import pandas as pd
from release import measures
from release.record import prior_draw, write
from release.terminal import command

import bayes_mice as bm

SAVED = measures.HOME / "saved-0.2.0"
EXAMPLES = measures.HOME.parents[1] / "docs" / "examples"
PROCEDURES = """
[horizon]
years = 6

[strategies]
assessed = { kind = "assessment", limit = 0.9, trigger = 1.2, max_rise = "20%/year" }
sloped = { kind = "index", first = 300, max_change = "20%/year" }
shut = { kind = "index", first = 0 }
"""
LATER = {"catch (t)": [700, 0, 0, 200, 300], "cpue": [20.0, 15.0, 50.0, 90.0, 100.0]}
STRATEGIES = {
    "ling": {"kind": "catch", "levels": {2025: 0, 2027: 900}, "max_rise": "20%/year", "reopen_share": 0},
    "bay": {"kind": "status-quo", "multiples": 2},
}


def limits(saved, scratch):
    """Those of each procedure, in each of the years that follow the record."""
    record, found = pd.read_csv(EXAMPLES / "ling.csv", comment="#"), {}
    later = pd.concat([record, pd.DataFrame({"year": range(2025, 2030), **LATER})])
    for years in (0, 2, 5):
        later.iloc[: len(record) + years].to_csv(scratch / "later.csv", index=False)
        for name in ("assessed", "sloped", "shut"):
            said = command("apply", saved, scratch / "later.csv", "--strategy", name)
            found[f"{name} {years}"] = float(re.search(r"^ stock +([\d,.]+)", said, re.M)[1].replace(",", ""))
    return found


def record(scratch):
    folder = scratch / "ling"
    folder.mkdir()
    shutil.copy(EXAMPLES / "ling.csv", folder)
    (folder / "study.toml").write_text(PROCEDURES)
    command("run", folder, "--quick", "--no-analyses", "--out", scratch / "out")
    command("mse", scratch / "out", "--quick", "--futures", 100)
    ignored = shutil.ignore_patterns("*.html", "*.csv", "tables", ".*")
    shutil.copytree(scratch / "out", SAVED / "ling", ignore=ignored)
    bm.save(bm.calibrate(bm.load(EXAMPLES / "bay"), quick=True), SAVED / "bay.nc")
    pins = {"limits": limits(SAVED / "ling", scratch)}
    for name, path in (("ling", SAVED / "ling"), ("bay", SAVED / "bay.nc")):
        fit = bm.open_fit(path)
        known = {key: value for key, value in STRATEGIES[name].items() if key != "reopen_share"}
        point = prior_draw(fit.study)
        pins[name] = {
            "projection": measures.projection(fit, known),
            "point": point,
            "density": measures.density(fit.study, point),
        }
    write("pins/saved-0.2.0.json", pins)


if __name__ == "__main__":
    if bm.__version__ != "0.2.0" or SAVED.exists():
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        record(Path(scratch))
