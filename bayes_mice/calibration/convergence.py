"""The verdict on whether chains have converged."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayes_mice.wording import counted, listed

from .mixing import mixing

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
