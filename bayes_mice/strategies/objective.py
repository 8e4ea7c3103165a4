"""The smooth objective that gradients climb. Plans are chosen and reported with hard indicators instead.

With `margin` the log of the lowest goal's ratio in a step, τ the temperature and p the focus:

    lowest = −(τ/2) log Σ_time exp(−2 margin / τ)
    robustness term = log(mean_future sigmoid(lowest / τ)^p) / p

As τ → 0, p times that term tends to the log of robustness. docs/optimiser.md derives it.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from bayes_mice.arrays import Array, Float, Scalar
from bayes_mice.compilation import compiled
from bayes_mice.futures.batch import Batch
from bayes_mice.projection.engine import ManagementErrors, OperatingModel, simulate
from bayes_mice.projection.strategy import Strategy
from bayes_mice.scoring.recorders import Ratios


class Objective(NamedTuple):
    """The weights of the objective's terms, and how smooth it is. New values need no new compilation.

    temperature: the width, in log ratio, over which a goal goes from failed to met.
    focus: near 0, every future counts by its shortfall, so there is a gradient even where none is viable.
    At 1, only futures near the edge of viability count.
    """

    robustness: float = 0.0
    viable_share: float = 0.0
    catch: float = 0.0
    npv: float = 0.0
    temperature: float = 0.1
    focus: float = 1.0


class Metrics(NamedTuple):
    """Hard figures on the same futures: robustness, total catch and net present value."""

    robustness: Scalar
    catch: Scalar
    npv: Scalar


def soft_minimum(margins: Float[Array, "time future"], softness: float) -> Float[Array, "future"]:
    """Below the minimum over time, by at most `softness × log(steps)`."""
    return -softness * jax.nn.logsumexp(-margins / softness, axis=0)


def _log_power_mean(margins: Float[Array, "..."], objective: Objective) -> Scalar:
    """The log of the power mean of the smoothed indicators."""
    met = objective.focus * jax.nn.log_sigmoid(margins / objective.temperature)
    return (jax.nn.logsumexp(met) - jnp.log(met.size)) / objective.focus


def smooth_objective(
    strategy: Strategy,
    model: OperatingModel,
    batch: Batch,
    errors: ManagementErrors,
    *,
    ratios: Ratios,
    discount: Float[Array, "time"],
    objective: Objective,
    by_time: bool = False,
) -> tuple[Scalar, Metrics]:
    """The objective on a batch of futures. `by_time` adds the term for the share of viable steps."""
    _, (goals, catch, profit) = simulate(model, batch, errors, strategy, ratios)
    margins = jnp.log(jnp.maximum(functools.reduce(jnp.minimum, ratios.criteria.forgiven(goals)), 1e-30))
    # Half the temperature, since the bias of the soft minimum grows with the number of steps.
    lowest = soft_minimum(margins, objective.temperature / 2)
    metrics = Metrics((margins.min(axis=0) >= 0).mean(), catch.sum(axis=0).mean(), (discount @ profit).mean())
    value = objective.catch * metrics.catch + objective.npv * metrics.npv
    value += objective.robustness * _log_power_mean(lowest, objective)
    if by_time:
        value += objective.viable_share * _log_power_mean(margins, objective)
    return value, metrics


@functools.partial(compiled, static=("by_time",))
def value_and_gradient(*arguments: Any, **named: Any) -> tuple[tuple[Scalar, Metrics], Strategy]:
    """Of `smooth_objective`, in the strategy's arrays."""
    return jax.value_and_grad(smooth_objective, has_aux=True, allow_int=True)(*arguments, **named)
