"""How the time and the memory of scoring grow with the futures, the steps and the species.

python benchmarks/scaling.py
"""

from __future__ import annotations

import resource
import time
from typing import Any

import numpy as np
from apart import apart
from problems import illegal_futures

import bayes_mice as bm


def _scored(futures: bm.Futures, strategy: str) -> dict[str, float]:
    started = time.perf_counter()
    bm.evaluate(futures.others("compiling", futures.chunk_size), strategy)
    compiled = time.perf_counter()
    robustness = bm.evaluate(futures, strategy).robustness
    return {
        "compiling": compiled - started,
        "seconds": time.perf_counter() - compiled,
        "megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
        "robustness": robustness,
    }


def illegal(n: int, years: int) -> dict[str, float]:
    """`trend` on futures of `guiana-illegal`; drawing them counts."""
    return _scored(illegal_futures(n, years=years), "trend")


def community(species: int, fleets: int) -> dict[str, float]:
    """An invented food web with every link and every catchability, over 128 quarters."""
    random = np.random.default_rng(0)
    names, gears = [f"species {n}" for n in range(species)], [f"fleet {n}" for n in range(fleets)]
    links = {
        one: {other: random.normal(0, 0.1 / species) for other in names if other != one} for one in names
    }
    settings: dict[str, Any] = {
        "model": {"dynamics": "lotka-volterra", "step": "quarter"},
        "species": {name: {"price": 1.0} for name in names},
        "fleets": {gear: {"effort": "10/year", "variable_cost": 0.1} for gear in gears},
        "parameters": {"r": 0.5, "K": 1000.0, "q": 0.02 / fleets, "process_sd": 0.1, "interaction": links},
        "horizon": {"start": 2020, "years": 32},
        "goals": {
            "stocks": {"indicator": "biomass", "at_least": 200},
            "profit": {"indicator": "profit", "by": "fleet", "at_least": 0},
        },
    }
    fit = bm.assume(bm.load(settings=settings), spread=0.05)
    return _scored(bm.sample_futures(fit, 100_000), "status-quo")


CASES = {
    "100,000 futures, 128 steps": ("illegal", 100_000, 32),
    "1,000,000 futures": ("illegal", 1_000_000, 32),
    "10,000,000 futures": ("illegal", 10_000_000, 32),
    "100,000 futures, 1,280 steps": ("illegal", 100_000, 320),
    "100,000 futures, 3 species × 10 fleets": ("community", 3, 10),
    "100,000 futures, 30 species × 10 fleets": ("community", 30, 10),
}

if __name__ == "__main__":
    print("| Case | Compiling, s | Scoring, s | Peak memory, MB |\n|---|---|---|---|")
    for label, case in CASES.items():
        found = apart("scaling", *case)
        print(
            f"| {label} | {found['compiling']:.1f} | {found['seconds']:.1f} | {found['megabytes']:,.0f} |",
            flush=True,
        )
