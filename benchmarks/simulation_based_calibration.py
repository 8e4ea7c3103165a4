"""Simulation-based calibration of the default sampler: are its posteriors right?

    python benchmarks/simulation_based_calibration.py [CASE ...] [--records 100] [--seconds 280] [--out DIR]

Each finished record is appended to a file in DIR, and a rerun carries on from there: empty DIR after a change
to the code. Exit status: 0 as expected; 1 a right model failed or the wrong one passed; 4 not finished.
Every table here is invented. Efforts, removals, temperatures and gaps are kept; observations are simulated.
"""

from __future__ import annotations

import argparse
import json
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from ranks import Ranked, judge_ranks, rank_record

import bayes_mice as bm
from bayes_mice._util.runtime import in_float64
from bayes_mice.checks.refits import Refitter
from bayes_mice.fitting.problem import build_problem


def lognormal(median: float, sigma: float, **more: Any) -> dict[str, Any]:
    return {"dist": "lognormal", "median": median, "sigma": sigma, **more}


INDEPENDENT = {"autocorrelated": False, "catch_autocorrelated": False}


def table(times: np.ndarray, **columns: Any) -> pd.DataFrame:
    return pd.DataFrame({"time": times, **columns})


def surplus_production() -> bm.Study:
    """One stock, 14 years: effort with Student-t catch errors, known removals, a mid-year index with gaps."""
    years = np.arange(2000, 2014)
    hump = np.sin(np.linspace(0.3, 2.9, years.size))
    tables = {
        "catch": pd.concat(
            [table(years, fleet="trawl", catch=50.0), table(years, fleet="line", catch=20 + 60 * hump)]
        ),
        "effort": table(years, fleet="trawl", effort=30 + 100 * hump**2),
        "index": table(np.delete(years, [0, 6, 7]) + 0.5, index=1.0, cv=0.1),
    }
    priors = {
        "r": lognormal(0.4, 0.4, upper=1.0),
        "K": lognormal(1000, 0.4),
        "initial_depletion": {"dist": "beta", "alpha": 8, "beta": 2},
        "q": lognormal(1.0, 0.5, times="K"),
        "index_q": {"dist": "log-uniform", "lower": 2e-4, "upper": 5e-3},
        "process_variance": {"dist": "inverse-gamma", "shape": 3, "scale": 0.03},
        "index_sd": lognormal(0.15, 0.5),
        "catch_sd": {"dist": "gamma", "shape": 6, "rate": 30},
    }
    return bm.load(
        settings={"model": {"step": "year"}, "process": INDEPENDENT, "priors": priors}, tables=tables
    )


def default_model() -> bm.Study:
    """One stock, 12 years of known removals that fish it down, an index with gaps, and every default."""
    years = np.arange(2000, 2012)
    catch = table(years, catch=[20, 60, 140, 220, 240, 200, 120, 40, 20, 20, 20, 30.0])
    return bm.load(tables={"catch": catch, "index": table(np.delete(years, [3, 11]), index=6.0)})


def changing_stocks() -> bm.Study:
    """Two stocks, 12 years, with every process: noise that persists and is shared, drift, creep and shape."""
    years, both = np.arange(2000, 2012), ("A", "B")
    hump = np.sin(np.linspace(0.3, 2.9, years.size))
    landed = {"trawl": 50.0, "line": 10 + 30 * hump}
    tables = {
        "catch": pd.concat(
            [
                table(years, species=name, fleet=fleet, catch=landed[fleet])
                for name in both
                for fleet in landed
            ]
        ),
        "effort": table(years, fleet="trawl", effort=30 + 100 * hump**2),
        "index": pd.concat([table(np.delete(years, [0, 6]), species=name, index=1.0) for name in both]),
    }
    settings = {
        "model": {"step": "year", "shape": "estimated"},
        "process": {
            "shared": True,
            "catch_autocorrelated": True,
            "drift": ["K", "index_q"],
            "creep": ["catchability"],
        },
        "species": {"A": {"depletion": {"2008": {"median": 0.5, "sigma": 0.4}}}},
        "priors": {
            "r": lognormal(0.4, 0.4, upper=1.0),
            "K": lognormal(1000, 0.4),
            "q": lognormal(1.0, 0.5, times="K"),
        },
    }
    return bm.load(settings=settings, tables=tables)


def resource_competition() -> bm.Study:
    """Two species, one fleet, 12 quarters, with process noise and a latent inflow in each."""
    quarters = 2000 + np.arange(12) / 4
    tables = {
        "catch": pd.concat([table(quarters, species=name, catch=100.0) for name in ("A", "B")]),
        "effort": table(quarters, effort=100 * np.exp(0.5 * np.sin(np.arange(12.0)))),
        "temperature": table(quarters, temperature=27.5 + 0.4 * np.cos(2 * np.pi * quarters)),
    }
    settings = {
        "model": {
            "dynamics": "resource-competition",
            "catch_errors": "normal",
            "seasonal_catchability": False,
        },
        "process": INDEPENDENT,
        "parameters": {
            "optimal_temperature": {"A": 27.0, "B": 28.0},
            "limit_temperature": {"A": 24.5, "B": 26.0},
        },
        "priors": {
            "a": lognormal(4e-4, 0.3),
            "m": lognormal(0.08, 0.3),
            "g": lognormal(0.1, 0.3),
            "q": lognormal(6e-4, 0.5),
            "initial_biomass": lognormal(1000, 0.5),
            "initial_resource": lognormal(6000, 0.5),
            "inflow": lognormal(3500, 0.3),
            "process_sd": lognormal(0.15, 0.5),
            "catch_sd": lognormal(0.2, 0.5),
        },
    }
    return bm.load(settings=settings, tables=tables)


def climate_growth() -> bm.Study:
    """One stock, 12 years, with the catch taken after the noise and biomass known exactly in 8 of them."""
    years = np.arange(2000, 2012)
    tables = {
        "catch": table(years, catch=250.0),
        "effort": table(years, effort=100 * np.exp(0.3 * np.sin(np.arange(12.0)))),
        "biomass": table(np.delete(years, [3, 6, 7, 11]), biomass=1000.0),
        "temperature": table(years, temperature=28 + 0.3 * np.cos(2.0 * np.arange(12))),
    }
    settings = {
        "model": {"dynamics": "climate-growth", "catch_errors": "normal"},
        "process": INDEPENDENT,
        "parameters": {"biomass_sd": 0},
        "priors": {
            "growth": lognormal(1.4, 0.1),
            "stock_elasticity": {"dist": "normal", "mean": 0.7, "sd": 0.1},
            "temperature_elasticity": {"dist": "normal", "mean": 0, "sd": 5},
            "initial_biomass": lognormal(1000, 0.3),
            "harvest_share": lognormal(0.4, 0.2),
            "harvest_stock_elasticity": {"dist": "normal", "mean": 1, "sd": 0.1},
            "harvest_effort_elasticity": {"dist": "uniform", "lower": 0.1, "upper": 1},
            "process_sd": lognormal(0.12, 0.4),
            "catch_sd": lognormal(0.15, 0.5),
        },
    }
    return bm.load(settings=settings, tables=tables)


# Each case's study, and its true observation error over what the likelihood takes it to be.
CASES: dict[str, tuple[Callable[[], bm.Study], float]] = {
    "surplus-production": (surplus_production, 1.0),
    "default-model": (default_model, 1.0),
    "changing-stocks": (changing_stocks, 1.0),
    "resource-competition": (resource_competition, 1.0),
    "climate-growth": (climate_growth, 1.0),
    "wrong-likelihood": (surplus_production, 1.5),
}


@in_float64
def ranked(case: str, records: int, seed: int, folder: Path, deadline: float) -> list[Ranked]:
    """The case's records so far, after adding to them until there are enough or time is up."""
    file, (make_study, error_factor) = folder / f"{case}-{seed}.jsonl", CASES[case]
    done = [Ranked(*json.loads(line)) for line in file.read_text().splitlines()] if file.exists() else []
    study = make_study()
    refitter = Refitter(study, build_problem(study), seed)
    while len(done) < records and time.monotonic() < deadline:
        done.append(rank_record(refitter, len(done), error_factor))
        with file.open("a") as lines:
            lines.write(json.dumps(done[-1]) + "\n")
    return done[:records]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"any of {', '.join(CASES)}; all by default")
    parser.add_argument("--records", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--seconds", type=float, default=np.inf, help="start no record after this long")
    parser.add_argument("--out", type=Path, default=Path("build/simulation-based-calibration"))
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"unknown case {', '.join(sorted(unknown))}; choose from {', '.join(CASES)}")
    options.out.mkdir(parents=True, exist_ok=True)
    deadline, surprised, unfinished = time.monotonic() + options.seconds, False, False
    for case in options.cases or CASES:
        records = ranked(case, options.records, options.seed, options.out, deadline)
        if len(records) < options.records:
            print(f"{case}: {len(records)} of {options.records} records; run again to carry on", flush=True)
            unfinished = True
            continue
        result, right = judge_ranks(records), CASES[case][1] == 1
        result.to_netcdf(options.out / f"{case}-{options.seed}.nc", engine="h5netcdf")
        print(f"{case}: {'PASSED' if result.passed else 'FAILED'}, and should {'pass' if right else 'fail'}")
        print(*(f"  {line}" for line in json.loads(result.attrs["findings"])), sep="\n", flush=True)
        surprised |= bool(result.passed) != right
    return 1 if surprised else 4 if unfinished else 0


if __name__ == "__main__":
    sys.exit(main())
