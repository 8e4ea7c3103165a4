"""Calibration by NUTS, from a study to a fit."""

import time

import numpy as np
import xarray as xr

from bayes_mice._util.errors import InputError
from bayes_mice._util.progress import Progress, silent
from bayes_mice.study.study import Study

from .cautions import cautions
from .convergence import Verdict
from .density import StateReparam
from .fit import Fit, make_fit
from .mcmc.kernel import NUTSInfo
from .mcmc.sampler import QUICK, Plan, Sample, sample
from .posterior import by_chain, posterior_groups, verdict_on
from .problem import Problem, build_problem

_COUNTS = {"diverging": bool, "n_steps": np.int32, "tree_depth": np.int32}


def plan_of(study: Study, quick: bool) -> Plan:
    """The sampling plan that the study asks for."""
    stated = study.spec.calibration
    return QUICK if quick else Plan(stated.chains, stated.draws, stated.budget)


def draw_posterior(
    study: Study, problem: Problem, plan: Plan, seed: int, progress: Progress = silent
) -> Sample:
    """Sample a problem of this study; its observations may be peeled or simulated."""
    if not problem.space.size:
        raise InputError(
            "every parameter is held fixed, so there is nothing to calibrate: give [priors], or use "
            "--no-calibration"
        )

    def judge(reparam: StateReparam | None, coordinates: np.ndarray, diverging: np.ndarray) -> Verdict:
        return verdict_on(study, problem, reparam, coordinates.reshape(diverging.size, -1), diverging)

    return sample(problem, plan, seed, judge, progress)


def sample_stats(study: Study, moves: np.ndarray) -> xr.Dataset:
    """Moves (chain, draw, field) as ArviZ's group."""
    fields = {
        name: ((), moves[..., at].ravel().astype(_COUNTS.get(name, float)))
        for at, name in enumerate(NUTSInfo._fields)
    }
    return by_chain(study, fields, len(moves))


def calibrate_numpyro(study: Study, seed: int, quick: bool, progress: Progress) -> Fit:
    """The posterior, by NumPyro's NUTS."""
    started, problem = time.perf_counter(), build_problem(study)
    drawn = draw_posterior(study, problem, plan_of(study, quick), seed, progress)
    progress("Summarising the draws", 0, None)
    groups = posterior_groups(
        study, problem, drawn.reparam, drawn.coordinates.reshape(-1, problem.space.size), len(drawn.moves)
    )
    return make_fit(
        study,
        groups | {"sample_stats": sample_stats(study, drawn.moves)},
        sampler="numpyro",
        seed=seed,
        seconds=time.perf_counter() - started,
        verdict=drawn.verdict,
        findings=(*drawn.notes, *cautions(study, problem, groups["posterior"])),
        quick=quick,
    )
