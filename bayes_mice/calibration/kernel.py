"""NumPyro's NUTS, compiled once for a model and reused for every record and chain."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayes_mice.arrays import Array, Float, Int, Scalar, Vector
from bayes_mice.compilation import compiled

from .density import potential
from .padding import padding_of
from .preconditioner import Positions, Preconditioner
from .problem import Problem
from .reparam import StateReparam
from .replay import learn_reparam

DEEPEST_TREE = 10
MOST_HALVINGS = 6
MOST_MOVES = 13
# What is packed starts with so many single numbers, and then the gains.
_NUMBERS = 7
_HEAD = _NUMBERS + MOST_MOVES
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


class Orbit(NamedTuple):
    """It doubles at most `depth` times. If `whole`, it does not stop at a U-turn."""

    depth: int = DEEPEST_TREE
    whole: bool = False


class Tuning(NamedTuple):
    """How the step size follows the `acceptance` rate over some transitions. Gains of 0 leave it as it is."""

    gains: Float[Array, "move"]
    acceptance: Scalar

    def step_after(self, move: int | Array, step_size: Scalar, rate: Scalar) -> Scalar:
        """In NumPy or in JAX."""
        library = self.gains.__array_namespace__()
        return library.clip(step_size * library.exp(self.gains[move] * (rate - self.acceptance)), 1e-8, 2.0)


def _kinetic(_: Array, momentum: Array) -> Array:
    return momentum @ momentum / 2


@partial(compiled, work="one draw")
def _transitions(
    problem: Problem,
    reparam: StateReparam | None,
    preconditioner: Preconditioner,
    packed: Float[Array, "entry"],
    keys: Int[jax.Array, "move 4"],
) -> Float[Array, "move field"]:
    """Some transitions of a chain. Each row is a `Move`, and then the position and the gradient.

    A call costs as much as several gradients, and so does each array that goes in or out.
    """
    # Code from the cache is never traced, and then NumPyro is not imported.
    from numpyro.infer.hmc_util import IntegratorState, build_tree

    from .integrator import Carried, adaptive_leapfrog

    level, step_size, depth, whole, halvings, count, acceptance = packed[:_NUMBERS]
    tuning = Tuning(packed[_NUMBERS:_HEAD], acceptance)
    vectors = packed[_HEAD:].reshape(2 + MOST_MOVES, -1)
    update = adaptive_leapfrog(
        lambda whitened: potential(problem, reparam, preconditioner.unwhiten(whitened)), halvings.astype(int)
    )

    def transition(move: Array, carry: tuple) -> tuple:
        position, level, gradient, step_size, rows = carry
        start = Carried(level, gradient, jnp.zeros((), int), jnp.array(False))
        tree = build_tree(
            update,
            _kinetic,
            IntegratorState(position, vectors[2 + move], level, start),
            # Our integrator has a unit mass, so only the test for a U-turn reads this. NaN never passes it.
            jnp.full(position.size, jnp.where(whole > 0, jnp.nan, 1.0)),
            step_size,
            jax.random.wrap_key_data(keys[move], impl="rbg"),
            _DIVERGENCE,
            (depth.astype(int), DEEPEST_TREE),
        )
        left, right = tree.z_left_grad, tree.z_right_grad
        rate, gradient = tree.sum_accept_probs / tree.num_proposals, tree.z_proposal_grad.gradient
        made = {
            "acceptance_rate": rate,
            "diverging": jnp.where(halvings > 0, left.failed | right.failed, tree.diverging),
            "n_steps": left.work + right.work,
            "tree_depth": tree.depth,
            "energy": tree.z_proposal_energy,
            "lp": -tree.z_proposal_pe,
            "step_size": step_size,
        }
        row = jnp.concatenate(
            [jnp.array([made[name] for name in Move._fields], float), tree.z_proposal, gradient]
        )
        later = tuning.step_after(move, step_size, rate)
        return tree.z_proposal, tree.z_proposal_pe, gradient, later, rows.at[move].set(row)

    rows = jnp.zeros((MOST_MOVES, len(Move._fields) + vectors[:2].size))
    first = vectors[0], level, vectors[1], step_size, rows
    return jax.lax.fori_loop(0, count.astype(int), transition, first)[-1]


class Target:
    """A preconditioned posterior, with its arrays on the device."""

    has_whole_orbits = True

    def __init__(
        self, problem: Problem, reparam: StateReparam | None, preconditioner: Preconditioner
    ) -> None:
        self.problem, self.reparam, self.preconditioner = problem, reparam, preconditioner
        self._padding = padding = padding_of(problem)
        self._transitions = _transitions.bound(
            padding.on_device, padding.reparam(reparam), padding.preconditioner(preconditioner)
        )

    def preconditioned(self, preconditioner: Preconditioner, draws: Positions | None) -> Target:
        """The same posterior in other coordinates. With `draws` of it, the states' are learnt anew too."""
        reparam = self.reparam if draws is None else learn_reparam(self.problem, self.reparam, draws)
        return Target(self.problem, reparam, preconditioner)

    def _run(
        self,
        point: ChainState,
        steps: tuple[float, int, bool, int],
        tuning: Tuning,
        momenta: np.ndarray,
        keys: np.ndarray,
    ) -> list[tuple[ChainState, Move]]:
        """A transition for each momentum.

        steps: their size, their `Orbit`, and the most halvings.
        """
        count, places, size = len(momenta), self._padding.places, self._padding.size
        packed = np.zeros(_HEAD + (2 + MOST_MOVES) * size)
        packed[: _NUMBERS + count] = point.potential, *steps, count, tuning.acceptance, *tuning.gains
        packed[_HEAD:].reshape(-1, size)[: 2 + count, places] = point.position, point.gradient, *momenta
        rows = np.asarray(self._transitions(packed, keys))[:count]
        moves = [Move(*row) for row in rows[:, : len(Move._fields)].tolist()]
        vectors = rows[:, len(Move._fields) :].reshape(count, 2, size)[..., places]
        return [
            (ChainState(position, -move.lp, gradient), move)
            for (position, gradient), move in zip(vectors, moves, strict=True)
        ]

    def at(self, position: np.ndarray) -> ChainState:
        """The potential and its gradient; infinite where either is not finite.

        A step of length 0 from an impossibly high potential is always taken, so the sampler's compiled code
        serves here too, and the gradient is compiled once.
        """
        still = np.zeros(position.size)
        start, keys = ChainState(position, _UNREACHABLE, still), np.zeros((MOST_MOVES, 4), np.uint32)
        [(point, _)] = self._run(start, (0.0, 1, False, 0), Tuning(np.zeros(1), 0.0), still[None], keys)
        if point.potential < _UNREACHABLE and np.isfinite(point.gradient).all():
            return point
        return ChainState(position, np.inf, still)

    def moves(
        self, point: ChainState, step_size: float, orbit: Orbit, random: np.random.Generator, tuning: Tuning
    ) -> list[tuple[ChainState, Move]]:
        """A NUTS transition for each gain, `MOST_MOVES` at most.

        A step that errs is taken again in pieces, except while tuning: it would then nearly always be
        accepted, and tell nothing.
        """
        keys, momenta = (
            np.zeros((MOST_MOVES, 4), np.uint32),
            np.empty((len(tuning.gains), point.position.size)),
        )
        for key, momentum in zip(keys, momenta, strict=False):
            key[:] = random.integers(2**32, size=4, dtype=np.uint32)
            random.standard_normal(out=momentum)
        halvings = 0 if tuning.gains.any() else MOST_HALVINGS
        return self._run(point, (step_size, *orbit, halvings), tuning, momenta, keys)
