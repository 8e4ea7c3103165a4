"""Measures us beside each baseline, checks that the answers agree, and writes results.json.

python benchmarks/run.py [competition] [north-sea] [projection] [optimiser] [gradient]

Rows that are not asked for keep their figures. `north-sea` needs BAYES_MICE_REFERENCE, and `gradient` needs
BAYES_MICE_NEWER_PYTHON, an interpreter of Python 3.13 that has this package.
"""

from __future__ import annotations

import json
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from apart import apart

RESULTS = Path(__file__).with_name("results.json")
Row = dict[str, Any]


def row(
    name: str, ours: float, baseline: float, ratio: float, target: float, agree: bool, **detail: Any
) -> Row:
    figures = {"ours": ours, "baseline": baseline, "ratio": ratio, "target": target}
    return {"row": name, **figures, "agree": bool(agree), **detail}


def _sampling_row(name: str, ours: Row, baseline: Row, target: float) -> Row:
    gaps = np.abs(np.subtract(ours["means"], baseline["means"])) / np.hypot(
        ours["errors"], baseline["errors"]
    )
    sides = {"ours": ours, "baseline": baseline}
    detail = {f"{side}_{key}": found[key] for side, found in sides.items() for key in ("seconds", "ess")}
    # Among hundreds of means, the largest gap is past 4.5 Monte Carlo errors once in 200 runs.
    agree = ours["converged"] and gaps.max() < 4.5
    rates = ours["rate"], baseline["rate"], ours["rate"] / baseline["rate"]
    return row(name, *rates, target, agree, unit="least bulk ESS a second", largest_gap=gaps.max(), **detail)


def competition() -> Iterator[Row]:
    ours = apart("sampling", "ours", "competition")
    yield _sampling_row(
        "86 parameters, against plain NumPyro", ours, apart("sampling", "numpyro_competition"), 2
    )
    yield _sampling_row(
        "86 parameters, against PyMC and nutpie", ours, apart("sampling", "nutpie_competition"), 30
    )


def north_sea() -> Iterator[Row]:
    ours, baseline = (apart("sampling", side, "north_sea_mixfish") for side in ("ours", "numpyro_centred"))
    yield _sampling_row("North Sea, against plain NumPyro", ours, baseline, 10)


def projection() -> Iterator[Row]:
    found = apart("projection", "measure")
    ours = found["ours"]
    for key, name, target in (("numpy", "NumPy", 20), ("numba", "Numba", 2)):
        rates = ours["rate"], found[key]["rate"], ours["rate"] / found[key]["rate"]
        agree = found[key]["differing"] == 0 and 0 < ours["robustness"] < 1
        detail = {"unit": "future-steps a second", "robustness": ours["robustness"]}
        yield row(f"Robustness, against {name}", *rates, target, agree, **detail)


def optimiser() -> Iterator[Row]:
    for blocks in (32, 2):
        found = apart("optimiser", "measure", blocks)
        best, ours = max(found["baselines"].values(), key=lambda one: one["robustness"]), found["ours"]
        if blocks == 2:
            pair = ours[-1]["robustness"], best["robustness"]
            agree, least = pair[0] >= pair[1] - 0.01, 1 - 0.01 / pair[1]
            yield row(
                "Optimiser, 2 blocks", *pair, pair[0] / pair[1], least, agree, unit="robustness", runs=found
            )
            continue
        reached = next((run for run in ours if run["robustness"] >= best["robustness"]), None)
        times = (reached or ours[-1])["seconds"], best["seconds"]
        unit = "seconds to the baselines' best robustness"
        yield row(
            "Optimiser, 32 blocks", *times, times[1] / times[0], 10, bool(reached), unit=unit, runs=found
        )


def gradient() -> Iterator[Row]:
    ours = apart("sampling", "gradient")
    newer = apart("sampling", "gradient", python=os.environ["BAYES_MICE_NEWER_PYTHON"])
    rates = ours["rate"], newer["rate"], ours["rate"] / newer["rate"]
    detail = {"unit": "gradients a second", "jax": [ours["jax"], newer["jax"]]}
    agree = np.allclose(ours["end"], newer["end"], rtol=1e-8)
    yield row("Gradient on Python 3.11, against 3.13", *rates, 0.5, agree, **detail)


GROUPS = {
    "competition": (competition, None),
    "north-sea": (north_sea, "BAYES_MICE_REFERENCE"),
    "projection": (projection, None),
    "optimiser": (optimiser, None),
    "gradient": (gradient, "BAYES_MICE_NEWER_PYTHON"),
}


def main(names: list[str]) -> int:
    if not set(names) <= set(GROUPS):
        sys.exit(f"choose from: {', '.join(GROUPS)}")
    rows = {one["row"]: one for one in json.loads(RESULTS.read_text())} if RESULTS.exists() else {}
    disagreed = False
    for name in names or GROUPS:
        measure, needs = GROUPS[name]
        if needs and not os.environ.get(needs):
            print(f"{name}: not measured, since {needs} is not set")
            continue
        for one in measure():
            rows[one["row"]], disagreed = one, disagreed or not one["agree"]
            rounded = json.loads(
                json.dumps(list(rows.values())), parse_float=lambda text: float(f"{float(text):.4g}")
            )
            RESULTS.write_text(json.dumps(rounded, indent=1) + "\n")
            print(
                f"{one['row']}: {one['ours']:.4g} against {one['baseline']:.4g} {one['unit']}; "
                f"ratio {one['ratio']:.3g}, target "
                f"{one['target']:.3g}{'' if one['agree'] else '; ANSWERS DIFFER'}",
                flush=True,
            )
    return int(disagreed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
