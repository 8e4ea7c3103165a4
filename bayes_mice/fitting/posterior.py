"""Labels replayed draws: the groups of a fit's tree, and the quantities that its verdict watches."""

from collections.abc import Mapping

import jax
import numpy as np
import xarray as xr

from bayes_mice._util.arrays import Array, Arrays
from bayes_mice.model.history import Trajectory
from bayes_mice.study.labels import entry_name
from bayes_mice.study.study import Study

from .convergence import Verdict, judge
from .density import StateReparam
from .problem import Problem
from .replay import Draws, replay

QUANTILES = (0.05, 0.5, 0.95)
# Quantiles of the fitted catch need no more draws than this.
_FITTED_DRAWS = 1000


def stored(trajectory: Trajectory) -> Arrays:
    """What a posterior holds of many draws' trajectories, each as (draw, its `stored_dims`)."""
    states = {name: np.moveaxis(np.asarray(state), -1, 1) for name, state in trajectory.states.items()}
    last = {name: state[..., -1] for name, state in trajectory.process_states.items()}
    return trajectory.values | states | last


def labelled(study: Study, drawn: Arrays, chains: int) -> xr.Dataset:
    """A study's variables over (draw, ...) as a Dataset over (chain, draw, ...)."""
    return by_chain(study, {name: (study.variables[name].stored_dims, drawn[name]) for name in drawn}, chains)


def by_chain(study: Study, variables: Mapping[str, tuple[tuple[str, ...], Array]], chains: int) -> xr.Dataset:
    """The same for any arrays, each with its axes."""
    data = {
        name: (("chain", "draw", *dims), value.reshape(chains, len(value) // chains, *value.shape[1:]))
        for name, (dims, value) in variables.items()
    }
    return with_coordinates(study, xr.Dataset(data))


def with_coordinates(study: Study, dataset: xr.Dataset) -> xr.Dataset:
    """Label the axes that the study knows, and number the others."""
    bare = {str(dim): size for dim, size in dataset.sizes.items() if dim not in dataset.coords}
    return dataset.assign_coords({dim: list(study.coordinates.get(dim, range(n))) for dim, n in bare.items()})


def verdict_on(
    study: Study, problem: Problem, reparam: StateReparam | None, draws: Draws, diverging: np.ndarray
) -> Verdict:
    """The verdict on every parameter and latent state that varies."""
    columns, names = [], []
    for name, value in replay(problem, reparam, draws, stored).items():
        variable = study.variables[name]
        flat = value.reshape(diverging.size, -1)
        free = (
            study.parameters[name].free.ravel()
            if name in study.parameters
            else np.zeros(flat.shape[1], dtype=bool)
        )
        varying = np.flatnonzero(free | ~(np.ptp(flat, axis=0) <= 1e-9 * np.abs(flat).max(axis=0)))
        columns.append(flat[:, varying])
        names += [
            entry_name(name, variable.stored_dims, {**study.coordinates, **variable.axes}, at)
            for at in varying
        ]
    return judge(np.concatenate(columns, axis=1).reshape(*diverging.shape, -1), names, diverging)


def observation_table(study: Study, problem: Problem) -> xr.Dataset:
    """One row for each observation that the likelihood sees: by kind, then series, then time."""
    rows: dict[str, list[str | float]] = {key: [] for key in ("kind", "series", "time", "value", "censored")}
    for kind, observed in sorted(problem.observed.items()):
        *axes, steps = np.nonzero(observed.seen)
        labels = [
            np.array(study.coordinates[dim])[at]
            for dim, at in zip(problem.observations[kind].noise.dims, axes, strict=True)
        ]
        rows["kind"] += [kind] * steps.size
        rows["series"] += [",".join(label[at] for label in labels) for at in range(steps.size)]
        rows["time"] += study.past.time[steps].tolist()
        rows["value"] += np.exp(observed.log_value[observed.seen]).tolist()
        rows["censored"] += observed.censored[observed.seen].tolist()
    table = xr.Dataset({"observed": ("observation", np.array(rows.pop("value")))})
    columns = {f"observation_{key}": ("observation", np.array(column)) for key, column in rows.items()}
    return table.assign_coords({"observation": np.arange(table.sizes["observation"]), **columns})


def by_observation(problem: Problem, by_kind: Arrays) -> np.ndarray:
    """Arrays by kind (draw, its axes, time) as (draw, observation), in the order of `observation_table`."""
    parts = [by_kind[kind][:, observed.seen] for kind, observed in sorted(problem.observed.items())]
    return np.concatenate(parts, axis=1) if parts else np.zeros((1, 0))


def _fitted(
    study: Study, problem: Problem, reparam: StateReparam | None, draws: Draws, table: xr.Dataset
) -> xr.Dataset:
    def keep(replayed: Trajectory) -> tuple[Array, ...]:
        expected, residuals = (
            by_observation(problem, part) for part in (replayed.expected, replayed.residuals)
        )
        return replayed.catch.transpose(0, 3, 1, 2), replayed.effort, expected, residuals

    catch, effort, expected, residuals = replay(problem, reparam, draws, keep)
    variables = {
        "catch": (("time", "species", "fleet"), catch),
        "species_catch": (("time", "species"), catch.sum(axis=3)),
        "fleet_catch": (("time", "fleet"), catch.sum(axis=2)),
        "total_catch": (("time",), catch.sum(axis=(2, 3))),
        "effort": (("time", "fleet"), effort),
    }
    if problem.observed:
        variables |= {
            "expected": (("observation",), np.exp(expected)),
            "residual": (("observation",), residuals),
        }
    data = {
        name: (("quantile", *dims), np.quantile(value, QUANTILES, axis=0))
        for name, (dims, value) in variables.items()
    }
    return with_coordinates(study, xr.Dataset(data, {"quantile": list(QUANTILES), **table.coords}))


def posterior_groups(
    study: Study, problem: Problem, reparam: StateReparam | None, draws: Draws, chains: int
) -> dict[str, xr.Dataset]:
    """The groups that draws imply. They come chain after chain."""

    def keep(replayed: Trajectory) -> tuple[Arrays, np.ndarray]:
        return stored(replayed), by_observation(problem, replayed.log_likelihood).astype(np.float32)

    drawn, pointwise = replay(problem, reparam, draws, keep)
    table, count = observation_table(study, problem), len(drawn["biomass"])
    stride = slice(None, None, -(-count // _FITTED_DRAWS))
    groups = {
        "posterior": labelled(study, drawn, chains),
        "fitted": _fitted(study, problem, reparam, jax.tree.map(lambda array: array[stride], draws), table),
    }
    if problem.observed:
        groups["observed_data"] = table
        groups["log_likelihood"] = by_chain(study, {"observed": (("observation",), pointwise)}, chains)
    return groups
