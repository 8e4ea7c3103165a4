"""A Kalman filter's two moves for many small filters at once: one for each block in each future.

`model/kalman.py` has the same for one large filter. Here the products are written as sums, with the futures
on the last axis, since a library's matrix routines are slow on thousands of tiny matrices.
"""

from typing import NamedTuple

import jax.numpy as jnp

from bayes_mice.arrays import Array, Bool, Float
from bayes_mice.model.algebra import total
from bayes_mice.model.noise import ERRORS

Hidden = Float[Array, "entry block #case"]
PerBlock = Float[Array, "*series block #case"]
# A collapsed stock reads any number of sds too low, and a line drawn that far means nothing.
LARGEST_SURPRISE = 6.0


class Beliefs(NamedTuple):
    """A normal distribution of what is hidden, in blocks that are independent."""

    mean: Hidden
    covariance: Float[Array, "entry entry block #case"]


class Wander(NamedTuple):
    """After a step each entry becomes `persistence × entry + trend`, plus noise of this variance."""

    persistence: Hidden
    trend: Hidden
    variance: Hidden


class Reading(NamedTuple):
    """One series in each block: `value = offset + Σ slope × hidden + error`.

    variance: the square of the error's scale. heavy: where it is Student-t; None where none is.
    """

    value: PerBlock
    seen: Bool[Array, "*series block #case"]
    offset: PerBlock
    slope: Float[Array, "*series entry block case"]
    variance: PerBlock
    heavy: Bool[Array, "*series block 1"] | None


def learn(beliefs: Beliefs, one: Reading) -> Beliefs:
    """The beliefs after a reading. An outlier of a Student-t error counts for less."""
    across = total(beliefs.covariance * one.slope[None], 1)
    doubt = jnp.maximum(total(one.slope * across), 0.0)
    sd = jnp.sqrt(doubt + one.variance)
    surprise = (one.value - one.offset - total(one.slope * beliefs.mean)) / sd
    surprise = jnp.where(one.seen, jnp.clip(surprise, -LARGEST_SURPRISE, LARGEST_SURPRISE), 0.0)
    weight = 1.0 if one.heavy is None else jnp.where(one.heavy, ERRORS["student-t"].weight(surprise), 1.0)
    gain = across * (one.seen / (doubt + one.variance / weight))[None]
    return Beliefs(
        beliefs.mean + gain * (surprise * sd)[None], beliefs.covariance - gain[:, None] * across[None]
    )


def carried(covariance: Array, slope: Float[Array, "moved entry block case"], wander: Wander) -> Array:
    """The covariance a step later. The first entries move by `slope`, and then all wander."""
    moved = len(slope)
    across = total(slope[:, :, None] * covariance[None], 1)
    among, with_rest = total(across[:, None] * slope[None], 2), across[:, moved:]
    covariance = jnp.concatenate(
        [
            jnp.concatenate([(among + among.swapaxes(0, 1)) / 2, with_rest], axis=1),
            jnp.concatenate([with_rest.swapaxes(0, 1), covariance[moved:, moved:]], axis=1),
        ]
    )
    fresh = jnp.eye(len(covariance))[..., None, None] * wander.variance[None]
    return covariance * (wander.persistence[:, None] * wander.persistence[None]) + fresh
