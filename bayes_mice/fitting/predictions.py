"""The forward filter over a fit's draws: each observation as the earlier ones predict it."""

from __future__ import annotations

from functools import partial

import jax
import numpy as np

from bayes_mice._util.arrays import Array, Arrays, Bool, Float
from bayes_mice._util.compilation import compiled
from bayes_mice.model.process import AUTOCORRELATION

from .draws import DrawTree, held_and_drawn, posterior_draws
from .forward_filter import Prediction, deviation_sites, forward_filter
from .padding import padding_of
from .posterior import by_observation
from .problem import Problem
from .replay import in_batches, map_first

Predictions = dict[str, Prediction]
"""Of the log observations by kind, each (draw, its axes, time)."""

FEWEST_DRAWS, MOST_DRAWS = 100, 4000
# In updates of one entry of a covariance: what a check may spend, and what an observation costs beside them.
_BUDGET, _OVERHEAD = 1e9, 1500


@partial(compiled, work="one draw")
def _filter_batch(problem: Problem, held: Arrays, draws: tuple[Arrays, Arrays], count: Array) -> Predictions:
    def one(draw: tuple[Arrays, Arrays]) -> Predictions:
        values = {name: value[..., None] for name, value in (held | draw[0]).items()}
        return forward_filter(problem, values, draw[1])

    return map_first(one, draws, count)


def _affordable(problem: Problem, effort: float) -> int:
    """The number of draws to filter. It follows from the model's size alone, so that results repeat."""
    hidden = 2 * len(problem.exact) + sum(site.entries.size for site in deviation_sites(problem))
    hidden += problem.space.fixed.get(AUTOCORRELATION, np.zeros(0)).size
    cost = sum(observed.seen.size for observed in problem.observed.values()) * (hidden**2 + _OVERHEAD)
    return int(np.clip(effort * _BUDGET / cost, effort * FEWEST_DRAWS, MOST_DRAWS))


def _filtered(fit: DrawTree, problem: Problem, most: int) -> tuple[Predictions, Bool[np.ndarray, "draw"]]:
    """The predictions at evenly spaced draws, and the draws at which they are finite."""
    values, states = posterior_draws(fit, most)
    padding = padding_of(problem)
    (held, drawn), states = held_and_drawn(fit.study, values, padding), padding.states(states)
    found = in_batches(_filter_batch.bound(padding.on_device, held), (drawn, states), padding.cut)
    count = len(states["biomass"])
    return found, np.isfinite(sum(one.log_density.reshape(count, -1).sum(axis=1) for one in found.values()))


def one_step_predictions(fit: DrawTree, problem: Problem, effort: float = 1.0) -> Predictions:
    """The predictions at evenly spaced draws: fewer for a large model, and more with more `effort`.

    Draws at which the filter is not finite are left out. Empty if that is most, or if nothing is observed.
    """
    if not problem.observed:
        return {}
    found, finite = _filtered(fit, problem, _affordable(problem, effort))
    return jax.tree.map(lambda array: array[finite], found) if finite.mean() > 0.5 else {}


def log_densities(problem: Problem, predictions: Predictions) -> Float[np.ndarray, "draw observation"]:
    """The terms of the likelihood, with the latent states integrated out."""
    return by_observation(problem, {kind: one.log_density for kind, one in predictions.items()})


def every_log_density(fit: DrawTree, problem: Problem) -> Float[np.ndarray, "draw observation"] | None:
    """Those terms at every draw; None if most are not finite. The next draw stands in for one that is not."""
    found, finite = _filtered(fit, problem, fit.size)
    if finite.mean() <= 0.5:
        return None
    usable = np.flatnonzero(finite)
    return log_densities(problem, found)[
        usable.take(np.searchsorted(usable, np.arange(fit.size)), mode="clip")
    ]
