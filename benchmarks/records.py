"""The time, memory and convergence of default fits to real records, and of the bundled studies' runs.

python benchmarks/records.py fits|runs [SEED …]

`fits` needs BAYES_MICE_REFERENCE. Nothing is taken from a cache.
"""

import resource
import sys
import tempfile
import time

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
    job, names = {"fits": ("fit", RECORDS), "runs": ("run", list(bundled_files()))}[sys.argv[1]]
    for seed in map(int, sys.argv[2:] or (1, 2, 3)):
        for name in names:
            print(f"{name}, seed {seed}: {apart('records', job, name, seed)}", flush=True)
