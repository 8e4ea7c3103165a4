"""Chains of NUTS transitions, run side by side in threads."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayes_mice.runtime import in_threads

from .kernel import MOST_MOVES, ChainState, Move, Orbit, Target, Tuning

# Short enough that progress shows and an interrupt is heard.
_TURN = 4 * MOST_MOVES


class Stretch(NamedTuple):
    """Whitened positions and gradients (chain, draw, coordinate), and moves (chain, draw, field)."""

    positions: np.ndarray
    gradients: np.ndarray
    moves: np.ndarray

    def field(self, name: str) -> np.ndarray:
        """One field of the moves (chain, draw)."""
        return self.moves[..., Move._fields.index(name)]


@dataclass
class Chain:
    """Where a chain stands, and its own stream of random numbers."""

    point: ChainState
    step_size: float
    random: np.random.Generator


def _tuning(moves: np.ndarray, acceptance: float | None) -> Tuning:
    """Robbins–Monro: unlike dual averaging it settles on the rate asked for within a short window."""
    if acceptance is None:
        return Tuning(np.zeros(moves.size), 0.0)
    return Tuning(3 / (moves + 4) ** 0.7 / np.sqrt(5 * (1 - acceptance)), acceptance)


def run_chains(
    target: Target,
    chains: list[Chain],
    draws: int,
    report: Callable[[int], None],
    acceptance: float | None,
    orbit: Orbit,
) -> Stretch:
    """Advance every chain. With an `acceptance` rate to aim for, each tunes its step size as it goes."""
    rows: list[list[tuple[ChainState, Move]]] = [[] for _ in chains]

    def turn(number: int) -> None:
        chain, made = chains[number], rows[number]
        end = min(len(made) + _TURN, draws)
        while len(made) < end:
            count = min(MOST_MOVES, end - len(made))
            tuning = _tuning(len(made) + np.arange(count), acceptance)
            made += target.moves(chain.point, chain.step_size, orbit, chain.random, tuning)
            chain.point, last = made[-1]
            chain.step_size = float(tuning.step_after(-1, last.step_size, last.acceptance_rate))

    while len(rows[0]) < draws:
        in_threads(turn, range(len(chains)))
        report(len(rows[0]))
    return Stretch(
        np.array([[point.position for point, _ in made] for made in rows]),
        np.array([[point.gradient for point, _ in made] for made in rows]),
        np.array([[move for _, move in made] for made in rows], dtype=float),
    )
