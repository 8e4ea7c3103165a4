"""Pareto-smoothed importance sampling (Vehtari et al. 2024), with the tail fit of Zhang and Stephens (2009).

ArviZ has the same, but importing it takes longer than a small fit does. A test holds this to ArviZ.
"""

import numpy as np
from scipy import special

from bayes_mice.arrays import Float

_FEWEST_IN_TAIL = 5
# The prior on k is worth this many draws at 0.5.
_PRIOR_DRAWS = 10


def _pareto_fit(excess: Float[np.ndarray, "tail"]) -> tuple[float, float]:
    """The shape k and the scale of a generalised Pareto distribution, from rising values."""
    count, points = excess.size, 30 + int(excess.size**0.5)
    quartile = excess[int(count / 4 + 0.5) - 1]
    rates = 1 / excess[-1] + (1 - np.sqrt(points / (np.arange(points) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-rates[:, None] * excess).mean(axis=1)
    rate = special.softmax(count * (np.log(-rates / shapes) - shapes - 1)) @ rates
    shape = np.log1p(-rate * excess).mean()
    return (count * shape + _PRIOR_DRAWS / 2) / (count + _PRIOR_DRAWS), -shape / rate


def smoothed(log_ratios: Float[np.ndarray, "draw"]) -> tuple[Float[np.ndarray, "draw"], float]:
    """Log weights that sum to 1, and Pareto k; ∞ where the tail is too short to fit."""
    logs, order = log_ratios - log_ratios.max(), np.argsort(log_ratios)
    longest = int(np.ceil(min(logs.size / 5, 3 * logs.size**0.5)))
    cut = max(logs[order[-longest - 1]], np.log(np.finfo(float).tiny))
    tail, shape = order[logs[order] > cut], np.inf
    if tail.size >= _FEWEST_IN_TAIL:
        with np.errstate(all="ignore"):
            shape, scale = _pareto_fit(np.exp(logs[tail]) - np.exp(cut))
            left = np.log1p(-(np.arange(tail.size) + 0.5) / tail.size)
            if np.isfinite(shape):
                logs[tail] = np.minimum(
                    np.log(-scale * left * special.exprel(-shape * left) + np.exp(cut)), 0.0
                )
    return logs - special.logsumexp(logs), float(shape)
