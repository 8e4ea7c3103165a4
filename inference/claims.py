"""What the scripts in this folder share: runs kept in a folder, and a paper's claims as rows of a table."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

import bayes_mice as bm

Row = dict[str, str]
SEED = 1
VERDICTS = ("reproduced", "consistent by assumption", "not reproduced", "not checkable")


class Runs(NamedTuple):
    """Whole runs of the bundled studies, each in a folder under `out`, where finished work is reused."""

    out: Path
    quick: bool = False

    def of(self, study: str, calibration: bool = True, label: str = "", **settings: object) -> bm.Results:
        """What `bayes-mice run STUDY` gives, or with `--no-calibration`. label: names other `settings`."""
        name = "-".join(
            filter(None, (study, "no-calibration" * (not calibration), label, "quick" * self.quick))
        )
        loaded = bm.load(study, settings=settings)
        return bm.run(loaded, self.out / name, seed=SEED, calibration=calibration, quick=self.quick)


class Finding(NamedTuple):
    """One result of ours. With no `holds` it cannot be checked, or is ours alone if `paper` is empty.

    cause: the key of the note that explains any verdict but the best. within: the tolerance, in words.
    picked: whether it follows from inputs that we chose, even in the run at the printed ones.
    """

    what: str
    paper: str
    ours: str
    holds: Any = None
    cause: str = ""
    within: str = ""
    picked: bool = False


def verdict(printed: Finding, assumed: Finding | None = None) -> str:
    """From the result at the paper's printed inputs, and that at our assumed ones."""
    if printed.holds is None:
        return VERDICTS[3] * bool(printed.paper)
    if not (printed.within and printed.paper):
        raise ValueError(f"{printed.what}: a verdict needs the paper's figure and a tolerance")
    holds = [bool(one.holds) for one in (printed, assumed or printed)]
    if all(holds) and not printed.picked:
        return VERDICTS[0]
    return VERDICTS[1] if any(holds) else VERDICTS[2]


def row(printed: Finding, assumed: Finding | None = None, posterior: str = "") -> Row:
    """A finding with its verdict, and our answers at each kind of input."""
    return {
        "Claim": printed.what,
        "Paper": printed.paper,
        "At the printed inputs": printed.ours,
        "At our assumed inputs": assumed.ours if assumed else "",
        "Posterior": posterior,
        "Tolerance": printed.within,
        "Verdict": verdict(printed, assumed),
        "cause": printed.cause,
    }


def side_by_side(
    findings: Callable[[bm.Results], Iterable[Finding]], runs: Runs, study: str, **printed: object
) -> Iterator[Row]:
    """Findings without and with calibration. printed: the settings that undo our own choices, if any."""
    point, posterior = (list(findings(runs.of(study, calibration))) for calibration in (False, True))
    if not printed:
        return (row(one, None, other.ours) for one, other in zip(point, posterior, strict=True))
    each = zip(findings(runs.of(study, False, "as-printed", **printed)), point, posterior, strict=True)
    return (row(first, second, third.ours) for first, second, third in each)


def calibrated_only(findings: Iterable[Finding]) -> Iterator[Row]:
    """Findings that need a fit."""
    return (row(finding._replace(ours=""), None, finding.ours) for finding in findings)


def group(results: bm.Results, path: str) -> xr.Dataset:
    """One group of the results, such as `plans` or `analyses/radar`."""
    return results.tree[path].to_dataset()


def listed(values: Iterable[Any], form: str = ",.0f") -> str:
    """Numbers joined by slashes. A date that is None or NaN never comes."""
    numbers = np.ravel(np.array(list(values), dtype=float))
    return " / ".join("never" if np.isnan(number) else format(number, form) for number in numbers)


def near(ours: Any, paper: Any, share: float = 0.25) -> bool:
    """Whether each of our figures is within a share of the paper's."""
    return bool(np.allclose(ours, paper, rtol=share, atol=0))


def explained(rows: Iterable[Row], causes: Mapping[str, str]) -> tuple[list[Row], list[str]]:
    """The rows, less empty columns, with each cause numbered in its verdict; and the numbered causes."""
    shown, used = [], []
    for cells in map(dict, rows):
        key = cells.pop("cause", "")
        if cells.get("Verdict") in VERDICTS[2:]:
            cause = causes.get(key, "The cause is not established.")
            used += [cause] * (cause not in used)
            cells["Verdict"] += f" ({used.index(cause) + 1})"
        shown.append(cells)
    filled = [heading for heading in shown[0] if any(cells[heading] for cells in shown)]
    notes = [f"{number}. {cause}" for number, cause in enumerate(used, 1)]
    return [{heading: cells[heading] for heading in filled} for cells in shown], notes


def parser(description: str | None = None) -> argparse.ArgumentParser:
    """The option that every script here has."""
    options = argparse.ArgumentParser(description=description)
    options.add_argument("--out", type=Path, default=Path("results"), help="the folder that holds the runs")
    return options


def main(compare: Callable[[Runs], Iterable[Row]], causes: Mapping[str, str]) -> None:
    """Run a script's comparison and print it."""
    from rich.console import Console
    from rich.table import Table

    options = parser("Print a paper's results beside ours.")
    options.add_argument("--quick", action="store_true", help="few draws and optimiser steps: a first look")
    runs = Runs(**vars(options.parse_args()))
    rows, notes = explained(compare(runs), causes)
    table = Table(*rows[0], show_lines=True, title="A quick look: do not rely on it" if runs.quick else None)
    for cells in rows:
        table.add_row(*cells.values())
    Console(markup=False).print(table, *notes, sep="\n")
