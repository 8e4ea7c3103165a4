"""A paper's claims beside our results, as rows of a table. The scripts in this folder share it."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

Row = dict[str, Any]
SEED = 1
HEADINGS = ("Claim", "Paper", "At the study's values", "With uncertainty")


def claim(what: str, paper: str, point: str, uncertain: str, holds: Any = None, cause: str = "") -> Row:
    """One row. With no verdict it is a claim that cannot be checked, or our own result if `paper` is empty.

    cause: the key of the note that explains a claim that is not reproduced or not checkable.
    """
    verdict = {True: "reproduced", False: "not reproduced", None: "not checkable" if paper else ""}
    cells = dict(zip(HEADINGS, (what, paper, point, uncertain), strict=True))
    return cells | {"Verdict": verdict[None if holds is None else bool(holds)], "cause": cause}


def listed(values: Any, form: str = ",.0f") -> str:
    """Numbers joined by slashes. A date that is None or NaN never comes."""
    numbers = np.ravel(np.array(list(values), dtype=float))
    return " / ".join("never" if np.isnan(number) else format(number, form) for number in numbers)


def near(ours: Any, paper: Any, share: float = 0.25) -> bool:
    """Whether each of our figures is within a share of the paper's."""
    return bool(np.allclose(ours, paper, rtol=share, atol=0))


def explained(rows: Iterable[Row], causes: Mapping[str, str]) -> tuple[list[Row], list[str]]:
    """The rows with each cause numbered in its verdict, and the numbered causes."""
    shown, used = [], []
    for row in map(dict, rows):
        key = row.pop("cause", "")
        if row.get("Verdict", "").startswith("not"):
            cause = causes.get(key, "The cause is not established.")
            used += [cause] * (cause not in used)
            row["Verdict"] += f" ({used.index(cause) + 1})"
        shown.append(row)
    return shown, [f"{number}. {cause}" for number, cause in enumerate(used, 1)]


def main(compare: Callable[[bool], Iterable[Row]], causes: Mapping[str, str]) -> None:
    """Run a script's comparison and print it."""
    from rich.console import Console
    from rich.table import Table

    parser = argparse.ArgumentParser()
    parser.add_argument("--quick", action="store_true", help="few draws and optimiser steps: a first look")
    quick = parser.parse_args().quick
    rows, notes = explained(compare(quick), causes)
    table = Table(*rows[0], show_lines=True, title="A quick look: do not rely on it" if quick else None)
    for row in rows:
        table.add_row(*row.values())
    Console(markup=False).print(table, *notes, sep="\n")
