"""Process noise: lognormal, perhaps persistent, and perhaps correlated between species.

    ε(t) = ρ·ε(t − 1) + s·√(1 − ρ²)·e(t),    e(t) ~ N(0, c + (1 − c)·P)

c is the part that all species share, and P holds the correlations of either sign in the rest. The first ε has
the sd s.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayes_mice._util.arrays import Array, Arrays, Float, PerSpecies
from bayes_mice._util.errors import InputError

from .history import Past
from .noise import Noise, carried_on
from .priors import Prior
from .process import Draw, Drivers, Process
from .variables import Parameter, Setting, Values

PROCESS_NOISE = Noise("process", ("species",), 0.15, "process noise over a year", "noise")
# Noise that persists adds up over the years, so less of it explains a record.
_PERSISTENT_NOISE = replace(PROCESS_NOISE, median=0.12, sigma=0.4)
LAST_NOISE = "last_process_noise"
PAIRS = "pair_correlation"
ByDate = Float[Array, "species state_time"]
ByState = Float[Array, "#state_time species 1"]


class NoiseLaw(NamedTuple):
    """The noise over the record: `ε(t) = persistence·ε(t − 1) + sd(t)·(root @ z(t))`, z standard normal.

    root: the Cholesky factor of the correlations. It and the persistence are None where they do nothing.
    """

    sd: ByState
    persistence: PerSpecies | None
    root: Float[Array, "species species"] | None

    def noise(self, innovation: ByState) -> ByState:
        """ε, given z."""
        fresh = self.sd * (innovation if self.root is None else (innovation[..., 0] @ self.root.T)[..., None])
        if (persistence := self.persistence) is None:
            return fresh
        return jax.lax.scan(lambda last, new: (persistence * last + new,) * 2, 0 * fresh[0], fresh)[1]

    def expected(self, noise: ByDate) -> ByDate | float:
        """The mean of each ε, given the one before."""
        return (
            0.0 if self.persistence is None else self.persistence * jnp.pad(noise[:, :-1], ((0, 0), (1, 0)))
        )

    def innovation(self, noise: ByDate) -> tuple[ByDate, Float[Array, "species #state_time"]]:
        """z, given ε; and the derivative of each by its own ε."""
        sd = self.sd[..., 0].T
        scaled = (noise - self.expected(noise)) / sd
        if self.root is None:
            return scaled, 1 / sd
        return jax.scipy.linalg.solve_triangular(self.root, scaled, lower=True), 1 / (
            sd * jnp.diag(self.root)[:, None]
        )


def correlation_root(partial: Float[Array, "species species #case"]) -> Float[Array, "species species #case"]:
    """The Cholesky factor, from partial correlations below the diagonal (Lewandowski et al. 2009)."""
    count = len(partial)
    left = jnp.einsum("ikc,kj->ijc", jnp.log1p(-(partial**2)), np.triu(np.ones((count, count)), 1))
    return (partial + np.eye(count)[..., None]) * jnp.exp(left / 2)


@dataclass(frozen=True)
class ProcessNoise(Process):
    """Noise on each biomass. In the record, the biomass is then a latent state."""

    present: bool
    steps_per_year: int
    autocorrelated: bool = False
    shared: bool = False
    paired: bool = False
    names = (*PROCESS_NOISE.names, "process_autocorrelation", "process_correlation", PAIRS)

    def parameters(self, setting: Setting, past: Past) -> dict[str, Parameter]:
        def share(dims: tuple[str, ...], alpha: float, beta: float, meaning: str) -> Parameter:
            prior = Prior("beta", alpha=alpha, beta=beta)
            return Parameter(dims, prior, 0.0, meaning=meaning, lower=0, upper=0.99, role="noise")

        declared = (_PERSISTENT_NOISE if self.autocorrelated else PROCESS_NOISE).parameters(
            setting, self.present
        )
        if self.autocorrelated:
            meaning = "correlation of process noise with that of a year before"
            declared["process_autocorrelation"] = share(("species",), 2.4, 2.4, meaning)
        if (count := len(setting.species)) < 2 and (self.shared or self.paired):
            raise InputError("process: noise can be shared or paired only between two or more species")
        if self.paired:
            # Many pairs, each loosely held, would add up to strong correlations.
            prior = Prior("normal", mean=0.0, sd=min(0.3, 0.6 / count**0.5))
            meaning, below = (
                "partial correlation of the noise that is not shared",
                np.tri(count, k=-1, dtype=bool),
            )
            declared[PAIRS] = Parameter(
                ("species", "other_species"), prior, 0.0, "", meaning, below, -0.95, 0.95, role="noise"
            )
        if self.shared:
            declared["process_correlation"] = share(
                (), 1.5, 4.0, "correlation of process noise between species"
            )
        return declared

    def state_dims(self, dims: dict[str, tuple[str, ...]]) -> dict[str, tuple[str, ...]]:
        return {LAST_NOISE: ("species",)} if self.autocorrelated else {}

    def start(self, values: Values) -> Arrays:
        return {LAST_NOISE: 0 * PROCESS_NOISE.sd(values)} if self.autocorrelated else {}

    def a_step(self, sd: PerSpecies, values: Values) -> tuple[PerSpecies, PerSpecies | None]:
        """s and ρ, such that the noise of a year's steps together has this sd."""
        steps = self.steps_per_year
        if not self.autocorrelated:
            return sd / steps**0.5, None
        persistence = values["process_autocorrelation"] ** (1 / steps)
        pairs = sum((steps - lag) * persistence**lag for lag in range(1, steps))
        return sd / (steps + 2 * pairs) ** 0.5, persistence

    def law(self, values: Values, dates: int) -> NoiseLaw:
        """The noise of `dates` states. Its sd is kept above 0, since the density divides by it."""
        stationary, persistence = self.a_step(jnp.maximum(PROCESS_NOISE.sd(values), 1e-6), values)
        sd = stationary[None]
        if persistence is not None:
            later = np.arange(dates)[:, None, None] > 0
            sd = sd * jnp.sqrt(1 - later * persistence[None] ** 2)
        root = correlation_root(values[PAIRS])[..., 0] if self.paired else None
        if self.shared:
            share = values["process_correlation"][0]
            root = jnp.linalg.cholesky(
                share + (1 - share) * (jnp.eye(sd.shape[1]) if root is None else root @ root.T)
            )
        return NoiseLaw(sd, persistence, root)

    def future(self, drivers: Drivers, values: Values, state: Arrays, draw: Draw) -> Drivers:
        sd, persistence = self.a_step(PROCESS_NOISE.sd(values), values)
        if not sd.any():
            return drivers
        fresh = draw("process", (len(sd),), False)
        if self.paired:
            fresh = np.einsum("ijc,tjc->tic", np.asarray(correlation_root(values[PAIRS])), fresh)
        if self.shared:
            share = values["process_correlation"]
            fresh = np.sqrt(1 - share) * fresh + np.sqrt(share) * draw("shared process", (1,), False)
        noise = np.asarray(sd * fresh)
        if persistence is not None:
            noise = carried_on(noise, persistence, state[LAST_NOISE])
        return drivers._replace(noise=np.exp(noise))
