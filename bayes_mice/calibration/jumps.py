"""Metropolis jumps between modes, so that the chains spend their time in each as the posterior does."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayes_mice.arrays import Array, Float, Scalar

from .preconditioner import Positions, Preconditioner, refined

_FEWEST_DRAWS = 40


def nearest(modes: Float[np.ndarray, "mode coordinate"], coordinates: Positions) -> np.ndarray:
    """The mode that each draw lies nearest to, in prior standard deviations."""
    return np.square(coordinates[..., None, :] - modes).sum(axis=-1).argmin(axis=-1)


def learn_shapes(
    modes: Float[np.ndarray, "mode coordinate"],
    whitening: Preconditioner,
    positions: Positions,
    gradients: Positions,
) -> list[Preconditioner]:
    """Each mode's own preconditioner, from whitened draws and their gradients (draw, coordinate).

    A mode with few draws keeps the common shape.
    """
    owner = nearest(modes, whitening.unwhiten(positions))
    return [
        refined(whitening, positions[own], gradients[own])
        if (own := owner == number).sum() >= _FEWEST_DRAWS
        else whitening._replace(centre=mode)
        for number, mode in enumerate(modes)
    ]


class Basin(NamedTuple):
    """One mode, taken as normal: maps from standard normals to whitened positions, and back."""

    shape: Preconditioner
    inverse: Preconditioner
    log_volume: Scalar


def basins_of(shapes: Sequence[Preconditioner], whitening: Preconditioner) -> list[Basin]:
    """For chains that move in the whitened positions of `whitening`."""
    if not shapes:
        return []
    whiten = whitening.inverse()
    maps = [shape.followed_by(whiten) for shape in shapes]
    return [
        Basin(one, one.inverse(), np.linalg.slogdet(one.dense)[1] + np.log(one.scale).sum()) for one in maps
    ]


def attempts_per_move(basins: int) -> int:
    """Only one pair in so many starts from the chain's own basin, so more basins need more attempts."""
    return 2 * (basins - 1)


def draw_attempts(
    random: np.random.Generator, basins: int, moves: int
) -> Float[np.ndarray, "move attempt 3"]:
    """The number of each attempt's source and goal, and an exponential `slack`.

    The pair is drawn blind, so the way back is as likely.
    """
    if basins < 2:
        return np.zeros((moves, 0, 3))
    size = moves, attempts_per_move(basins)
    source = random.integers(basins, size=size)
    goal = (source + random.integers(1, basins, size)) % basins
    return np.stack([source, goal, random.exponential(size=size)], axis=-1)


def proposal(
    position: Array, potential: Scalar, source: Basin, goal: Basin, slack: Scalar
) -> tuple[Positions, Scalar]:
    """The like place in the other basin, and the potential below which it is accepted. In NumPy or in JAX."""
    there = goal.shape.unwhiten(source.inverse.unwhiten(position))
    return there, potential + goal.log_volume - source.log_volume + slack
