"""Viability of paths that have already been projected."""

from collections.abc import Iterable, Mapping

import numpy as np
import xarray as xr

from bayes_mice.arrays import Bool
from bayes_mice.errors import InputError
from bayes_mice.findings import findings_in
from bayes_mice.projection.paths import snapshot_of
from bayes_mice.runtime import in_float64
from bayes_mice.study.goals import Goal
from bayes_mice.study.indicators import Snapshot

from .criteria import any_overfished, as_goals, build_criteria, holds
from .recorders import Outcome
from .result import Viability, outcome_warnings

_BASELINE = ("past_biomass", "K", "Bmsy", "status_quo_catch", "status_quo_effort", "status_quo_patrols")


def _baseline(paths: xr.Dataset) -> dict[str, np.ndarray]:
    return {name: paths[name].transpose(..., "future").values for name in _BASELINE if name in paths}


def judged(paths: xr.Dataset, goal: Goal) -> Bool[np.ndarray, "time future"]:
    """Where a goal applies."""
    healthy, rebuilding = (goal.applies(paths.time.values, start)[:, None] for start in (False, True))
    return np.where(any_overfished(goal.accounts, _baseline(paths)), rebuilding, healthy)


def goal_limits(paths: xr.Dataset, goals: Mapping[str, Goal]) -> dict[str, list[np.ndarray]]:
    """Each goal's limit for each of its members (time, future or 1)."""
    criteria = build_criteria(goals, paths.time.values, map(str, paths))
    people = paths["population"].values[:1] if "population" in paths else np.ones(1)
    oil = paths["oil"].isel(time=0).values if "oil" in paths else np.zeros(1)
    limits = criteria.limits(next(iter(goals.values())).accounts, _baseline(paths), people, oil)
    return {
        name: [criteria.growth[:, at, None] * limit for limit in limits[at]] for at, name in enumerate(goals)
    }


def _verdicts(goal: Goal, paths: xr.Dataset, now: Snapshot, limits: list[np.ndarray]) -> np.ndarray:
    """Whether a goal holds (time, future)."""
    shape, per_year = (paths.sizes["time"], paths.sizes["future"]), goal.steps_per_year
    sides = [
        [np.broadcast_to(side, shape[0] * shape[1]).reshape(shape) for side in half]
        for half in goal.measure.sides(goal.accounts, now)
    ]
    year = np.arange(shape[0]) // per_year
    firsts = np.arange(0, shape[0], per_year)
    if goal.measure.yearly:
        sides = [[np.add.reduceat(side, firsts)[year] for side in half] for half in sides]
    applies = judged(paths, goal)
    met = holds(goal.measure, goal.accounts, (sides[0], sides[1]), limits) | ~applies
    if goal.spec.share_of_years < 1:
        lapses = np.logical_or.reduceat(~met, firsts).cumsum(axis=0)[year]
        met |= lapses <= goal.lapses(applies)
    if not goal.measure.yearly:
        return met
    standing = np.repeat(met[per_year - 1 :: per_year], per_year, axis=0)
    return np.concatenate([np.ones((per_year - 1, shape[1]), dtype=bool), standing])[: shape[0]]


def _streak(flags: np.ndarray) -> np.ndarray:
    """How many steps, on the last axis but one, pass before the first False."""
    return np.logical_and.accumulate(flags, axis=-2).sum(axis=-2)


@in_float64
def viability(paths: xr.Dataset, goals: Goal | Iterable[Goal] | Mapping[str, Goal]) -> Viability:
    """Judge projected paths against goals.

    paths: from `project`, or a selection of their futures. goals: one of a study's, several, or all by name.
    Returns a `Viability`.

    >>> robustness = bm.viability(bm.project(futures, "closure"), study.goals).robustness
    """
    if (
        not isinstance(paths, xr.Dataset)
        or "final_biomass" not in paths
        or not {"future", "time"} <= set(paths.dims)
    ):
        raise InputError("viability takes the Dataset that `project` returns, with its future and time axes")
    named = as_goals(goals)
    if paths.sizes["time"] != paths.attrs["steps"]:
        raise InputError(
            "viability needs the whole of the paths in time: read earlier dates from `over_time`, or draw "
            "futures with fewer `years`"
        )
    now, limits = snapshot_of(paths), goal_limits(paths, named)
    with np.errstate(all="ignore"):
        verdicts = np.array([_verdicts(goal, paths, now, limits[name]) for name, goal in named.items()])
        biomass = now.biomass.reshape(-1, *verdicts.shape[1:])
        catch = paths["landings"].sum("time", skipna=False).values
        npv = (
            (paths["profit"].sum("fleet", skipna=False) * paths["discount"]).sum("time", skipna=False).values
            if "profit" in paths
            else np.zeros(catch.size)
        )
        alive = _streak(~(biomass < now.lost_below.reshape(biomass.shape)))
        finite = np.isfinite(biomass.sum(axis=(0, 1)) + catch + npv)
    outcome = Outcome(
        _streak(verdicts),
        verdicts.sum(axis=1),
        verdicts.all(axis=0).sum(axis=0),
        catch,
        npv,
        alive,
        np.maximum(biomass.max(axis=1), paths["biomass"].isel(time=0).transpose("species", "future").values),
        biomass[:, -1],
        paths["quota_missed"].sum("time").values if "quota_missed" in paths else np.zeros(catch.size, int),
        finite,
    )
    scenario = {}
    for driver, key in (("climate", "climate"), ("oil", "oil_path")):
        names, position = np.unique(paths[key].values, return_inverse=True)
        scenario[driver] = tuple(names.tolist()), position
    found = (*outcome_warnings(outcome), *findings_in(paths.attrs))
    species = tuple(paths.species.values.tolist())
    return Viability(
        outcome,
        paths.time.values,
        paths.attrs["steps_per_year"],
        tuple(named),
        species,
        scenario,
        "profit" in paths,
        found,
    )
