"""Our gradient search against pymoo's genetic algorithm and CMA-ES, for the most robust open-loop plan.

All use our projection engine on both cores, are compiled before the clock starts, and are judged on the same
fresh futures. The baselines search the same log multiples within the same bounds, on one batch of futures.
"""

from __future__ import annotations

import time
from collections.abc import Iterable
from typing import Any

import numpy as np
from problems import illegal_futures
from pymoo.algorithms.soo.nonconvex.cmaes import CMAES
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.core.problem import Problem
from pymoo.optimize import minimize
from threadpoolctl import threadpool_limits

import bayes_mice as bm
from bayes_mice._util.arrays import Array, Scalar, Vector
from bayes_mice._util.compilation import compiled
from bayes_mice._util.runtime import cores, in_threads
from bayes_mice.management.optimiser.ascent import Objective, smooth_objective
from bayes_mice.management.optimiser.family import Candidate, StrategyFamily, build, build_family
from bayes_mice.management.optimiser.optimum import find_optimum
from bayes_mice.management.optimiser.search import FULL, QUICK, SearchBudget
from bayes_mice.projection.batch import Batch
from bayes_mice.projection.engine import ManagementErrors, OperatingModel
from bayes_mice.projection.evaluator import Evaluator
from bayes_mice.projection.scoring import Ratios
from bayes_mice.study.strategies import OptimizedSpec

EVALUATIONS = 20_000
BATCH = 256
FRESH = 8192
CHECKPOINTS = 40
# Midway along the path on which our own search anneals.
SMOOTHING = Objective(robustness=1.0, temperature=0.025, focus=0.45)
BUDGETS = (QUICK, SearchBudget(starts=2, steps=80, training=2048, choosing=1024), FULL)


def _candidate(family: StrategyFamily, levels: Vector) -> Candidate:
    shaped = levels.reshape(len(family.node), -1, 1)
    return Candidate({"level": shaped}, np.ones(shaped.shape))


@compiled
def _objectives(
    family: StrategyFamily,
    model: OperatingModel,
    batch: Batch,
    ratios: Ratios,
    discount: Array,
    levels: Vector,
) -> dict[str, Scalar]:
    strategy = family.build(_candidate(family, levels))
    smooth, metrics = smooth_objective(
        strategy, model, batch, ManagementErrors(), ratios=ratios, discount=discount, objective=SMOOTHING
    )
    return {"smoothed": smooth, "hard": metrics.robustness}


class Plans(Problem):
    """Plans as pymoo sees them. It keeps the time at which each better one was found."""

    def __init__(self, futures: bm.Futures, spec: OptimizedSpec, objective: str) -> None:
        training = Evaluator(futures.others("training", BATCH, chunk_size=BATCH))
        self.family = build_family(training.futures, spec, futures.steps)
        self.objective = objective
        batch = training.futures.batch(training.chunks[0])
        scorer = training.scorer
        self.objectives = _objectives.bound(
            self.family, training.models[0], batch, Ratios(scorer.criteria), scorer.discount
        )
        lower, upper = np.tile(self.family.log_bounds[..., 0], len(self.family.node))
        super().__init__(n_var=lower.size, n_obj=1, xl=lower, xu=upper)
        self.values([np.zeros(lower.size)])
        self.started = time.perf_counter()
        self.best = -np.inf
        self.trace: list[tuple[float, np.ndarray]] = []

    def values(self, plans: Iterable[Vector]) -> list[float]:
        return [float(self.objectives(plan)[self.objective]) for plan in plans]

    def _evaluate(self, plans: np.ndarray, out: dict[str, Any], *_: Any, **__: Any) -> None:
        values = np.concatenate(in_threads(self.values, np.array_split(plans, cores())))
        if values.max() > self.best:
            self.best = values.max()
            self.trace.append((time.perf_counter() - self.started, plans[values.argmax()].copy()))
        out["F"] = -values


def _baseline(futures: bm.Futures, spec: OptimizedSpec, method: str, objective: str) -> dict[str, Any]:
    plans = Plans(futures, spec, objective)
    algorithm = GA() if method == "GA" else CMAES(x0=np.zeros(plans.n_var), sigma=0.1, restarts=9)
    with threadpool_limits(1):
        minimize(plans, algorithm, ("n_eval", EVALUATIONS), seed=futures.seed)
    whole = time.perf_counter() - plans.started
    chosen = np.unique(np.linspace(0, len(plans.trace) - 1, CHECKPOINTS).astype(int))
    scored = [
        (bm.evaluate(futures, build(plans.family, _candidate(plans.family, levels))).robustness, seconds)
        for seconds, levels in (plans.trace[at] for at in chosen)
    ]
    robustness, seconds = max(scored, key=lambda pair: pair[0])
    return {"robustness": robustness, "seconds": seconds, "whole_seconds": whole}


def measure(blocks: int, seed: int) -> dict[str, Any]:
    """Each baseline's best fresh robustness and when it found that plan; ours at a rising budget."""
    futures = illegal_futures(FRESH, seed)
    spec = OptimizedSpec(kind="max-robustness", block_years=futures.steps / 4 / blocks, lookahead_years=0)
    ours = []
    for budget in (QUICK, *BUDGETS):
        started = time.perf_counter()
        optimum = find_optimum(futures, spec, budget=budget)
        seconds = time.perf_counter() - started
        ours.append({"steps": budget.steps, "robustness": optimum.robustness, "seconds": seconds})
    baselines = {
        f"{method}, {objective}": _baseline(futures, spec, method, objective)
        for method in ("GA", "CMA-ES")
        for objective in ("hard", "smoothed")
    }
    return {"compiling": ours[0]["seconds"] - ours[1]["seconds"], "ours": ours[1:], "baselines": baselines}
