"""Fits the same model to other observations. Shapes never change, so one compilation serves every refit."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from bayes_mice import runtime
from bayes_mice.calibration.convergence import Verdict
from bayes_mice.calibration.nuts import draw_posterior, plan_of
from bayes_mice.calibration.problem import Problem
from bayes_mice.calibration.replay import replay
from bayes_mice.calibration.sampler import QUICK, Plan
from bayes_mice.calibration.stored_draws import MOST_DRAWS, evenly
from bayes_mice.errors import InputError
from bayes_mice.model.trajectory import Trajectory
from bayes_mice.progress import Progress, silent
from bayes_mice.runtime import Item, Result
from bayes_mice.study.study import Study
from bayes_mice.wording import listed
from bayes_mice.workers import distribute

# A median or a rank needs far fewer draws than advice does.
BRIEF = Plan(chains=2, draws=300, budget=0.0)
LARGEST_RHAT = 1.05
LEAST_ESS = 100
LARGEST_DIVERGENT_SHARE = 0.02


class Refit(NamedTuple):
    """Posterior draws, or None where the sampler found no start; and whether the chains mixed well enough."""

    runs: Trajectory | None
    sound: bool


def _sound(verdict: Verdict) -> bool:
    return (
        verdict.max_rhat <= LARGEST_RHAT
        and verdict.min_ess_bulk >= LEAST_ESS
        and verdict.divergences <= LARGEST_DIVERGENT_SHARE * verdict.draws
    )


def refit(study: Study, problem: Problem, seed: Sequence[int], quick: bool = False) -> Refit:
    """A brief fit; then, if that mixed badly and this is no `quick` look, the study's full one."""
    drawn, random = None, np.random.default_rng(list(seed))
    for plan in (QUICK,) if quick else (BRIEF, plan_of(study, False)):
        try:
            drawn = draw_posterior(study, problem, plan, int(random.integers(2**31)))
        except InputError:
            continue
        if _sound(drawn.verdict):
            break
    if drawn is None:
        return Refit(None, False)
    flat = drawn.coordinates.reshape(-1, problem.space.size)
    runs = replay(problem, drawn.reparam, flat[evenly(len(flat), MOST_DRAWS)], Trajectory.brief)
    return Refit(runs, _sound(drawn.verdict))


class Refitter(NamedTuple):
    """What the refits of one study share."""

    study: Study
    problem: Problem
    seed: int = 0
    quick: bool = False
    progress: Progress = silent
    client: Any = None

    def each(
        self, label: str, work: Callable[[Refitter, Item], Result], items: Sequence[Item]
    ) -> list[Result]:
        """`work` on each item. The first runs alone, so that threads do not each compile."""
        shared, answers = self._replace(progress=silent, client=None), list[Result]()
        width = max(runtime.cores() // BRIEF.chains, 1)
        # Held here, or refits side by side would restore each other's limit.
        with threadpool_limits(1):
            while (done := len(answers)) < len(items):
                self.progress(label, done, len(items))
                count = len(items) if self.client is not None else width if done else 1
                answers += distribute(work, shared, items[done : done + count], self.client)
        return answers


def troubles(what: str, numbers: Sequence[int], failed: Sequence[bool], sound: Sequence[bool]) -> list[str]:
    """Sentences that name, by number, the refits that failed or mixed badly."""
    lost = [number for number, no_fit in zip(numbers, failed, strict=True) if no_fit]
    rough = [number for number, good in zip(numbers, sound, strict=True) if not good and number not in lost]
    faults = (
        ("No fit was found", lost, "left out"),
        ("The chains mixed badly", rough, "kept, but their figures are rough"),
    )
    return [f"{fault} for {what} {listed(which, 20)}: {fate}." for fault, which, fate in faults if which]
