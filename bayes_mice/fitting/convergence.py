"""R-hat, effective sample sizes, and the verdict on whether chains have converged.

They are ArviZ's figures, to which a test holds them, computed for many quantities at once.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from bayes_mice._util.arrays import Float
from bayes_mice._util.runtime import in_threads
from bayes_mice._util.wording import counted, listed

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


LARGEST_RHAT = 1.01
LEAST_ESS = 400
LARGEST_DIVERGENT_SHARE = 0.002


@dataclass(frozen=True)
class Verdict:
    """Whether a fit converged. `faults` names what did not, and what to try."""

    converged: bool
    max_rhat: float
    min_ess_bulk: float
    min_ess_tail: float
    divergences: int
    draws: int
    faults: tuple[str, ...] = ()

    @property
    def grounds(self) -> str:
        """The figures behind the verdict, and then any faults."""
        figures = (
            f"R-hat ≤ {self.max_rhat:.3f}, ESS ≥ {min(self.min_ess_bulk, self.min_ess_tail):.0f}, "
            f"{counted(self.divergences, 'divergence')} in {self.draws} draws"
        )
        return figures if self.converged else " ".join([f"{figures}.", *self.faults])

    def __str__(self) -> str:
        return f"{'converged' if self.converged else 'NOT converged'}: {self.grounds}"


def _worst(names: Sequence[str], badness: np.ndarray, bad: np.ndarray, shown: np.ndarray, form: str) -> str:
    order = [at for at in np.argsort(-badness) if bad[at]]
    return listed((f"{names[at]} ({shown[at]:{form}})" for at in order), 4)


def _odd_chain(draws: np.ndarray) -> int | None:
    """The one chain without which these quantities agree, if there is one."""
    if len(draws) < 3:
        return None
    without = [mixing(np.delete(draws, chain, axis=0)).rhat.max() - 1 for chain in range(len(draws))]
    best, second = np.sort(without)[:2]
    return int(np.argmin(without)) if best < second / 4 else None


def judge(draws: np.ndarray, names: Sequence[str], diverging: np.ndarray) -> Verdict:
    """The verdict on draws (chain, draw, quantity) and their divergences (chain, draw)."""
    rhat, bulk, tail = mixing(draws)
    ess, faults = np.minimum(bulk, tail), []
    if (rhat > LARGEST_RHAT).any():
        odd = _odd_chain(draws[..., np.argsort(-rhat)[:8]]) if rhat.max() > 1.05 else None
        faults.append(
            f"The chains disagree (R-hat) on {_worst(names, rhat, rhat > LARGEST_RHAT, rhat, '.3f')}."
            + (
                ""
                if odd is None
                else f" Chain {odd} stands apart: it is stuck, or has found a second explanation of the data."
            )
        )
    if (ess < LEAST_ESS).any():
        faults.append(f"Too few effective draws for {_worst(names, -ess, ess < LEAST_ESS, ess, '.0f')}.")
    if faults:
        faults.append(
            "Raise `budget` under [calibration], or give those parameters tighter priors or fixed values."
        )
    if diverging.mean() > LARGEST_DIVERGENT_SHARE:
        flat = draws.reshape(diverging.size, -1)
        shift = np.abs(np.median(flat[diverging.ravel()], axis=0) - np.median(flat, axis=0)) / (
            flat.std(axis=0) + 1e-300
        )
        where = ", ".join(names[at] for at in np.argsort(-shift)[:3])
        faults.append(
            f"{diverging.mean():.1%} of draws diverged, most in chain {diverging.sum(axis=1).argmax()}, "
            f"and at extreme values of {where}: try priors that rule those out, or a simpler model."
        )
    return Verdict(
        not faults,
        float(rhat.max()),
        float(bulk.min()),
        float(tail.min()),
        int(diverging.sum()),
        diverging.size,
        tuple(faults),
    )
