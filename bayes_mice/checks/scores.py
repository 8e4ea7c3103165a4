"""The scores of forecasts against what was then observed, beside those of a random walk."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple, TypedDict

import numpy as np
from scipy.special import ndtri, softmax

from bayes_mice._util.arrays import Float, Int
from bayes_mice.fitting.posterior import QUANTILES

WANDER_MEDIAN, NOISE_MEDIAN = 0.15, 0.2
"""Of the lognormal priors on the sd of a year's step and on that of the noise. Each has a log sd of 1."""
_LOG_SDS = np.linspace(-6, 6, 121)
# A Fibonacci lattice covers the square so evenly that the walk needs no seed.
_POINTS, _STRIDE = 10946, 6765


def walk_forecast(
    time: Float[np.ndarray, "seen"], values: Float[np.ndarray, "seen"], later: Float[np.ndarray, "ahead"]
) -> Float[np.ndarray, "ahead draw"]:
    """Equally likely values at each `later` date, given log `values`. Dates are in years.

    The draws of each date are its margin: they are no paths.
    """
    first, second = (grid.ravel() for grid in np.meshgrid(_LOG_SDS, _LOG_SDS))
    wander, noise = (WANDER_MEDIAN * np.exp(first)) ** 2, (NOISE_MEDIAN * np.exp(second)) ** 2
    # A Kalman filter for each pair of sds, from a flat prior on the first level.
    level, variance, log_weight = np.full(noise.size, values[0]), noise, -(first**2 + second**2) / 2
    for gap, value in zip(np.diff(time), values[1:], strict=True):
        variance = variance + gap * wander
        spread, surprise = variance + noise, value - level
        log_weight -= (np.log(spread) + surprise**2 / spread) / 2
        level, variance = level + variance / spread * surprise, variance * noise / spread
    point = np.arange(_POINTS)
    pair = np.searchsorted(np.cumsum(softmax(log_weight)), (point + 0.5) / _POINTS)
    sd = np.sqrt((variance + noise)[pair] + (later - time[-1])[:, None] * wander[pair])
    return level[pair] + sd * ndtri((point * _STRIDE % _POINTS + 0.5) / _POINTS)


FLOOR = 1 / 20
"""No forecast is below this share of the lowest past value, or one collapse would outweigh all else."""
EVENT_SHARE, EVENT_YEARS, CONFIDENT = 0.6, 3, 0.9


class Withheld(NamedTuple):
    """One series in logs, before and after the cut-off, with each future's forecast of it.

    effort: of each withheld value, where the series is a catch per effort; otherwise 1.
    """

    name: str
    past_time: Float[np.ndarray, "seen"]
    past: Float[np.ndarray, "seen"]
    time: Float[np.ndarray, "ahead"]
    lead: Int[np.ndarray, "ahead"]
    observed: Float[np.ndarray, "ahead"]
    forecasts: Float[np.ndarray, "ahead future"]
    effort: Float[np.ndarray, "ahead"]

    @property
    def floor(self) -> float:
        return self.past.min() + np.log(FLOOR)


def mean_of(every: Sequence[Withheld]) -> Withheld | None:
    """The mean of some log series, at the dates that have them all; None if there are too few of those.

    Its forecast is right only if the futures are right about how the stocks move together.
    """
    before = reduce(np.intersect1d, (one.past_time for one in every))
    after = reduce(np.intersect1d, (one.time[np.isfinite(one.observed)] for one in every))
    if before.size < EVENT_YEARS or not after.size:
        return None
    rows = [np.isin(one.time, after) for one in every]
    return Withheld(
        "mean of the log series",
        before,
        np.mean([one.past[np.isin(one.past_time, before)] for one in every], axis=0),
        after,
        every[0].lead[rows[0]],
        np.mean([one.observed[at] for one, at in zip(every, rows, strict=True)], axis=0),
        np.mean([np.fmax(one.forecasts[at], one.floor) for one, at in zip(every, rows, strict=True)], axis=0),
        np.ones(after.size),
    )


class ScoredValue(TypedDict):
    """A row of `forecasts.csv`."""

    series: str
    time: float
    lead: int
    observed: float
    q05: float
    q50: float
    q95: float
    covered: bool
    crps: float
    walk_q05: float
    walk_q50: float
    walk_q95: float
    walk_covered: bool
    walk_crps: float


class ScoredEvent(TypedDict):
    """A row of `events.csv`: whether a series stayed above `level`."""

    series: str
    level: float
    probability: float
    held: bool


class Skill(TypedDict):
    """Of some values. A figure is None where there are none."""

    values: int
    coverage: float | None
    walk_coverage: float | None
    crps: float | None
    walk_crps: float | None
    score: float | None


class Reliability(TypedDict):
    """Of the events that were given a probability of `CONFIDENT` or more."""

    events: int
    stated: float | None
    held: float | None


def crps(
    draws: Float[np.ndarray, "ahead draw"], observed: Float[np.ndarray, "ahead"]
) -> Float[np.ndarray, "ahead"]:
    """The continuous ranked probability score of the draws' distribution: E|X − y| − E|X − X′|/2."""
    errors, count = np.sort(draws, axis=1) - observed[:, None], draws.shape[1]
    return np.abs(errors).mean(axis=1) - (errors * (2 * np.arange(count) + 1 - count)).sum(axis=1) / count**2


def scored_values(series: Withheld) -> list[ScoredValue]:
    """Each withheld value, beside both forecasts of it."""
    # The user's own number, without the rounding errors of its way through logarithms.
    observed = np.array([float(f"{value:.13g}") for value in np.exp(series.observed) * series.effort])
    columns = {"time": series.time, "lead": series.lead, "observed": observed}
    walk = walk_forecast(series.past_time, series.past, series.time)
    floor, measured = series.floor, np.isfinite(series.observed)
    # A zero has no logarithm, and counts as the lowest value that is scored.
    logs = np.where(measured, series.observed, series.observed[measured].min(initial=floor))
    for prefix, draws in (("", series.forecasts), ("walk_", walk)):
        floored = np.fmax(draws, floor)
        low, _, high = quantiles = np.quantile(floored, QUANTILES, axis=1)
        for name, quantile in zip(("q05", "q50", "q95"), quantiles, strict=True):
            columns[prefix + name] = np.exp(quantile) * series.effort
        columns[f"{prefix}covered"] = (low <= logs) & (logs <= high)
        columns[f"{prefix}crps"] = crps(floored, logs)
    return [
        {"series": series.name, **{name: column[at].item() for name, column in columns.items()}}  # type: ignore[typeddict-item]
        for at in range(series.time.size)
    ]


def scored_event(series: Withheld) -> ScoredEvent:
    """That every withheld value is above a share of the mean of the series' last years."""
    recent = series.past[series.past_time > series.past_time[-1] - EVENT_YEARS + 1e-6]
    level = EVENT_SHARE * np.exp(recent).mean()
    return ScoredEvent(
        series=series.name,
        level=float(level),
        probability=float((series.forecasts > np.log(level)).all(axis=0).mean()),
        held=bool((series.observed > np.log(level)).all()),
    )


def mean(values: Sequence[float]) -> float | None:
    return float(np.mean(values)) if values else None


def skill(rows: Sequence[ScoredValue]) -> Skill:
    """Every value counts alike. The score is a ratio of means, which no one easy value can sway."""
    ours, walk = mean([row["crps"] for row in rows]), mean([row["walk_crps"] for row in rows])
    return Skill(
        values=len(rows),
        coverage=mean([row["covered"] for row in rows]),
        walk_coverage=mean([row["walk_covered"] for row in rows]),
        crps=ours,
        walk_crps=walk,
        score=ours / walk if ours is not None and walk else None,
    )


def late(rows: Sequence[ScoredValue], years: int) -> list[ScoredValue]:
    """Those of the later half of the withheld years, with the middle one of an odd number."""
    return [row for row in rows if row["lead"] > years // 2]


def reliability(events: Sequence[ScoredEvent]) -> Reliability:
    sure = [event for event in events if event["probability"] >= CONFIDENT]
    stated, held = mean([event["probability"] for event in sure]), mean([event["held"] for event in sure])
    return Reliability(events=len(sure), stated=stated, held=held)
