"""A leapfrog step that is cut into shorter ones where the posterior is stiff (Bou-Rabee et al. 2025).

A step is tried whole, then in 2, 4, … pieces, until its error in energy is small. That is reversible only if
the way back needs as many pieces, so every coarser way back is tried too. If one passes, the orbit ends.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from numpyro.infer.hmc_util import IntegratorState

from bayes_mice.arrays import Array, Bool, Float, Int, Scalar

Flat = Float[Array, "entry"]
Counter = Int[Array, ""]
Flag = Bool[Array, ""]
_TOLERANCE = 1.5


class Carried(NamedTuple):
    """What an orbit carries in place of the gradient alone.

    work: the gradients spent on this side of the start. failed: whether even the shortest pieces erred.
    """

    potential: Scalar
    gradient: Flat
    work: Counter
    failed: Flag


class _Piecework(NamedTuple):
    """Points are packed as potential, position, momentum and gradient.

    origin: the step's start; or, once `needed` is known, its end with the momentum turned.
    needed: the halvings that the way forward took, or 0 while that is sought.
    """

    point: Flat
    origin: Flat
    pieces_done: Counter
    halvings: Counter
    needed: Counter
    work: Counter
    passed: Flag
    ended: Flag


def _energy(point: Flat) -> Scalar:
    momentum = point[1:].reshape(3, -1)[1]
    return point[0] + momentum @ momentum / 2


def _turned(point: Flat) -> Flat:
    position, momentum, gradient = point[1:].reshape(3, -1)
    return jnp.concatenate([point[:1], position, -momentum, gradient])


def adaptive_leapfrog(
    potential: Callable[[Flat], Scalar], most_halvings: Counter
) -> Callable[[Scalar, Array, IntegratorState], IntegratorState]:
    """An integrator for NumPyro's `build_tree`, with a unit mass. With no halvings it is the plain leapfrog.

    A step that fails, or is not reversible, has an infinite potential, which ends the orbit without it.
    """

    def leap(point: Flat, length: Scalar) -> Flat:
        position, momentum, gradient = point[1:].reshape(3, -1)
        momentum = momentum - length / 2 * gradient
        position = position + length * momentum
        level, gradient = jax.value_and_grad(potential)(position)
        return jnp.concatenate([level[None], position, momentum - length / 2 * gradient, gradient])

    def step(length: Scalar, _: Array, state: IntegratorState) -> IntegratorState:
        # One loop serves every attempt, so that the gradient is compiled once.
        def piece(now: _Piecework) -> _Piecework:
            point = leap(now.point, length / (1 << now.halvings))
            whole = now.pieces_done + 1 == 1 << now.halvings
            passed = whole & (jnp.abs(_energy(point) - _energy(now.origin)) <= _TOLERANCE)
            forward = now.needed == 0
            turns = passed & forward & (now.halvings > 0)
            last = jnp.where(forward, most_halvings, now.needed - 1)
            ended = whole & ~turns & (passed | (now.halvings >= last))
            origin = jnp.where(turns, _turned(point), now.origin)
            return _Piecework(
                point=jnp.where(whole & ~ended, origin, point),
                origin=origin,
                pieces_done=jnp.where(whole, 0, now.pieces_done + 1),
                halvings=jnp.where(turns, 0, now.halvings + whole),
                needed=jnp.where(turns, now.halvings, now.needed),
                work=now.work + 1,
                passed=passed,
                ended=ended,
            )

        position, momentum, _, carried = state
        start = jnp.concatenate([carried.potential[None], position, momentum, carried.gradient])
        zero, no = jnp.zeros((), int), jnp.array(False)
        first = _Piecework(start, start, zero, zero, zero, carried.work, no, no)
        end = jax.lax.while_loop(lambda now: ~now.ended, piece, first)
        checked = end.needed > 0
        point = jnp.where(checked, _turned(end.origin), end.point)
        failed = ~checked & ~end.passed & (most_halvings > 0)
        position, momentum, gradient = point[1:].reshape(3, -1)
        level = jnp.where(failed | (checked & end.passed), jnp.inf, point[0])
        return IntegratorState(position, momentum, level, Carried(point[0], gradient, end.work, failed))

    return step
