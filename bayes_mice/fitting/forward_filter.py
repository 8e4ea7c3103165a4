"""Each observation of the record predicted from the earlier ones, at one draw of the parameters.

Student-t errors and zeros leave a belief that is not normal. It is replaced by the normal one of the same
mean and covariance (assumed density filtering), so that an outlier moves it little.

This is an extended Kalman filter on the model's own transition and observation models, linearised about the
draw's fitted path. In step t it holds three things, each as its departure from that path:

- the states at the start of the step, with biomass in logs;
- the process noise that ends the step, so that noise can persist and an index can lie within the step;
- every deviation of the record (shocks, drifts and gaps), in prior sds.

Where errors persist it also holds each series' error of the step before.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special

from bayes_mice._util.arrays import Array, Arrays, Bool, Float
from bayes_mice.model.noise import NORMAL
from bayes_mice.model.record_run import RecordRun
from bayes_mice.model.transition import Forecast
from bayes_mice.model.variables import State, Values

from .problem import Problem
from .space import Site

_Parts = Float[Array, "component"]


class Belief(NamedTuple):
    """A normal distribution of all that is hidden."""

    mean: Float[Array, "hidden"]
    covariance: Float[Array, "hidden hidden"]


class LinearStep(NamedTuple):
    """The first hidden entries become `offset + slope @ hidden`, plus noise. The rest stay."""

    offset: Float[Array, "*time moved"]
    slope: Float[Array, "*time moved hidden"]
    covariance: Float[Array, "*time moved moved"]


class Measurement(NamedTuple):
    """`value = offset + slope @ hidden + error`; or, if `censored`, something below `value`.

    variances, shares: the error as a mixture of normals of mean 0. An exact value has variances of 0.
    """

    value: Float[Array, "*each"]
    seen: Bool[Array, "*each"]
    censored: Bool[Array, "*each"]
    offset: Float[Array, "*each"]
    slope: Float[Array, "*each hidden"]
    variances: Float[Array, "*each component"]
    shares: Float[Array, "*each component"]


class Prediction(NamedTuple):
    """An observation before it is seen: its mean and sd, with its error, and the log density of its value.

    That of a censored value is the log of its probability, and that of a missing one is 0.
    """

    mean: Float[Array, "..."]
    sd: Float[Array, "..."]
    log_density: Float[Array, "..."]


def predict(belief: Belief, move: LinearStep) -> Belief:
    """The belief one step later."""
    moved, across = len(move.offset), move.slope @ belief.covariance
    among, with_rest = across @ move.slope.T + move.covariance, across[:, moved:]
    return Belief(
        jnp.concatenate([move.offset + move.slope @ belief.mean, belief.mean[moved:]]),
        jnp.block([[among, with_rest], [with_rest.T, belief.covariance[moved:, moved:]]]),
    )


def _at_value(error: _Parts, sd: _Parts) -> tuple[_Parts, _Parts, _Parts]:
    """A normal's log density, and its slope and curvature in the mean, at an error in sds."""
    return NORMAL.log_density(error) - jnp.log(sd), error / sd, 1 / sd**2


def _below_value(error: _Parts, sd: _Parts) -> tuple[_Parts, _Parts, _Parts]:
    """The same for the probability of anything smaller."""
    log_chance = NORMAL.log_cdf(error)
    hazard = jnp.exp(NORMAL.log_density(error) - log_chance)
    return log_chance, -hazard / sd, jnp.clip(hazard * (hazard + error), 0, 1) / sd**2


def update(belief: Belief, one: Measurement) -> tuple[Belief, Prediction]:
    """The belief after one observation, and what it predicted of that observation."""
    across = belief.covariance @ one.slope
    mean, variance = one.offset + one.slope @ belief.mean, jnp.maximum(one.slope @ across, 0.0)
    sds = jnp.sqrt(jnp.where(one.seen, variance + one.variances, 1.0))
    errors = jnp.where(one.seen, one.value - mean, 0.0) / sds
    logs, slopes, curvatures = jax.lax.cond(one.censored, _below_value, _at_value, errors, sds)
    peak = logs.max()
    chances = one.shares * jnp.exp(logs - peak)
    log_density, chances = peak + jnp.log(chances.sum()), chances / chances.sum()
    slope = (chances * slopes).sum()
    curvature = one.seen * (chances * (curvatures - (slopes - slope) ** 2)).sum()
    learnt = curvature * (across[:, None] * across[None])
    after = Belief(belief.mean + slope * across, belief.covariance - learnt)
    sd = jnp.sqrt(variance + (one.shares * one.variances).sum())
    return after, Prediction(mean, sd, one.seen * log_density)


def kalman_filter(first: Belief, moves: LinearStep, measurements: Measurement) -> tuple[Belief, Prediction]:
    """The last belief, and each prediction (time, observation). A step moves, then observes in turn."""

    def step(belief: Belief, now: tuple[LinearStep, Measurement]) -> tuple[Belief, Prediction]:
        return jax.lax.scan(update, predict(belief, now[0]), now[1])

    return jax.lax.scan(step, first, (moves, measurements))


# A site's width is half of its prior's central 68%.
_SDS_IN_WIDTH = special.ndtri(0.84)


class _Departure(NamedTuple):
    """From the fitted path, at all dates at once. A step reads two dates, so even and odd ones move apart."""

    even: Float[Array, "state"]
    odd: Float[Array, "state"]
    noise: Float[Array, "species"]
    deviations: Float[Array, "deviation"]


class _Implied(NamedTuple):
    """What the model makes of a path: the states reached, and the observations."""

    reached: Float[Array, "state_time state"]
    expected: Float[Array, "time observation"]


def deviation_sites(problem: Problem) -> list[Site]:
    """What varies over the record beside the states, and is integrated out with them."""
    roles = ("deviation", "unobserved")
    return [site for site in problem.space.sites if site.role in roles and site.parameter != "innovation"]


def _in_prior_sds(site: Site, values: Values) -> Float[Array, "entry"]:
    value = values[site.parameter].ravel()[site.entries]
    return ((jnp.log(value) if site.logarithmic else value) - site.centre) * _SDS_IN_WIDTH / site.width


def _shifted(values: Values, sites: list[Site], by: Float[Array, "deviation"]) -> Arrays:
    shifted = dict(values)
    for site in sites:
        shift, by = by[: site.entries.size] * site.width / _SDS_IN_WIDTH, by[site.entries.size :]
        whole = jnp.asarray(shifted[site.parameter])
        shift = jnp.zeros(whole.size).at[site.entries].add(shift).reshape(whole.shape)
        shifted[site.parameter] = whole * jnp.exp(shift) if site.logarithmic else whole + shift
    return shifted


def _joined(arrays: Arrays, like: Arrays) -> Float[Array, "time entry"]:
    """Arrays (their axes, time) side by side, in the order of their names."""
    whole = [jnp.broadcast_to(arrays[name], like[name].shape) for name in sorted(like)]
    return jnp.concatenate([array.reshape(-1, array.shape[-1]) for array in whole]).T


def _parted(joined: Float[Array, "time entry"], like: Arrays) -> Arrays:
    """The inverse of `_joined`."""
    ends = np.cumsum([like[name].size // len(joined) for name in sorted(like)])
    parts = zip(sorted(like), jnp.split(joined.T, ends[:-1]), strict=True)
    return {name: part.reshape(like[name].shape) for name, part in parts}


def _outcome(
    problem: Problem, values: Values, states: State, noise: Float[Array, "species state_time"], by: _Departure
) -> _Implied:
    run = RecordRun(problem, _shifted(values, deviation_sites(problem), by.deviations))
    odd = np.arange(noise.shape[1])[:, None] % 2 == 1
    shifts = _parted(jnp.where(odd, by.odd[None], by.even[None]), states)
    moved = {name: state + shifts[name] for name, state in states.items()}
    moved["biomass"] = states["biomass"] * jnp.exp(shifts["biomass"])

    def reached(forecast: Forecast, dates: slice) -> Float[Array, "date state"]:
        fitted = {name: state[..., dates] for name, state in states.items()}
        gaps = {name: forecast.state[name] - state for name, state in fitted.items()}
        biomass = forecast.biomass(jnp.exp(noise[:, dates] + by.noise[:, None]))
        return _joined(gaps | {"biomass": jnp.log(biomass / fitted["biomass"])}, fitted)

    first, later = reached(run.transition.start(), slice(1)), reached(run.forecasts(moved), slice(1, None))
    expected = _joined(run.expectations(moved).expected, _tabled(problem, "seen"))
    return _Implied(jnp.concatenate([first, later]), expected)


def _tabled(problem: Problem, field: str) -> Arrays:
    return {kind: getattr(observed, field) for kind, observed in problem.observed.items()}


def _errors(run: RecordRun, seen: Arrays) -> tuple[Array, Array]:
    """The variances and shares (time, observation, component) of the normals that make up each error."""
    history, variances, shares = run.history, [], []
    mixtures = {kind: model.errors.mixture() for kind, model in history.observations.items()}
    size = max(len(share) for _, share in mixtures.values())
    for kind in sorted(seen):
        model, (factor, share) = history.observations[kind], mixtures[kind]
        exact = seen[kind] & ~model.with_error(history)
        scale = _joined({kind: ~exact * model.scale(history, run.values)}, {kind: seen[kind]})
        padding = (0, size - len(share))
        variances.append(scale[..., None] ** 2 * np.pad(factor, padding, "edge")[None, None])
        shares.append(jnp.broadcast_to(np.pad(share, padding), variances[-1].shape))
    return jnp.concatenate(variances, axis=1), jnp.concatenate(shares, axis=1)


def _linearised(problem: Problem, values: Values, states: State) -> tuple[Belief, LinearStep, Measurement]:
    """The belief before the first date, and the moves and the measurements of every step."""
    run, sites = RecordRun(problem, values), deviation_sites(problem)
    noise = run.one_step(states).noise
    (species, dates), size = noise.shape, _joined(states, states).shape[1]
    fitted = jnp.concatenate([jnp.zeros(0), *(_in_prior_sds(site, values) for site in sites)])
    ends = np.cumsum([size, size, species])

    def outcome(by: Float[Array, "direction"]) -> tuple[_Implied, _Implied]:
        return (_outcome(problem, values, states, noise, _Departure(*jnp.split(by, ends))),) * 2

    zero = jnp.zeros(ends[-1] + fitted.size)
    try:
        slopes, on_path = jax.jacfwd(outcome, has_aux=True)(zero)
    except TypeError:
        # A user's dynamics may have only the reverse derivative that the sampler needs. It is slower here.
        slopes, on_path = jax.jacrev(outcome, has_aux=True)(zero)

    def on_hidden(slope: Array, date: np.ndarray) -> Array:
        """The slope on the states at these dates, on the noise and on the deviations."""
        even, odd, rest = jnp.split(slope, ends[:2], axis=-1)
        return jnp.concatenate([jnp.where(date[:, None, None] % 2 == 1, odd, even), rest], axis=-1)

    date = np.arange(dates)
    growth = on_hidden(slopes.reached, date - 1)
    persistence = jnp.zeros((species, 1)) if run.law.persistence is None else run.law.persistence
    lasting = persistence * np.eye(species, growth.shape[-1], size)
    root = run.law.sd * (jnp.eye(species) if run.law.root is None else run.law.root)[None]
    # The move into a step gives the states that start it and the noise that ends it: hence one date's lag.
    lag = ((1, 0), (0, 0))
    moves = LinearStep(
        jnp.hstack([jnp.pad(on_path.reached[:-1], lag), (run.law.expected(noise) - noise).T]),
        jnp.hstack([jnp.pad(growth[:-1], (*lag, (0, 0))), jnp.tile(lasting, (dates, 1, 1))]),
        jnp.pad(jnp.broadcast_to(root @ root.mT, (dates, species, species)), ((0, 0), (size, 0), (size, 0))),
    )
    unmoved = jnp.zeros(size + species)
    prior = Belief(jnp.append(unmoved, -fitted), jnp.diag(jnp.append(unmoved, jnp.ones(fitted.size))))

    seen, on_next = _tabled(problem, "seen"), on_hidden(slopes.expected, date[1:])[..., :size]
    offset = on_path.expected + (on_next @ on_path.reached[1:, :, None])[..., 0]
    slope = on_hidden(slopes.expected, date[:-1]) + on_next @ growth[1:]
    value, counted, censored = (_joined(_tabled(problem, f), seen) for f in ("log_value", "seen", "censored"))
    # A missing value's slope need not be finite, as where there is no effort.
    slope = jnp.where(counted[..., None], slope, 0.0)
    measurements = Measurement(value, counted, censored, offset, slope, *_errors(run, seen))
    first = predict(prior, LinearStep(*(part[0] for part in moves)))
    return first, LinearStep(*(part[1:] for part in moves)), measurements


def _with_last_errors(
    first: Belief,
    moves: LinearStep,
    now: Measurement,
    lasting: Float[Array, "time observation"],
    which: np.ndarray,
) -> tuple[Belief, LinearStep, Measurement]:
    """The same filter with the last error of the series `which` put first in all that is hidden.

    An error is what was observed less what the hidden entries imply, so it moves with no noise of its own.
    """
    count, lag = which.size, ((1, 0), (0, 0))
    error = jnp.pad(jnp.where(now.seen, now.value - now.offset, 0.0)[:-1, which], lag)
    slope = jnp.concatenate([jnp.pad(-now.slope[:-1, which], (*lag, (0, 0))), moves.slope], axis=1)
    on_errors = lasting[..., None] * np.eye(lasting.shape[1])[None, :, which]
    return (
        Belief(*(jnp.pad(part, (count, 0)) for part in first)),
        LinearStep(
            jnp.hstack([error, moves.offset]),
            jnp.pad(slope, ((0, 0), (0, 0), (count, 0))),
            jnp.pad(moves.covariance, ((0, 0), (count, 0), (count, 0))),
        ),
        now._replace(
            slope=jnp.concatenate([on_errors, now.slope], axis=-1),
            variances=now.variances * (1 - lasting[..., None] ** 2),
        ),
    )


def _given_the_path(problem: Problem, values: Values, states: State) -> dict[str, Prediction]:
    run = RecordRun(problem, values).trajectory(states)
    return {
        kind: Prediction(
            jnp.where(one.seen, run.expected[kind], jnp.nan),
            jnp.where(one.seen, run.scales[kind], jnp.nan),
            run.log_likelihood[kind],
        )
        for kind, one in problem.observed.items()
    }


def forward_filter(problem: Problem, values: Values, states: State) -> dict[str, Prediction]:
    """The predictions of the log observations by kind, each (its axes, time). Mean and sd are NaN in gaps.

    values, states: one draw. Its states and deviations only say where to linearise.
    Within a step the observations are taken in the order of their kinds' names, and then of their series.
    An observation that spans many steps has no place in that order, and is predicted from the draw's own
    path.
    """
    found: dict[str, Prediction] = {}
    for spanning, predict_from in ((True, _given_the_path), (False, _filtered)):
        kinds = (kind for kind, model in problem.observations.items() if model.spans_steps == spanning)
        if observed := {kind: problem.observed[kind] for kind in kinds}:
            found |= predict_from(replace(problem, observed=observed), values, states)
    return found


def _filtered(problem: Problem, values: Values, states: State) -> dict[str, Prediction]:
    linear, seen = _linearised(problem, values, states), _tabled(problem, "seen")
    lasting = {kind: model.persistence(problem, values) for kind, model in problem.observations.items()}
    which = np.concatenate(
        [np.full(seen[kind][..., 0].size, lasting[kind] is not None) for kind in sorted(seen)]
    )
    if which.any():
        shares = {kind: jnp.zeros(()) if one is None else one for kind, one in lasting.items()}
        linear = _with_last_errors(*linear, _joined(shares, seen), np.flatnonzero(which))
    _, predicted = kalman_filter(*linear)
    mean, sd, log_density = (_parted(part, seen) for part in predicted)
    return {
        kind: Prediction(
            jnp.where(at, mean[kind], jnp.nan), jnp.where(at, sd[kind], jnp.nan), log_density[kind]
        )
        for kind, at in seen.items()
    }
