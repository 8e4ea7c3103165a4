"""How time and memory grow with the futures, the steps, the species and the stocks.

python benchmarks/scaling.py [WORDS]

With words, only the cases whose names hold them are run.
"""

from __future__ import annotations

import os
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from apart import apart
from commands import reference_data
from problems import illegal_futures

import bayes_mice as bm


def _measured(small: Callable[[], object], whole: Callable[[], object]) -> dict[str, float]:
    """A small job compiles all that the whole one needs."""
    started = time.perf_counter()
    small()
    compiled = time.perf_counter()
    whole()
    return {
        "compiling": compiled - started,
        "seconds": time.perf_counter() - compiled,
        "megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
    }


def _scored(futures: bm.Futures, strategy: str) -> dict[str, float]:
    few = futures.others("compiling", futures.chunk_size)
    return _measured(partial(bm.evaluate, few, strategy), partial(bm.evaluate, futures, strategy))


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


def stocks(count: int) -> dict[str, float]:
    """`batch` on copies of six real stocks, so that ten times the stocks is ten times the work."""
    table = pd.read_csv(reference_data("stocks/surveyed.csv"))
    six = table[table.stock.isin(table.stock.unique()[:6])]
    copies = pd.concat([six.assign(stock=six.stock + f"-{at}") for at in range(count // 6)])
    with tempfile.TemporaryDirectory() as out:
        batch = partial(bm.batch, progress=False)
        return _measured(
            partial(batch, six, out=f"{out}/few", quick=True), partial(batch, copies, out=f"{out}/all")
        )


def food_chain(species: int) -> dict[str, float]:
    """A default fit to 30 simulated years, in which each species is said to eat the next two."""
    random, years = np.random.default_rng(0), np.arange(1990, 2020)
    names, biomass, rows = [f"species {n}" for n in range(species)], np.full(species, 900.0), []
    for year in years:
        catch = biomass * 0.15 * (1 + np.sin((year - years[0]) / 4 + np.arange(species)))
        index = biomass * random.lognormal(0, 0.2, species)
        rows.append(pd.DataFrame({"time": year, "species": names, "catch": catch, "index": index}))
        biomass = (biomass * (1.5 - 0.5 * biomass / 1000) - catch) * random.lognormal(0, 0.1, species)
    links = [(one, other, 0.02) for at, one in enumerate(names) for other in names[at + 1 : at + 3]]
    tables = {kind: pd.concat(rows)[["time", "species", kind]] for kind in ("catch", "index")}
    tables["diet"] = pd.DataFrame(links, columns=["predator", "prey", "share"])
    calibrate = partial(bm.calibrate, bm.load(tables=tables, settings={"simulated": True}), progress=False)

    def whole() -> None:
        print(calibrate().verdict, file=sys.stderr)

    return _measured(partial(calibrate, quick=True), whole)


CASES = {
    "100,000 futures, 128 steps": ("illegal", 100_000, 32),
    "1,000,000 futures": ("illegal", 1_000_000, 32),
    "10,000,000 futures": ("illegal", 10_000_000, 32),
    "100,000 futures, 1,280 steps": ("illegal", 100_000, 320),
    "100,000 futures, 3 species × 10 fleets": ("community", 3, 10),
    "100,000 futures, 30 species × 10 fleets": ("community", 30, 10),
    **{f"A fit of {count} linked species": ("food_chain", count) for count in (3, 10, 30)},
    "A batch of 6 stocks": ("stocks", 6),
    "A batch of 60 stocks": ("stocks", 60),
}

if __name__ == "__main__":
    print("| Case | Compiling, s | Working, s | Peak memory, MB |\n|---|---|---|---|")
    for label, case in CASES.items():
        if " ".join(sys.argv[1:]) not in label or (
            case[0] == "stocks" and "BAYES_MICE_REFERENCE" not in os.environ
        ):
            continue
        found = apart("scaling", *case)
        print(
            f"| {label} | {found['compiling']:.1f} | {found['seconds']:.1f} | {found['megabytes']:,.0f} |",
            flush=True,
        )
