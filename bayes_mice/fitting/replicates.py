"""Observations drawn anew about a fit's own states, and the fit as ArviZ takes it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayes_mice._util.arrays import Arrays
from bayes_mice._util.runtime import in_float64, versions
from bayes_mice.model.history import OneStep, Trajectory

from .draws import DrawTree, fitted_trajectories
from .posterior import by_chain, by_observation
from .predictions import every_log_density
from .problem import Problem, build_problem


def group_of(draws: object, name: str) -> xr.Dataset | None:
    """A group of what `pm.sample` returns: an InferenceData in PyMC 5, a DataTree in PyMC 6."""
    group = getattr(draws, name, None)
    if isinstance(group, xr.DataTree):
        return group.to_dataset()
    return group if isinstance(group, xr.Dataset) else None


def for_arviz(groups: Mapping[str, xr.Dataset]) -> Any:
    """An InferenceData for ArviZ 0, and a DataTree for ArviZ 1."""
    if versions()["arviz"].startswith("0."):
        import arviz  # slow to import

        return arviz.InferenceData(**groups)  # type: ignore[arg-type]
    return xr.DataTree.from_dict(dict(groups))


class Replicates(NamedTuple):
    """By kind of observation (draw, its axes, time). A log replicate is `centre + scale × error`."""

    centres: Arrays
    scales: Arrays
    errors: Arrays


def replicates(problem: Problem, runs: Trajectory, steps: OneStep, random: np.random.Generator) -> Replicates:
    """One for each draw. Exact biomass has no error of its own, so it is predicted from the step before."""
    centres = dict(runs.expected)
    scales: Arrays = {kind: np.broadcast_to(runs.scales[kind], centres[kind].shape) for kind in centres}
    if problem.any_exact:
        centres["biomass"] = np.where(problem.exact, steps.mean[..., :-1], centres["biomass"])
        scales["biomass"] = np.where(problem.exact, steps.sd[..., :-1], scales["biomass"])
    errors: Arrays = {
        kind: problem.observations[kind].errors.sample(random, centres[kind].shape)
        for kind in sorted(problem.observed)
    }
    return Replicates(centres, scales, errors)


@in_float64
def arviz_data(fit: DrawTree) -> Any:
    """What `Fit.to_arviz` returns."""
    groups = {
        name: node.to_dataset().copy(deep=True)
        for name, node in fit.tree.children.items()
        if name not in ("fitted", "log_likelihood")
    }
    if "observed_data" in groups:
        problem, random = build_problem(fit.study), np.random.default_rng([int(fit.tree.attrs["seed"]), 7])
        drawn = replicates(problem, *fitted_trajectories(fit, problem, fit.size), random)
        centre, scale, error = (by_observation(problem, part) for part in drawn)
        replicated = {"observed": (("observation",), np.exp(centre + scale * error))}
        groups["posterior_predictive"] = by_chain(
            fit.study, replicated, fit.posterior.sizes["chain"]
        ).assign_coords(groups["observed_data"].coords)
        # The stored terms are given the latent states, and so favour a model that understates its errors.
        if "log_likelihood" in fit.tree.children and (terms := every_log_density(fit, problem)) is not None:
            pointwise = {"observed": (("observation",), terms)}
            groups["log_likelihood"] = by_chain(fit.study, pointwise, fit.posterior.sizes["chain"])
    return for_arviz({name: group for name, group in groups.items() if group.data_vars})
