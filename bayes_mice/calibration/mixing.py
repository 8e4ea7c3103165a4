"""Rank-normalised R-hat and effective sample sizes (Vehtari et al. 2021).

They are ArviZ's figures, to which a test holds them, computed for many quantities at once.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, special

from bayes_mice.arrays import Float
from bayes_mice.runtime import in_threads

Halves = Float[np.ndarray, "quantity half_chain draw"]
PerQuantity = Float[np.ndarray, "quantity"]
_TOGETHER = 32


class Mixing(NamedTuple):
    """One figure for each quantity. R-hat is infinite where no chain moves."""

    rhat: PerQuantity
    ess_bulk: PerQuantity
    ess_tail: PerQuantity


def _normal_scores(halves: Halves) -> Halves:
    """The normal quantiles of the draws' ranks. Equal draws share their mean rank."""
    rows = halves.reshape(len(halves), -1)
    order, count = np.argsort(rows, axis=1), rows.shape[1]
    ordered, places = np.take_along_axis(rows, order, axis=1), np.arange(count)
    rises = np.ones((len(rows), count + 1), bool)
    rises[:, 1:-1] = ordered[:, 1:] != ordered[:, :-1]
    first = np.maximum.accumulate(np.where(rises[:, :-1], places, 0), axis=1)
    last = np.minimum.accumulate(np.where(rises[:, 1:], places, count)[:, ::-1], axis=1)[:, ::-1]
    ranks = 1 + np.arange(2 * count - 1) / 2
    scores = np.empty(rows.shape)
    np.put_along_axis(scores, order, special.ndtri((ranks - 3 / 8) / (count + 1 / 4))[first + last], axis=1)
    return scores.reshape(halves.shape)


def _variances(halves: Halves) -> tuple[PerQuantity, PerQuantity]:
    """Within the chains, and of the posterior as they jointly estimate it."""
    length, within = halves.shape[2], halves.var(axis=2, ddof=1).mean(axis=1)
    return within, within * (length - 1) / length + halves.mean(axis=2).var(axis=1, ddof=1)


def _rhat(halves: Halves) -> PerQuantity:
    """NaN where all draws are equal."""
    within, pooled = _variances(halves)
    return np.where(np.ptp(halves, axis=(1, 2)) > 0, np.sqrt(pooled / within), np.nan)


def _effective_size(halves: Halves) -> PerQuantity:
    """By Geyer's sums of pairs of autocorrelations, which are taken while they are positive and falling."""
    _, chains, length = halves.shape
    padded = fft.next_fast_len(2 * length, real=True)
    spectrum = fft.rfft(halves - halves.mean(axis=2, keepdims=True), padded)
    covariance = fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=1), padded) / length
    within, pooled = _variances(halves)
    lags = 2 * max((length - 1) // 2, 1)
    correlation = 1 - (within[:, None] - covariance[:, :lags]) / pooled[:, None]
    correlation[:, 0] = 1
    pairs = correlation[:, ::2] + correlation[:, 1::2]
    taken = np.logical_and.accumulate(pairs[:, :-1] > 0, axis=1)
    summed = np.sum(np.minimum.accumulate(pairs[:, :-1], axis=1), axis=1, where=taken)
    ending = np.arange(len(pairs)), taken.sum(axis=1)
    after = correlation[:, ::2][ending]
    time = 2 * summed - 1 + np.where((after > 0) | (pairs[ending] >= 0), after, 0.0)
    # Strongly antithetic draws can make that time negative or tiny; it has a floor, as in Stan.
    size = chains * length
    return np.where(np.ptp(halves, axis=(1, 2)) > 0, size / np.maximum(time, 1 / np.log10(size)), size)


def _mixing(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[1] // 2
    halves = np.moveaxis(np.concatenate([draws[:, :half], draws[:, -half:]]), -1, 0).astype(float, order="C")
    tails = np.quantile(draws, [0.05, 0.95], axis=(0, 1))[..., None, None]
    scores = _normal_scores(halves)
    with np.errstate(all="ignore"):
        folded = np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True))
        rhat = np.fmax(_rhat(scores), _rhat(_normal_scores(folded)))
        tail = np.minimum(*(_effective_size(1.0 * (halves <= end)) for end in tails))
        bulk = _effective_size(scores)
    sound = np.isfinite(halves).all(axis=(1, 2)) & ~np.isnan(rhat)
    return np.where(sound, [rhat, bulk, tail], [[np.inf], [0.0], [0.0]])


def mixing(draws: Float[np.ndarray, "chain draw quantity"]) -> Mixing:
    """The diagnostics of draws."""
    firsts = range(0, draws.shape[-1], _TOGETHER)
    parts = in_threads(lambda first: _mixing(draws[..., first : first + _TOGETHER]), firsts)
    return Mixing(*np.concatenate(parts, axis=1))
