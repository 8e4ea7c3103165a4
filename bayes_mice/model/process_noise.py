"""Process noise: lognormal, perhaps persistent, and perhaps shared between species.

    ε(t) = ρ·ε(t − 1) + s·√(1 − ρ²)·(√c·f(t) + √(1 − c)·e(t))

f is common to all species and e is each one's own; both are standard normal. The first ε has the sd s.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bayes_mice.arrays import Array, Arrays, Float, PerSpecies
from bayes_mice.deferred import jax, jnp
from bayes_mice.errors import InputError

from .dynamics import Values
from .noise import Noise, carried_on
from .past import Past
from .priors import Prior
from .process import Draw, Drivers, Process, deviations
from .variables import Parameter, Setting

PROCESS_NOISE = Noise("process", ("species",), 0.15, "process noise over a year", "noise")
# Noise that persists adds up over the years, so less of it explains a record.
_PERSISTENT_NOISE = replace(PROCESS_NOISE, median=0.12, sigma=0.4)
LAST_NOISE = "last_process_noise"
ByState = Float[Array, "#state_time species 1"]


class NoiseLaw(NamedTuple):
    """The noise over the record: `ε(t) = persistence·ε(t − 1) + shared(t) + sd(t)·e(t)`. None is 0."""

    sd: ByState
    persistence: PerSpecies | None
    shared: ByState | None

    def noise(self, innovation: ByState) -> ByState:
        """ε, given each species' own e."""
        fresh = self.sd * innovation if self.shared is None else self.sd * innovation + self.shared
        if (persistence := self.persistence) is None:
            return fresh
        return jax.lax.scan(lambda last, new: (persistence * last + new,) * 2, 0 * fresh[0], fresh)[1]

    def expected(
        self, noise: Float[Array, "species state_time"]
    ) -> Float[Array, "species state_time"] | float:
        """The mean of each ε, given the one before and what the species share."""
        shared = 0.0 if self.shared is None else self.shared[..., 0].T
        if self.persistence is None:
            return shared
        return self.persistence * jnp.pad(noise[:, :-1], ((0, 0), (1, 0))) + shared


@dataclass(frozen=True)
class ProcessNoise(Process):
    """Noise on each biomass. In the record, the biomass is then a latent state."""

    present: bool
    steps_per_year: int
    autocorrelated: bool = False
    shared: bool = False
    names = (*PROCESS_NOISE.names, "process_autocorrelation", "process_correlation")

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
        if self.shared:
            if len(setting.species) < 2:
                raise InputError("process.shared: noise can be shared only between two or more species")
            declared["process_correlation"] = share(
                (), 1.5, 4.0, "correlation of process noise between species"
            )
            declared["shared_noise"] = deviations("state_time")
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
        if not self.shared:
            return NoiseLaw(sd, persistence, None)
        share = values["process_correlation"][None, None]
        return NoiseLaw(
            sd * jnp.sqrt(1 - share), persistence, sd * jnp.sqrt(share) * values["shared_noise"][:, None]
        )

    def future(self, drivers: Drivers, values: Values, state: Arrays, draw: Draw) -> Drivers:
        sd, persistence = self.a_step(PROCESS_NOISE.sd(values), values)
        if not sd.any():
            return drivers
        fresh = draw("process", (len(sd),), False)
        if self.shared:
            share = values["process_correlation"]
            fresh = np.sqrt(1 - share) * fresh + np.sqrt(share) * draw("shared process", (1,), False)
        noise = np.asarray(sd * fresh)
        if persistence is not None:
            noise = carried_on(noise, persistence, state[LAST_NOISE])
        return drivers._replace(noise=np.exp(noise))
