"""Observation models: what each table is expected to hold, and the density of its log errors."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from bayes_mice._util.arrays import Array, Bool, Float, Int, PerSpecies

from .algebra import total
from .behaviour import ILLEGAL_EFFORT_NOISE
from .history import History, Observed, OverTime, Past, Trajectory, geometric_mean
from .noise import NORMAL, Noise, NormalErrors
from .priors import Prior
from .process import AUTOCORRELATION, CATCH_NOISE, TOTAL_CATCH_NOISE
from .variables import BIOMASS, Parameter, Setting, Values, scale_parameter

OnBiomass = Float[Array, "2 species state_time"]
# Keeps the logarithm of an expected 0 finite.
TINY = 1e-150


def observe(values: np.ndarray, cv: np.ndarray | None = None) -> Observed:
    """A table (time, its axes) as the likelihood takes it. NaN is missing."""
    values, variance = np.moveaxis(values, 0, -1), None
    positive = values > 0
    limit = np.where(positive, values, np.inf).min(axis=-1, keepdims=True, initial=np.inf) / 2
    censored = (values == 0) & np.isfinite(limit)
    level = np.where(positive, values, np.where(censored, limit, 1.0))
    if cv is not None:
        # An observation without its cv gets the mean of its series.
        stated = np.log1p(np.nan_to_num(cv) ** 2)
        usual = stated.sum(axis=0) / np.maximum(np.isfinite(cv).sum(axis=0), 1)
        variance = np.moveaxis(np.where(np.isfinite(cv), stated, usual), 0, -1)
    zeros = np.flatnonzero(censored)
    padded = np.pad(zeros, (0, -zeros.size % 16), mode="edge") if zeros.size else zeros
    return Observed(np.log(level), positive | censored, censored, variance, padded)


def log_surveyed(
    biomass: PerSpecies,
    observables: Mapping[str, PerSpecies],
    observed: Sequence[str],
    species: Int[Array, "series"],
) -> Float[Array, "series case"]:
    """The log of what each survey measures, in the record or the futures. observed: each one's name."""
    levels, names = {BIOMASS: biomass, **observables}, sorted(set(observed) | {BIOMASS})
    if len(names) == 1:
        return jnp.log(biomass)[species]
    logs = jnp.log(jnp.stack([levels[name] for name in names]) + TINY)
    return logs[np.searchsorted(names, observed), species]


@dataclass(frozen=True)
class ObservationModel:
    """Subclass this, give its `noise`, and write `expected`. A log observation is `expected + scale·error`.

    noise: names this kind of observation, and has its axes. names: its other parameters.
    headers: those of the label columns in its own table, if not the names of its axes.
    flows: those of the dynamics that it reads. spans_steps: whether one observation depends on many steps.
    """

    errors: NormalErrors = NORMAL

    group: ClassVar[str] = "observations"
    kind: ClassVar[str]
    noise: ClassVar[Noise]
    names: ClassVar[tuple[str, ...]] = ()
    headers: ClassVar[tuple[str, ...]] = ()
    flows: ClassVar[tuple[str, ...]] = ()
    spans_steps: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        cls.kind = cls.noise.name

    def observed(self, past: Past) -> Observed:
        """What the record holds of this kind: by default, its own table."""
        return observe(*past.own[self.kind])

    def expected(self, history: History, values: Values, run: Trajectory) -> OverTime:
        """The log of each expected value. `values` holds the derived quantities too."""
        raise NotImplementedError

    def parameters(self, setting: Setting, past: Past) -> dict[str, Parameter]:
        return self.noise.parameters(setting, np.asarray(self.observed(past).seen).any(axis=-1))

    def on_biomass(self, history: History, terms: Float[Array, "2 *axes time"]) -> OnBiomass | float:
        """Terms of its observations, summed onto the log biomass that each measures, for the sampler."""
        return 0.0

    def species_of(self, history: History) -> Int[np.ndarray, "*axes"] | None:
        """The species whose biomass each series measures; None where it is no single one."""
        if self.noise.dims[0] != "species":
            return None
        return np.indices(history.observed[self.kind].seen.shape[:-1])[0]

    def with_error(self, history: History) -> Bool[Array, "*axes time"]:
        """Mask of the observations that have an error."""
        return history.observed[self.kind].seen

    def scale(self, history: History, values: Values) -> Float[Array, "*axes #time"]:
        """The scale of the log errors; 1 where the study gives it none."""
        sd, tabled = self.noise.sd(values), history.observed[self.kind].variance
        if tabled is None:
            return jnp.where(sd > 0, sd, 1.0)
        variance = sd**2 + tabled
        return jnp.sqrt(jnp.where(variance > 0, variance, 1.0))

    def persistence(self, history: History, values: Values) -> OverTime | None:
        """How much of the error before lasts into each; None where errors are independent."""
        return None

    def log_likelihood(self, history: History, run: Trajectory) -> tuple[OverTime, OverTime]:
        """The log density of each log observation, and its standardised residual; 0 where missing.

        Where errors persist, both are given the observation before.
        """
        kind, counted = self.kind, self.with_error(history)
        observed, scale = history.observed[kind], run.scales[kind]
        error = jnp.where(counted, observed.log_value - run.expected[kind], 0.0)
        if (lasting := run.persistence.get(kind)) is not None:
            error, scale = error - lasting * _before(error), scale * jnp.sqrt(1 - lasting**2)
        residual = error / scale
        density = self.errors.log_density(residual) - jnp.log(scale)
        terms = jnp.where(counted & ~observed.censored, density, 0.0)
        if (at := observed.censored_at).size:
            below = self.errors.log_cdf(residual.ravel()[at])
            counts = (counted & observed.censored).ravel()[at] & (jnp.diff(at, prepend=-1) > 0)
            terms = terms.ravel().at[at].add(jnp.where(counts, below, 0.0)).reshape(terms.shape)
        return terms, residual

    def replicate(self, history: History, run: Trajectory, errors: Array, last: Array | float = 0.0) -> Array:
        """Log observations of a trajectory, given errors of scale 1. They may have a first axis of draws.

        last: the error before the first step.
        """
        kind = self.kind
        errors = self.with_error(history) * run.scales[kind] * errors
        if (lasting := run.persistence.get(kind)) is not None:
            steps = jnp.moveaxis(jnp.stack([lasting, errors * jnp.sqrt(1 - lasting**2)]), -1, 0)
            first = last + jnp.zeros(errors.shape[:-1])
            later = jax.lax.scan(lambda error, now: (now[0] * error + now[1],) * 2, first, steps)[1]
            errors = jnp.moveaxis(later, 0, -1)
        return run.expected[kind] + errors


def _before(series: OverTime) -> OverTime:
    """Each step's value of the step before, with 0 at the first."""
    return jnp.concatenate([jnp.zeros_like(series[..., :1]), series[..., :-1]], axis=-1)


def _from_step(terms: Float[Array, "2 species time"], later: int = 0) -> OnBiomass:
    """Terms on the biomass at the start of their step, or of the next."""
    return jnp.pad(terms, ((0, 0), (0, 0), (later, 1 - later)))


class CatchObservation(ObservationModel):
    """The catch that effort predicts."""

    noise = CATCH_NOISE

    def observed(self, past: Past) -> Observed:
        return observe(np.where(past.predicted, past.catch, np.nan))

    def expected(self, history: History, values: Values, run: Trajectory) -> OverTime:
        return jnp.log(run.catch)

    def persistence(self, history: History, values: Values) -> OverTime | None:
        if AUTOCORRELATION not in values:
            return None
        # After a gap or a zero, the error starts afresh.
        observed = history.observed["catch"]
        return values[AUTOCORRELATION] * (observed.seen & _before(observed.measured))

    def on_biomass(self, history: History, terms: Array) -> OnBiomass:
        return _from_step(total(terms, 2))


class TotalCatchObservation(ObservationModel):
    """A fleet's catch of all species together."""

    noise = TOTAL_CATCH_NOISE

    def observed(self, past: Past) -> Observed:
        return observe(np.where(past.effort != 0, past.total_catch, np.nan))

    def expected(self, history: History, values: Values, run: Trajectory) -> OverTime:
        return jnp.log(total(run.catch))


@dataclass(frozen=True)
class IndexObservation(ObservationModel):
    """A survey or a catch per effort: `ln I = ln index_q + (1 − τ)·ln X(t) + τ·ln X(t + 1)`.

    τ is the part of the step that had passed. observables: the name of each series' X; empty for the biomass.
    """

    observables: tuple[str, ...] = ()

    noise = Noise("index", ("series",), 0.25, "the index error, beyond its cv")
    names = ("index_q",)

    def observed(self, past: Past) -> Observed:
        return observe(past.index, past.index_cv)

    def parameters(self, setting: Setting, past: Past) -> dict[str, Parameter]:
        scale = scale_parameter(setting.declared)
        typical = 2 * geometric_mean(past.index) / (1 if scale else setting.biomass[past.series_species])
        prior = Prior("lognormal", median=typical, sigma=1.5, times=scale)
        q = Parameter(("series",), prior, 1.0, meaning="index for a unit of biomass", lower=0, role="survey")
        return {"index_q": q} | super().parameters(setting, past)

    def expected(self, history: History, values: Values, run: Trajectory) -> OverTime:
        surveyed = log_surveyed(run.biomass, run.observables, self.observables, history.series_species)
        expected = jnp.log(values["index_q"]) + surveyed[:, :-1]
        if "index_q_change" in run.process_states:
            expected += run.process_states["index_q_change"][:, :-1]
        timing = history.index_timing
        return expected if timing is None else expected + timing * jnp.diff(surveyed, axis=1)

    def species_of(self, history: History) -> np.ndarray:
        return np.asarray(history.series_species)

    def on_biomass(self, history: History, terms: Array) -> OnBiomass:
        owners = 1.0 * (jnp.arange(len(history.exact))[:, None] == history.series_species[None])
        if history.index_timing is None:
            return _from_step(owners @ terms)
        passed = history.index_timing[None]
        return _from_step(owners @ (terms * (1 - passed))) + _from_step(owners @ (terms * passed), 1)


class BiomassObservation(ObservationModel):
    """An estimate of the biomass itself. One that has no error pins the state."""

    noise = Noise("biomass", ("species",), 0.15, "the biomass error, beyond its cv")

    def observed(self, past: Past) -> Observed:
        return observe(past.biomass, past.biomass_cv)

    def expected(self, history: History, values: Values, run: Trajectory) -> OverTime:
        return jnp.log(run.biomass)[:, :-1]

    def on_biomass(self, history: History, terms: Array) -> OnBiomass:
        return _from_step(terms)

    def with_error(self, history: History) -> Array:
        return super().with_error(history) & ~history.exact


class IllegalEffortObservation(ObservationModel):
    """Estimates of illegal effort. The same scatter fills the steps that have none."""

    noise = ILLEGAL_EFFORT_NOISE

    def observed(self, past: Past) -> Observed:
        return observe(np.where(past.illegal & (past.effort > 0), past.effort, np.nan))

    def parameters(self, setting: Setting, past: Past) -> dict[str, Parameter]:
        return self.noise.parameters(setting, past.illegal & bool(past.time.size))

    def expected(self, history: History, values: Values, run: Trajectory) -> OverTime:
        return jnp.log(run.process_states["illegal_level"][..., :-1] + TINY)
