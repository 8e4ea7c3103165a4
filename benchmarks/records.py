"""Time and result of default fits to real records, of the bundled studies' runs, and of optimised plans.

python benchmarks/records.py fits|runs|plans [SEED …]

`fits` needs BAYES_MICE_REFERENCE. Nothing is taken from a cache.
"""

import resource
import sys
import tempfile
import time
from typing import Any

from apart import apart
from commands import reference_data

import bayes_mice as bm
from bayes_mice.study.bundled import bundled_files


def fit(record: str, seed: int) -> dict[str, object]:
    study, started = bm.load(reference_data(record)), time.perf_counter()
    verdict = str(bm.calibrate(study, seed, progress=False).verdict)
    return {"seconds": round(time.perf_counter() - started), "verdict": verdict}


def run(study: str, seed: int) -> dict[str, object]:
    started = time.perf_counter()
    with tempfile.TemporaryDirectory() as out:
        converged = bm.run(study, out, seed=seed, progress=False).fit.converged
    gigabytes = round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20, 1)
    return {"seconds": round(time.perf_counter() - started), "gigabytes": gigabytes, "converged": converged}


PLANS: dict[str, dict[str, Any]] = {
    "open-loop, in 2018 and 2033": {"rule": "open-loop", "dates": [2018, 2033]},
    "tree, in 2018 and 2033": {"rule": "tree", "dates": [2018, 2033]},
    "open-loop, every year": {"rule": "open-loop", "block_years": 1},
    "tree, every year": {"rule": "tree", "block_years": 1},
    "feedback, every four years": {"rule": "feedback", "block_years": 4},
}


def plans(study: str, seed: int) -> dict[str, object]:
    futures = bm.sample_futures(bm.calibrate(bm.load(study), seed, progress=False), 16_384, seed)
    found: dict[str, object] = {}
    for name, options in PLANS.items():
        started = time.perf_counter()
        best = bm.optimize(futures, "robustness", progress=False, lookahead_years=0, **options)
        seconds = round(time.perf_counter() - started)
        found[name] = {"robustness": round(best.robustness, 3), "seconds": seconds}
    return found


RECORDS = (
    "south_atlantic_albacore",
    "guiana_shrimp",
    "northern_prawn",
    "tyrrhenian_demersal",
    "wcpfc_tuna",
    "north_sea_mixfish",
    "georges_bank",
)

if __name__ == "__main__":
    job, names = {
        "fits": ("fit", RECORDS),
        "runs": ("run", list(bundled_files())),
        "plans": ("plans", ["guiana-illegal"]),
    }[sys.argv[1]]
    for seed in map(int, sys.argv[2:] or (1, 2, 3)):
        for name in names:
            print(f"{name}, seed {seed}: {apart('records', job, name, seed)}", flush=True)
