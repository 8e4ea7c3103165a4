"""The estimator that a posterior gives: its hidden states, their blocks, and the process model of each."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import connected_components

from bayes_mice._util.arrays import Array, Bool, Float, Int
from bayes_mice._util.compilation import compiled
from bayes_mice.model.dynamics import REFERENCE_POINTS
from bayes_mice.model.noise import NORMAL
from bayes_mice.model.process import AUTOCORRELATION, Drift
from bayes_mice.model.process_noise import LAST_NOISE, PROCESS_NOISE
from bayes_mice.model.transition import SMALLEST_BIOMASS
from bayes_mice.projection.batch import Batch
from bayes_mice.projection.engine import operating_model
from bayes_mice.projection.futures import Futures
from bayes_mice.projection.monitoring import Monitoring, StepReport
from bayes_mice.study.monitoring import MonitoredSeries

from .assessment import (
    GROUPS,
    BlockGaussian,
    ExtendedKalmanFilter,
    FilterLayout,
    Grouped,
    HiddenArray,
    KnownStep,
    ProcessModel,
)
from .quota_plans import first_catches

# An estimate of a parameter stays within this many posterior sds, and that of a stock within these logs.
_FARTHEST_SDS, _STOCK_RANGE = 5.0, np.array([-15.0, 10.0])
_NUDGE, _NO_EFFECT = 0.1, 1e-10
_implied = compiled(ExtendedKalmanFilter.implied, "plain")


class _Unknown(NamedTuple):
    """An array that may be hidden (its axes, draw), in its own unit.

    Its process model is on the scale it is hidden on.
    """

    group: str
    name: str
    draws: np.ndarray
    logarithmic: bool = True
    persistence: ArrayLike = 1.0
    trend: ArrayLike = 0.0
    variance: ArrayLike = 0.0

    def flat(self, values: ArrayLike) -> Float[np.ndarray, "entry"]:
        """The mean over the draws of something given for each entry."""
        return (
            np.broadcast_to(values, np.broadcast_shapes(np.shape(values), self.draws.shape)).mean(-1).ravel()
        )

    @property
    def learnt(self) -> Bool[np.ndarray, "entry"]:
        varies = np.ptp(self.draws, axis=-1).ravel() > 0
        return (
            varies | (self.flat(self.variance) > 0) | (self.flat(self.trend) != 0) | (self.group == "state")
        )


def _positive(draws: Array) -> bool:
    return bool((draws[np.ptp(draws, axis=-1) > 0] > 0).all())


def _noises(monitoring: Monitoring, batch: Batch) -> Iterator[_Unknown]:
    """The first step's process noise and shocks, before their fresh parts."""
    model, values = monitoring.fit.study.model, monitoring.fit.values()
    sd, lasting = model.process_noise.a_step(PROCESS_NOISE.sd(values), values)
    lasting = np.zeros(1) if lasting is None else np.asarray(lasting)
    expected = lasting * np.asarray(batch.process_state.get(LAST_NOISE, 0 * batch.state["biomass"]))
    yield _Unknown("other", "noise", np.exp(expected), True, lasting, 0.0, sd**2 * (1 - lasting**2))
    for shock in model.dynamics.shocks:
        width = values[f"{shock}_range"]
        variance = np.where(width > 0, width**2 / 3, values[f"{shock}_sd"] ** 2)
        yield _Unknown("shock", shock, np.ones(1), True, 0.0, 0.0, variance)


def _drifts(monitoring: Monitoring, batch: Batch) -> Iterator[_Unknown]:
    """The factor on each parameter that drifts; and the scale of each series, with its own drift."""
    study, values, size = monitoring.fit.study, monitoring.fit.values(), batch.number.size
    scale = np.array([np.broadcast_to(monitoring.scale(one), size) for one in monitoring.series])
    trends, variances = np.zeros((2, *scale.shape))
    for one in (process for process in study.model.processes if isinstance(process, Drift)):
        factor, (drift, creep) = np.exp(batch.process_state[one.change]), one.names
        trend, variance = (
            (values.get(name, 0.0) ** power + 0 * factor) / study.steps_per_year
            for name, power in ((creep, 1), (drift, 2))
        )
        if one.target != "index_q":
            yield _Unknown("factor", one.target, factor, True, 1.0, trend, variance)
            continue
        for row, series in enumerate(monitoring.series):
            if series.kind == "index":
                scale[row] *= factor[series.at]
                trends[row], variances[row] = trend[series.at], variance[series.at]
    yield _Unknown("other", "scale", scale, True, 1.0, trends, variances)


def _usual_rate(futures: Futures, member: int, batch: Batch) -> Float[np.ndarray, "species draw"]:
    """The share of each stock that the legal fleets take in a year, at their typical levels."""
    levels = np.array([[control.typical] for control in futures.controls])
    catch = np.asarray(first_catches(operating_model(futures, member), batch, levels)).sum(axis=0)
    rate = (catch * futures.study.controlled_pairs[..., None]).sum(axis=1) / batch.state["biomass"]
    return np.maximum(rate, 1e-9)


def _candidates(futures: Futures, member: int, batch: Batch, usual: Sequence[str]) -> list[_Unknown]:
    monitoring, found = futures.monitoring[member], []
    for name, draws in batch.state.items():
        logarithmic = name == "biomass" or bool((draws > 0).all())
        found.append(
            _Unknown(
                "state", name, np.maximum(draws, SMALLEST_BIOMASS if logarithmic else -np.inf), logarithmic
            )
        )
    for name, draws in batch.values.items():
        entry = monitoring.fit.study.parameters[name]
        # A food web has too many links for a filter in every future, and a few more years say little of them.
        linking = "other_species" in entry.dims or name in monitoring.fit.study.dynamics.links
        if entry.role in ("dynamics", "reference") and not linking:
            found.append(
                _Unknown("value", name, np.asarray(draws), entry.declared.lower >= 0 and _positive(draws))
            )
    found += [*_noises(monitoring, batch), *_drifts(monitoring, batch)]
    if "usual_biomass" in usual:
        found.append(_Unknown("other", "usual_biomass", np.asarray(batch.recent)))
    if "usual_rate" in usual:
        found.append(_Unknown("other", "usual_rate", _usual_rate(futures, member, batch)))
    # Those that were found by simulation follow the other estimates through their posterior covariance.
    found += [
        _Unknown("other", name, monitoring.fit.reference_points[name])
        for name in usual
        if name in REFERENCE_POINTS
    ]
    return found


class _Hideable(NamedTuple):
    """All that may be hidden, in one row each. owner, entry: which array, and where within it."""

    draws: Float[np.ndarray, "entry draw"]
    process: Float[np.ndarray, "3 entry"]
    bounds: Float[np.ndarray, "2 entry"]
    owner: Int[np.ndarray, "entry"]
    entry: Int[np.ndarray, "entry"]


def _within_fences(draws: Float[np.ndarray, "entry draw"]) -> Float[np.ndarray, "entry draw"]:
    """Within Tukey's far fences, so that a few draws with a lost stock do not set its log variance."""
    lower, upper = np.quantile(draws, [0.25, 0.75], axis=1, keepdims=True)
    reach = np.where(upper > lower, 3 * (upper - lower), np.inf)
    return np.clip(draws, lower - reach, upper + reach)


def _entries(candidates: Sequence[_Unknown], monitoring: Monitoring) -> _Hideable:
    parts, fit = [], monitoring.fit
    for owner, one in enumerate(candidates):
        at = np.flatnonzero(one.learnt)
        draws = np.broadcast_to(one.draws, (*one.draws.shape[:-1], fit.size)).reshape(-1, fit.size)[at]
        draws = _within_fences(np.log(draws) if one.logarithmic else draws)
        bounds = np.tile([[-np.inf], [np.inf]], at.size)
        if one.group == "state" and one.logarithmic:
            bounds = draws.mean(axis=1) + _STOCK_RANGE[:, None]
        if one.group == "value":
            declared = fit.study.parameters[one.name].declared
            allowed = np.array([declared.lower, declared.upper])
            allowed = np.log(np.maximum(allowed, 1e-300)) if one.logarithmic else allowed
            bounds = np.clip(
                draws.mean(axis=1) + _FARTHEST_SDS * np.outer([-1, 1], draws.std(axis=1)), *allowed
            )
        process = np.array([one.flat(part)[at] for part in (one.persistence, one.trend, one.variance)])
        parts.append((draws.T, process, bounds, np.full(at.size, owner), at))
    draws, *others = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
    return _Hideable(draws.T, *others)


def _padded(groups: Sequence[np.ndarray]) -> Int[np.ndarray, "row block"]:
    rows = np.full((max(1, *map(len, groups)), len(groups)), -1)
    for block, group in enumerate(groups):
        rows[: len(group), block] = group
    return rows


def _arranged(
    plain: ExtendedKalmanFilter,
    candidates: Sequence[_Unknown],
    entries: _Hideable,
    blocks: np.ndarray,
    readings: np.ndarray,
) -> ExtendedKalmanFilter:
    """The estimator with these entries (entry, block) and series (reading, block); −1 pads.

    States are first.
    """
    real, places = blocks >= 0, np.full(len(entries.draws), -1)
    places[blocks[real]] = np.flatnonzero(real)
    arrays = []
    for owner, one in enumerate(candidates):
        own = np.full(one.learnt.size, -1)
        own[entries.entry[entries.owner == owner]] = places[entries.owner == owner]
        if (own >= 0).any():
            arrays.append(HiddenArray(one.group, one.name, one.logarithmic, tuple(own.tolist())))
    states = sum(one.learnt.size for one in candidates if one.group == "state")
    moved = np.where(blocks < states, blocks, -1)[: (real & (blocks < states)).sum(axis=0).max()]
    draws = entries.draws[blocks] * real[..., None]
    centred = draws - draws.mean(axis=-1, keepdims=True)
    process = ProcessModel(*(entries.process[:, blocks] * real)[..., None])
    covariance = np.einsum("ibd,jbd->ijb", centred, centred)[..., None] / draws.shape[-1]
    # The noise of the first step is still to come, while a drift starts where the record left it.
    covariance += np.eye(len(blocks))[..., None, None] * process.variance * (process.persistence < 1)
    moved_rows, reading_rows = (tuple(map(tuple, rows.tolist())) for rows in (moved, readings))
    return replace(
        plain,
        start=BlockGaussian(draws.mean(axis=-1, keepdims=True), covariance),
        process=process,
        bounds=np.where(real, entries.bounds[:, blocks], 0.0)[..., None],
        layout=plain.layout._replace(arrays=tuple(arrays), moved=moved_rows, readings=reading_rows),
    )


def _links(whole: ExtendedKalmanFilter, futures: Futures) -> Bool[np.ndarray, "outcome entry"]:
    """Which entries each state and then each series depends on, found by nudging them one at a time."""
    (species, fleets), mean = whole.layout.pairs, whole.start.mean
    effort, nothing = np.ones((fleets, 1)), np.zeros((species, fleets, 1))
    for control in (control for control in futures.controls if control.fishes and control.species < 0):
        effort[control.fleet] = control.typical * control.per_unit
    # Off their recent levels, at which an effect may vanish.
    levels = {name: series[-1] + _NUDGE for name, series in whole.covariates.items()}
    lagged = {key: levels[name][None] for key, (name, _) in whole.layout.model.lags.items()}
    report = StepReport(np.array(0), levels, effort, np.zeros(1), nothing, whole.variance, whole.variance > 0)
    nudges = (
        np.eye(len(mean), len(mean) + 1)[:, None]
        * _NUDGE
        * np.sqrt(np.diagonal(whole.start.covariance[..., 0, 0]) + 0.01)[:, None, None]
    )
    outcomes = np.concatenate(_implied(whole, mean + nudges, KnownStep(report, effort, lagged)))[:, 0]
    return ~np.isclose(outcomes[:, :-1], outcomes[:, -1:], rtol=_NO_EFFECT, atol=0)


def _blocks(
    links: np.ndarray, candidates: Sequence[_Unknown], entries: _Hideable, series: int
) -> list[np.ndarray]:
    """The entries and the series of each set of stocks that acts on no other.

    What has no effect is left out.
    """
    count, states = links.shape[1], len(links) - series
    graph = np.zeros((count + series,) * 2, bool)
    graph[np.r_[:states, count : count + series], :count] = links
    biomass = np.flatnonzero([candidates[owner][:2] == ("state", "biomass") for owner in entries.owner])
    levels = [("other", name) for name in ("usual_biomass", "usual_rate", *REFERENCE_POINTS)]
    usual = np.flatnonzero([candidates[owner][:2] in levels for owner in entries.owner])
    graph[usual, biomass[entries.entry[usual]]] = True
    label = connected_components(graph, directed=False)[1]
    kept = np.unique(label[:states])
    return [_padded([np.flatnonzero(part == one) for one in kept]) for part in (label[:count], label[count:])]


def _error_variance(monitoring: Monitoring, series: MonitoredSeries) -> float:
    """An error that persists tells as little as an independent one of a larger variance."""
    values = monitoring.fit.values() if series.kind == "catch" else {}
    lasting = max(np.median(values[AUTOCORRELATION][series.at]), 0.0) if AUTOCORRELATION in values else 0.0
    return (1 + lasting) / (1 - lasting) / monitoring.precision(series)


def first_filter(
    futures: Futures, member: int, series: tuple[MonitoredSeries, ...], usual: Sequence[str]
) -> ExtendedKalmanFilter:
    """The estimator of one fit. series: its monitoring's. usual: which usual levels the rule needs."""
    monitoring, batch, study = futures.monitoring[member], futures.every_draw(member), futures.study
    candidates, model = _candidates(futures, member, batch, usual), monitoring.fit.study.model
    held: Grouped = {group: {} for group in GROUPS}
    held["value"] = {name: np.median(draws, axis=-1, keepdims=True) for name, draws in batch.values.items()}
    for one in candidates:
        held[one.group][one.name] = np.median(one.draws, axis=-1, keepdims=True)
    heavy = np.array([[monitoring.errors[one] != NORMAL] for one in monitoring.series])
    nothing = np.zeros(0)
    plain = ExtendedKalmanFilter(
        start=BlockGaussian(nothing, nothing),
        process=ProcessModel(nothing, nothing, nothing),
        bounds=nothing,
        held=held,
        variance=np.array([[_error_variance(monitoring, one)] for one in monitoring.series]),
        heavy=heavy if heavy.any() else None,
        process_state={
            name: np.median(state, axis=-1, keepdims=True)
            for name, state in batch.process_state.items()
            if name in (one.state for one in model.behaviours)
        },
        covariates={
            name: one.last_values(model.reach(held["value"]))[:, None]
            for name, one in study.covariates.items()
        },
        layout=FilterLayout(
            model, series, (), (), (), max(study.spec.monitoring.delay_steps - 1, 0), study.past.fished.shape
        ),
    )
    entries = _entries(candidates, monitoring)
    in_one = (np.arange(count)[:, None] for count in (len(entries.draws), len(series)))
    links = _links(_arranged(plain, candidates, entries, *in_one), futures)
    return _arranged(plain, candidates, entries, *_blocks(links, candidates, entries, len(series)))
