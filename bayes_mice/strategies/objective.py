"""The smooth objective that gradients climb.

Plans are chosen and reported with hard indicators, never with this.
"""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from bayes_mice.futures.batch import Batch
from bayes_mice.projection.engine import Stage, simulate
from bayes_mice.runtime import compiled
from bayes_mice.scoring.recorders import Ratios


class Aim(NamedTuple):
    """The weights of the objective's terms, and how smooth it is. All objectives share one compilation.

    temperature: the width, in log ratio, over which a goal goes from failed to met.
    focus: near 0, every future pulls in proportion to its shortfall, so there is a slope even where none is
    viable; at 1 the term is the log of smoothed robustness, and only futures near the edge pull.
    """

    robustness: Any = 0.0
    viable_share: Any = 0.0
    catch: Any = 0.0
    npv: Any = 0.0
    temperature: Any = 0.1
    focus: Any = 1.0


class Reading(NamedTuple):
    """Hard figures on the same futures: robustness, total catch and net present value."""

    robustness: Any
    catch: Any
    npv: Any


def _pooled(margin: Array, aim: Aim) -> Array:
    """The log of a power mean of the smoothed indicators."""
    met = aim.focus * jax.nn.log_sigmoid(margin / aim.temperature)
    return (jax.nn.logsumexp(met) - jnp.log(met.size)) / aim.focus


def smooth_objective(
    strategy: Any,
    stage: Stage,
    batch: Batch,
    survey_errors: Any,
    ratios: Ratios,
    discount: Array,
    aim: Aim,
    by_time: bool = False,
) -> tuple[Array, Reading]:
    """The objective on a batch of futures. `by_time` adds the term for the share of viable steps."""
    _, (goals, catch, profit) = simulate(stage, batch, survey_errors, strategy, ratios)
    margins = jnp.log(jnp.maximum(functools.reduce(jnp.minimum, goals), 1e-30))
    # Half the temperature for the soft minimum over time, whose bias grows with the number of steps.
    softness = aim.temperature / 2
    lowest = -softness * jax.nn.logsumexp(-margins / softness, axis=0)
    reading = Reading((margins.min(axis=0) >= 0).mean(), catch.sum(axis=0).mean(), (discount @ profit).mean())
    value = aim.catch * reading.catch + aim.npv * reading.npv + aim.robustness * _pooled(lowest, aim)
    return (value + aim.viable_share * _pooled(margins, aim) if by_time else value), reading


value_and_slope = compiled(
    jax.value_and_grad(smooth_objective, has_aux=True, allow_int=True), static_argnames="by_time"
)
