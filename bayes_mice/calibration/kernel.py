"""NumPyro's NUTS, compiled once for a model and reused for every record and chain."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayes_mice.arrays import Array, Vector
from bayes_mice.compilation import compiled

from .density import potential
from .padding import padding_of
from .preconditioner import Positions, Preconditioner
from .problem import Problem
from .reparam import StateReparam
from .replay import learn_reparam

DEEPEST_TREE = 10
MOST_HALVINGS = 6
_UNREACHABLE = 1e200
_DIVERGENCE = 1000.0


class ChainState(NamedTuple):
    """A whitened position, with the potential and its gradient there."""

    position: Vector
    potential: float
    gradient: Vector


class Move(NamedTuple):
    """How one transition went, under ArviZ's names."""

    acceptance_rate: float
    diverging: bool
    n_steps: int
    tree_depth: int
    energy: float
    lp: float
    step_size: float


def _kinetic(_: Array, momentum: Array) -> Array:
    return momentum @ momentum / 2


@partial(compiled, work="one draw")
def _transition(
    problem: Problem,
    reparam: StateReparam | None,
    preconditioner: Preconditioner,
    packed: Array,
    key: jax.Array,
) -> Array:
    # Code from the cache is never traced, and then NumPyro is not imported.
    from numpyro.infer.hmc_util import IntegratorState, build_tree

    from .integrator import Carried, adaptive_leapfrog

    # One array in and one out, because each costs microseconds to pass.
    position, gradient, momentum = packed[4:].reshape(3, -1)
    level, step_size, depth, halvings = packed[:4]
    update = adaptive_leapfrog(
        lambda whitened: potential(problem, reparam, preconditioner.unwhiten(whitened)), halvings.astype(int)
    )
    tree = build_tree(
        update,
        _kinetic,
        IntegratorState(
            position, momentum, level, Carried(level, gradient, jnp.zeros((), int), jnp.array(False))
        ),
        jnp.ones(position.size),
        step_size,
        jax.random.wrap_key_data(key, impl="rbg"),
        _DIVERGENCE,
        (depth.astype(int), DEEPEST_TREE),
    )
    left, right = tree.z_left_grad, tree.z_right_grad
    summary = [
        tree.z_proposal_pe,
        tree.sum_accept_probs / tree.num_proposals,
        jnp.where(halvings > 0, left.failed | right.failed, tree.diverging),
        left.work + right.work,
        tree.depth,
        tree.z_proposal_energy,
    ]
    return jnp.concatenate([jnp.array(summary, dtype=float), tree.z_proposal, tree.z_proposal_grad.gradient])


class Target:
    """A preconditioned posterior, with its arrays on the device."""

    def __init__(
        self, problem: Problem, reparam: StateReparam | None, preconditioner: Preconditioner
    ) -> None:
        self.problem, self.reparam, self.preconditioner = problem, reparam, preconditioner
        self._padding = padding = padding_of(problem)
        padded = padding.problem, padding.reparam(reparam), padding.preconditioner(preconditioner)
        self._transition = _transition.bound(*padded)
        # Where the position, the gradient and the momentum stand in what is packed.
        self._places = (padding.places + padding.size * np.arange(3)[:, None]).ravel()

    def preconditioned(self, preconditioner: Preconditioner, draws: Positions | None) -> Target:
        """The same posterior in other coordinates. With `draws` of it, the states' are learnt anew too."""
        reparam = self.reparam if draws is None else learn_reparam(self.problem, self.reparam, draws)
        return Target(self.problem, reparam, preconditioner)

    def _run(
        self, point: ChainState, momentum: np.ndarray, steps: tuple[float, int, int], key: np.ndarray
    ) -> tuple[ChainState, np.ndarray]:
        """steps: their size, the depth of their tree, and the most halvings of each."""
        packed = np.zeros(4 + 3 * self._padding.size)
        packed[:4] = point.potential, *steps
        packed[4:][self._places] = np.concatenate([point.position, point.gradient, momentum])
        result = np.asarray(self._transition(packed, key))
        position, gradient = result[6:][self._places[: 2 * momentum.size]].reshape(2, -1)
        return ChainState(position, result[0], gradient), result[1:6]

    def at(self, position: np.ndarray) -> ChainState:
        """The potential and its gradient; infinite where either is not finite.

        A step of length 0 from an impossibly high potential is always taken, so the sampler's compiled code
        serves here too, and the gradient is compiled once.
        """
        still = np.zeros(position.size)
        point, _ = self._run(
            ChainState(position, _UNREACHABLE, still), still, (0.0, 1, 0), np.zeros(4, dtype=np.uint32)
        )
        if point.potential < _UNREACHABLE and np.isfinite(point.gradient).all():
            return point
        return ChainState(position, np.inf, still)

    def move(
        self, point: ChainState, step_size: float, depth: int, random: np.random.Generator, halving: bool
    ) -> tuple[ChainState, Move]:
        """One NUTS transition. With `halving`, a step that errs is taken again in pieces."""
        key = random.integers(2**32, size=4, dtype=np.uint32)
        after, (accepted, diverging, steps, reached, energy) = self._run(
            point,
            random.standard_normal(point.position.size),
            (step_size, depth, halving * MOST_HALVINGS),
            key,
        )
        return after, Move(
            accepted, bool(diverging), int(steps), int(reached), energy, -after.potential, step_size
        )
