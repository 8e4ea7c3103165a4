"""Work that this code and the release can both do, through the names that the manual shows."""

from __future__ import annotations

import resource
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from commands import reference_data
from problems import food_web, illegal_futures, stocks

import bayes_mice as bm


def timed(work: Callable[[], Any], clock: Callable[[], float] = time.perf_counter) -> tuple[Any, float]:
    started = clock()
    return work(), clock() - started


def georges_bank(linked: bool, seed: int) -> dict[str, Any]:
    """The ten species with diets and temperature; or from their catches and two surveys alone.

    The second is the release's easier fit: it fails to converge on the food web's one survey with no CV.
    """
    study = food_web() if linked else bm.load(reference_data("georges_bank"))
    fit, seconds = timed(partial(bm.calibrate, study, seed, progress=False))
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return {
        "seconds": seconds,
        "gigabytes": gigabytes,
        "converged": fit.converged,
        "verdict": str(fit.verdict),
    }


def each_stock(seed: int) -> dict[str, Any]:
    """The processor seconds of each of the 80 stocks' fits, once its code is compiled."""
    from bayes_mice.fitting.padding import BLOCK_STEPS

    seconds, rough, compiled = {}, [], set()
    for name, study in (stocks("surveyed") | stocks("assessed")).items():
        calibrate = partial(bm.calibrate, study, seed, progress=False)
        if (shape := -(-study.past.time.size // BLOCK_STEPS)) not in compiled:
            compiled.add(shape)
            calibrate(quick=True)
        fit, seconds[name] = timed(calibrate, time.process_time)
        rough += [name] * (not fit.converged)
    return {"seconds": seconds, "not_converged": rough}


def plans(seed: int) -> dict[str, Any]:
    """Seconds to score 16,384 futures of `guiana-illegal`, and to optimise its plan, once compiled."""
    futures = illegal_futures(16_384, seed)
    scores = [timed(partial(bm.evaluate, futures, "trend")) for _ in range(21)]
    optimize = partial(bm.optimize, futures, "robustness", progress=False, block_years=4, lookahead_years=0)
    optimize(quick=True)
    best, seconds = timed(optimize)
    return {
        "Scoring": {"seconds": np.median([taken for _, taken in scores]), "answer": scores[0][0].robustness},
        "Optimising": {"seconds": seconds, "answer": best.robustness},
    }
