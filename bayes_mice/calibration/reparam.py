"""The change of variables for latent biomass. `docs/latent-states.md` derives it, with its sources.

Let x = m + ε be a log biomass, with the forecast m and the noise ε ~ N(μ, s²). A backward filter approximates
the log likelihood of all observations from that date on by η·ε − B·(m − c)·ε − C·ε² / 2. Then

    ε = g·(μ + s²·(η − B·(m − c))) + √g·s·z,    g = 1 / (1 + s²·C),

and the innovations z are what the sampler moves. They are independent standard normals where the model is
linear and normal. The density of x is exact whatever η, B, C and c are: a poor filter costs only time.
"""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayes_mice.arrays import Array, Float, PerSpecies, Scalar
from bayes_mice.model.dynamics import State
from bayes_mice.model.history import History
from bayes_mice.model.noise import NORMAL
from bayes_mice.model.process_noise import ByState
from bayes_mice.model.record_run import RecordRun, time_last
from bayes_mice.model.trajectory import Trajectory
from bayes_mice.model.transition import Forecast

from .backward_filter import ByStep, Likelihood, Tangent, backward_filter
from .problem import Problem

_EXACT_PRECISION = 1e6
_SMALL_SD = 0.02
_NUDGE = 1e-3
_STEEPEST = 3


class StateReparam(NamedTuple):
    """Where to linearise, learnt from a pilot run.

    path: log biomass less its first expected value.
    slope: how much of a change in log biomass lasts to the next step.
    weights: how far each observation counts, by kind; outliers count less.
    trust: 1 to measure a state from the dynamics' own forecast, and 0 from that under a `Removal`.
    """

    path: Float[Array, "species state_time"]
    slope: Float[Array, "species time"]
    weights: Mapping[str, Float[Array, "... time"]]
    trust: Float[Array, "species 1"]


class Removal(NamedTuple):
    """A known removal's tangent: ln(what is left) = intercept + slope × ln(what was there)."""

    amount: ByState
    intercept: ByState
    slope: ByState
    trust: ByState

    def to_tangent(self, left: PerSpecies) -> PerSpecies:
        """From the true log of what is left."""
        return (1 - self.trust) * (self.intercept + self.slope * jnp.log(jnp.exp(left) + self.amount) - left)


class Linearisation(NamedTuple):
    """For each state: c, the filter's terms, and the removal that leads to it, if the record has any."""

    reference: ByState
    likelihood: Likelihood
    removal: Removal | None


def _trust(history: History, sd: PerSpecies) -> PerSpecies:
    """Known removals make a stock unstable, so that its own forecast turns small innovations into a crash.

    The tangent is safe unless process noise is smaller than the tangent's error.
    """
    if history.removal is None:
        return np.ones(sd.shape)
    removed = (history.removal > 0).sum(axis=0).max(axis=1, keepdims=True) > (
        history.real_dates.sum() - 1
    ) / 2
    return 1.0 - 1.0 * (removed & (sd > _SMALL_SD))


def first_reparam(problem: Problem) -> StateReparam | None:
    """One that knows nothing yet; None where biomass is not latent."""
    if not problem.noisy:
        return None
    species, steps = problem.exact.shape
    weights = {kind: 1.0 * series.measured for kind, series in problem.observed.items()}
    slope = np.full((species, steps), 0.85 ** (1 / problem.model.steps_per_year))
    trust = _trust(problem, np.ones((species, 1)))
    return StateReparam(np.zeros((species, steps + 1)), slope, weights, trust)


def reparam_at(run: RecordRun, trajectory: Trajectory) -> StateReparam:
    """The one that a draw suggests; the mean over a pilot's draws is used."""
    count, sd = len(trajectory.biomass), run.law.sd[-1]

    def log_next(factor: Float[Array, "species"]) -> Array:
        return run.forecasts(
            trajectory.states | {"biomass": trajectory.biomass * factor[:, None]}
        ).log_moments(sd)[0]

    moved = jax.vmap(log_next)(jnp.exp(_NUDGE * jnp.eye(count + 1, count)))
    slope = jnp.diagonal(moved[:-1] - moved[-1:], axis1=0, axis2=1).T / _NUDGE
    weights = {}
    for kind, model in run.history.observations.items():
        residual = trajectory.residuals[kind]
        weight = model.errors.weight(residual)
        weights[kind] = jnp.where(run.history.observed[kind].censored, weight * (residual < 0) / 2, weight)
    path = jnp.log(trajectory.biomass / run.transition.start().state["biomass"])
    return StateReparam(path, jnp.clip(slope, -2, _STEEPEST), weights, _trust(run.history, sd))


def _measurements(
    run: RecordRun, reparam: StateReparam, along: Trajectory
) -> Float[Array, "2 species state_time"]:
    """The precision and the information that each state has from its own observations."""
    history, summed = run.history, jnp.zeros((2, *reparam.path.shape))
    for kind, model in history.observations.items():
        observed = history.observed[kind]
        precision = observed.seen * reparam.weights[kind] / along.scales[kind] ** 2
        if (lasting := along.persistence.get(kind)) is not None:
            # What a run of such errors tells of a level that moves slowly.
            precision *= (1 - lasting) / (1 + lasting)
        if history.any_exact:
            precision = jnp.where(observed.seen & ~model.with_error(history), _EXACT_PRECISION, precision)
        residual = jnp.where(observed.seen, observed.log_value - along.expected[kind], 0.0)
        summed += model.on_biomass(history, jnp.stack([precision, precision * residual]))
    return summed


def _removal(amount: ByStep, left: ByStep, trust: PerSpecies) -> Removal:
    """About the log biomass `left` that the reference path leads to. No removal leads to the first state."""

    def by_state(later: ByStep, first: float = 0.0) -> ByState:
        return jnp.pad(later, ((0, 0), (1, 0)), constant_values=first).T[..., None]

    there = jnp.log(jnp.exp(left) + amount)
    slope = jnp.exp(jnp.minimum(there - left, np.log(_STEEPEST)))
    trusted = by_state(jnp.broadcast_to(trust, left.shape), first=1.0)
    return Removal(by_state(amount), by_state(left - slope * there), by_state(slope), trusted)


def _linearised(run: RecordRun, reparam: StateReparam) -> Linearisation:
    """The model, species by species, about the path of `reparam`."""
    first = run.transition.start().state
    reference = jnp.log(first["biomass"]) + reparam.path
    states: State = {"biomass": jnp.exp(reference)}
    if len(first) > 1:
        path = states["biomass"].T[..., None]
        states = run.scan(lambda _, __, biomass: (None, biomass, None), path, None)[0] | states
    precision, information = _measurements(run, reparam, run.expectations(states))
    # Move the path to the level that the observations imply, so that it follows the catchabilities.
    shift = information.sum(axis=1, keepdims=True) / (precision.sum(axis=1, keepdims=True) + 1)
    reference = reference + shift
    information = information - precision * shift

    def forecast(levels: Float[Array, "species state_time"]) -> tuple[Array, Array]:
        return run.forecasts(states | {"biomass": jnp.exp(levels)}).log_moments(run.law.sd[-1])

    (mean, sd), slope, removal = forecast(reference), reparam.slope, None
    if run.inputs.removal is not None:
        # Under removals the slope turns on the size of the stock, so no one slope suits every draw.
        own = jnp.clip((forecast(reference + _NUDGE)[0] - mean) / _NUDGE, -2, _STEEPEST)
        slope = reparam.trust * slope + (1 - reparam.trust) * own
        removal = _removal(time_last(run.inputs.removal).sum(axis=1), mean, reparam.trust)
    shared = jnp.zeros(()) if run.law.shared is None else time_last(run.law.shared[1:])
    tangent = Tangent(slope, mean - reference[:, 1:], sd**2, shared)
    likelihood = backward_filter(jnp.stack([precision, information]), tangent, run.law.persistence)
    return Linearisation(
        reference.T[..., None], Likelihood(*(term.T[..., None] for term in likelihood)), removal
    )


def reparameterised(
    run: RecordRun, reparam: StateReparam
) -> tuple[State, Scalar, Float[Array, "species time"]]:
    """The states; the log density of the latent ones, less that of z; and that of each exact biomass."""
    law, innovation = run.law, run.values["innovation"]
    linear, exact = _linearised(run, reparam), run.history.exact_log_biomass
    dated_sd = None if law.persistence is None else law.sd

    def arrive(last: tuple, forecast: Forecast, dated: tuple) -> tuple[tuple, PerSpecies, Array | Forecast]:
        z, now, exact, own_sd, shared = dated
        mean, sd = forecast.log_moments(law.sd[0] if own_sd is None else own_sd)
        to_tangent = 0.0 if now.removal is None else now.removal.to_tangent(mean)
        information, coupling, precision = now.likelihood
        centre = sd**2 * (information - coupling * (mean + to_tangent - now.reference))
        if law.persistence is not None:
            centre += law.persistence * last[0]
        if shared is not None:
            centre += shared
        gain = 1 / (1 + sd**2 * precision)
        noise = gain * centre + jnp.sqrt(gain) * sd * z
        if exact is not None:
            noise = jnp.where(exact[0], exact[1] - mean - to_tangent, noise)
        level = mean + to_tangent + noise
        memory = (noise,) if last else ()
        return memory, jnp.exp(level), to_tangent + noise if forecast.owed is None else forecast

    memory: tuple = () if law.persistence is None else (jnp.zeros(law.sd.shape[1:]),)
    states, kept = run.scan(arrive, (innovation, linear, exact, dated_sd, law.shared), memory)
    # The true noise, in the sds of its own part, and its derivative by x.
    sd = own_sd = time_last(law.sd)
    noise_by_x = 1 / own_sd
    if isinstance(kept, Forecast):
        assert kept.owed is not None
        noise_by_x = states["biomass"] / (states["biomass"] + kept.owed) / own_sd
        sd = kept.log_moments(own_sd)[1]
        kept = kept.noise(states["biomass"])
    noise = (kept - law.expected(kept)) / own_sd
    x_by_z = sd / jnp.sqrt(1 + sd**2 * time_last(linear.likelihood.precision))
    of_latent = 0.5 * (time_last(innovation) ** 2 - noise**2) + jnp.log(noise_by_x * x_by_z)
    of_latent = jnp.where(run.history.real_dates[None], of_latent, 0.0)
    if exact is None:
        return states, of_latent.sum(), jnp.zeros(run.history.exact.shape)
    of_exact = jnp.where(run.history.exact, (NORMAL.log_density(noise) + jnp.log(noise_by_x))[:, :-1], 0.0)
    return states, jnp.where(time_last(exact[0]), 0.0, of_latent).sum(), of_exact
