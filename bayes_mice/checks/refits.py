"""The same model fitted to other observations, such as those before a peel. One compilation serves all."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from bayes_mice._util import runtime
from bayes_mice._util.errors import InputError
from bayes_mice._util.progress import Progress, silent
from bayes_mice._util.runtime import Item, Result
from bayes_mice._util.wording import listed
from bayes_mice._util.workers import distribute
from bayes_mice.fitting.calibration import draw_posterior, plan_of
from bayes_mice.fitting.convergence import Verdict
from bayes_mice.fitting.draws import MOST_DRAWS, evenly
from bayes_mice.fitting.mcmc.sampler import QUICK, Plan
from bayes_mice.fitting.problem import Problem
from bayes_mice.fitting.replay import replay
from bayes_mice.fitting.status import status_paths
from bayes_mice.model.history import Trajectory
from bayes_mice.study.study import Study

from .series import observed_series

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


class Peel(NamedTuple):
    """Posterior medians with the last `years` withheld; `paths` is empty where no fit was found.

    paths: as from `status_paths`, (species, time). expected: log observations (series, time).
    """

    years: int
    paths: dict[str, np.ndarray]
    expected: np.ndarray
    sound: bool


def steps_kept(study: Study, years: int) -> int:
    """The steps before the cut. It is a date, the same for every series, wherever each ends."""
    return study.past.time.size - years * study.steps_per_year


def peeled(study: Study, problem: Problem, years: int) -> Problem:
    """The problem with nothing observed in the last `years`.

    Fishing goes on for one year past the cut, to be hindcast. Later catches would show the stock survived.
    """
    step = np.arange(study.past.time.size)
    kept, fished = step < steps_kept(study, years), step < steps_kept(study, years - 1)
    if (depletion := problem.depletion) is not None:
        known = depletion.date <= steps_kept(study, years)
        depletion = depletion._replace(sigma=np.where(known, depletion.sigma, np.inf))
    return replace(
        problem,
        observed={
            kind: series._replace(seen=series.seen & kept) for kind, series in problem.observed.items()
        },
        depletion=depletion,
        exact=problem.exact & kept,
        counted=problem.counted * fished,
        effort=problem.effort * fished[:, None],
    )


def summarised(study: Study, problem: Problem, years: int, runs: Trajectory, sound: bool) -> Peel:
    """What the retrospective and the hindcast need of a posterior."""
    steps = study.past.time.size
    paths = {name: np.median(path[..., :steps], axis=0) for name, path in status_paths(study, runs).items()}
    return Peel(years, paths, np.median(observed_series(study, problem).stack(runs.expected), axis=0), sound)


def fit_peel(refitter: Refitter, years: int) -> Peel:
    """Refit without the last `years`."""
    study, problem = refitter.study, refitter.problem
    runs, sound = refit(study, peeled(study, problem, years), (refitter.seed, 2, years), refitter.quick)
    return (
        Peel(years, {}, np.zeros(0), False)
        if runs is None
        else summarised(study, problem, years, runs, sound)
    )
