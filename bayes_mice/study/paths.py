"""A covariate's past and its paths: the record's line and noise, and stated lines or tabled runs after it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_mice._util.errors import InputError
from bayes_mice._util.findings import Finding, finding
from bayes_mice._util.wording import listed, number, spans
from bayes_mice.model.covariates import TEMPERATURE, Covariate, Runs, season_of
from bayes_mice.model.history import bridged

from .covariates import NEAR_DEGREES, CovariateSpec, PathSpec
from .ensembles import DEFAULT_PATH, SHORTEST_OVERLAP, TabledRun, overlap_shift, run_weights, runs_by_scenario
from .labels import position
from .rates import factor_per_step, is_percentage, per_step, rate_parts
from .section import (
    IMPOSSIBLE,
    idle,
)

# A path starts near the record within `NEAR_DEGREES` or two sds, and a price within this share.
_NEAR_SHARE = 0.25
# Fewer points than this say nothing of season or noise.
SHORTEST_SERIES = 8
# A price never falls below this share of its first level.
_CHEAPEST = 0.01


class SeriesFit(NamedTuple):
    """A past series as a line, seasons (season) and AR(1) noise.

    `level` holds at `year`; `trend` is a year. proportional: the trend and the noise are of its logarithm.
    """

    level: float
    year: float
    trend: float
    seasons: np.ndarray
    noise_sd: float
    autocorrelation: float
    proportional: bool = False


def fit_series(time: np.ndarray, values: np.ndarray, steps_per_year: int, trending: bool = True) -> SeriesFit:
    """Least squares of a series on its season, and on time if it is `trending`."""
    time, values = time[np.isfinite(values)], values[np.isfinite(values)]
    if values.size < max(SHORTEST_SERIES, 2 * steps_per_year):
        return SeriesFit(float(values.mean()), float(time[-1]), 0.0, np.zeros(steps_per_year), 0.0, 0.0)
    seasons = np.eye(steps_per_year)[season_of(time, steps_per_year)]
    design = np.column_stack([trending * (time - time[-1]), seasons])
    coefficients = np.linalg.lstsq(design, values)[0]
    residuals = values - design @ coefficients
    sd = float(np.sqrt(residuals @ residuals / (values.size - design.shape[1])))
    adjacent = np.isclose(np.diff(time), 1 / steps_per_year, atol=1e-3)
    lagged = (residuals[1:] * residuals[:-1])[adjacent].sum() / max(residuals @ residuals, 1e-300)
    level = float(coefficients[1:][seasons.any(axis=0)].mean())
    offsets = np.where(seasons.any(axis=0), coefficients[1:] - level, 0.0)
    return SeriesFit(
        level, float(time[-1]), float(coefficients[0]), offsets, sd, float(np.clip(lagged, -0.98, 0.98))
    )


def fit_price(time: np.ndarray, values: np.ndarray, steps_per_year: int) -> SeriesFit:
    """A price starts from its last value, and moves in proportion. It has no seasons."""
    time, values = time[values > 0], values[values > 0]
    logs = fit_series(time, np.log(values), steps_per_year)
    return logs._replace(level=float(values[-1]), seasons=0 * logs.seasons, proportional=True)


def _between_neighbours(
    values: np.ndarray, time: np.ndarray, fit: SeriesFit
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the sd of each value of an AR(1) series, given the nearest known one on either side."""
    line, known = fit.level + fit.trend * (time - fit.year), np.flatnonzero(np.isfinite(values))
    step, noise = np.arange(values.size), np.nan_to_num(values - line)
    after = np.searchsorted(known, step)
    nearest = known[np.clip([after - 1, after], 0, known.size - 1)]
    left, right = fit.autocorrelation ** np.abs(nearest - step) * np.array([after > 0, after < known.size])
    weights = np.array([left * (1 - right**2), right * (1 - left**2)]) / (1 - (left * right) ** 2)
    sd = fit.noise_sd * np.sqrt(np.maximum(1 - weights[0] * left - weights[1] * right, 0.0))
    gaps = np.isnan(values)
    return np.where(gaps, line + (weights * noise[nearest]).sum(axis=0), values), sd * gaps


def _probabilities(paths: Mapping[str, PathSpec], place: str) -> np.ndarray:
    stated = [path.probability for path in paths.values()]
    if all(probability is None for probability in stated):
        return np.full(len(paths), 1 / len(paths))
    if None in stated:
        raise InputError(f"{place}.paths: give a probability for every path, or for none")
    probabilities = np.array(stated, dtype=float)
    if abs(probabilities.sum() - 1) > 2e-3:
        raise InputError(f"{place}.paths: the probabilities sum to {probabilities.sum():.4g}, not 1")
    return probabilities / probabilities.sum()


def _moved(
    level: np.ndarray, trend: str | None, years: np.ndarray, fit: SeriesFit, price: bool
) -> np.ndarray:
    """A level after some years of a trend, or of the fitted one. A percentage on a price compounds."""
    if trend is None:
        return level * np.exp(fit.trend * years) if fit.proportional else level + fit.trend * years
    if price and is_percentage(trend):
        if rate_parts(trend)[0] <= -1:
            raise InputError(f"oil: a price cannot fall by {trend}")
        return level * factor_per_step(trend, 1) ** years
    return level + per_step(trend, 1) * years


def _line(
    spec: CovariateSpec, path: PathSpec, fit: SeriesFit, time: np.ndarray, start: float, place: str
) -> np.ndarray:
    """A path's mean at `time`, stage by stage: through the level at its year, or its own at the `start`."""
    trends = (path.trend,) * (len(spec.stages) + 1) if not isinstance(path.trend, tuple) else path.trend
    if len(trends) != len(spec.stages) + 1:
        raise InputError(f"{place}.trend: give one trend, or {len(spec.stages) + 1}: one for each stage")
    edges, price = [fit.year, *spec.stages, np.inf], spec.is_price
    if (np.diff(edges) <= 0).any():
        raise InputError(f"{place}: stages must rise, and come after the level's year, {fit.year:g}")

    def through(level: float, year: float) -> np.ndarray:
        line = _moved(np.array(level), spec.past_trend or trends[0], np.minimum(time - year, 0), fit, price)
        for trend, a, b in zip(trends, [year, *edges[1:]], edges[1:], strict=False):
            line = _moved(line, trend, np.maximum(np.minimum(time, b) - max(a, year), 0), fit, price)
        return line

    common = through(fit.level, fit.year)
    if path.level is None:
        return common
    return np.where((time < start) & np.isfinite(common), common, through(path.level, start))


class _Joining(NamedTuple):
    """Joins the runs of one covariate to its record, which is by time. `fit` is that of the record."""

    place: str
    spec: CovariateSpec
    record: pd.Series | None
    fit: SeriesFit
    time: np.ndarray
    found: list[Finding]

    def refuse(self, text: str) -> None:
        """As a finding, since a stored study must still open."""
        self.found.append(finding(IMPOSSIBLE, f"{self.place}.table: {text}", self.place))

    def _to(self, run: TabledRun, level: float, year: float, varies: bool) -> pd.Series:
        own = run.level(year, varies)
        return run.series * level / own if self.spec.is_price else run.series + level - own

    def _by_overlap(self, run: TabledRun, record: pd.Series) -> pd.Series | None:
        spec, per_year = self.spec, self.fit.seasons.size
        if spec.is_price:
            today = record.index[-1:].to_numpy()
            return self._to(run, record.iloc[-1], today[0], False) if run.covers(today).all() else None
        within = record.loc[spec.overlap[0] : spec.overlap[1] + 0.999] if spec.overlap else record
        shift = overlap_shift(run, within, per_year, 1 if spec.join or spec.overlap else SHORTEST_OVERLAP)
        return None if shift is None else run.series + shift[season_of(run.series.index.to_numpy(), per_year)]

    def joined(self, run: TabledRun, name: str, path: PathSpec, varies: bool) -> pd.Series:
        """By a stated level, or else by its overlap. With neither, it must start near the record."""
        spec, record, start = self.spec, self.record, float(self.time[0])
        stated, year = (spec.level, spec.year or start) if path.level is None else (path.level, start)
        if spec.join == "none":
            return run.series
        if stated is not None:
            if not run.covers(np.array([year, year + 1])).any():
                self.refuse(f"{name} has no value near {year:g}, where its `level` holds")
            return self._to(run, stated, year, varies)
        if record is None or record.empty:
            return run.series
        if (joined := self._by_overlap(run, record)) is not None:
            return joined
        own, usual = run.level(start, varies), self.fit.level
        near = 0.0 if spec.is_price else 2 * self.fit.noise_sd
        near = max(near, NEAR_DEGREES) if spec.covariate == TEMPERATURE else near or _NEAR_SHARE * abs(usual)
        if abs(own - usual) > near or spec.join or spec.overlap:
            self.refuse(
                f"{name} starts at {number(own)} and the record ends at {number(usual)}, with too few "
                f"years in common to join them. Add its historical run; or set `level = {usual:.4g}` under "
                f'`[{self.place}]` to start it there, or `join = "none"` to take it as it is'
            )
        return run.series

    def check_span(self, run: TabledRun, name: str) -> None:
        # A path may begin a year late, since its first value then stands for today.
        time = self.time[self.time >= min(run.series.index[0], self.time[0] + 1) - 1e-6]
        if (gaps := time[~run.covers(time)]).size:
            text = f"{name} has no value for {spans(np.floor(gaps).astype(int), 1)}, within the projection"
            if self.spec.hold_ends:
                self.found.append(finding("driver-gap", f"The {self.place} path {text}: it is held.", name))
            else:
                mend = "add those years, or end the `[horizon]` sooner"
                self.refuse(f"{text}; {mend}, or set `hold_ends = true` under `[{self.place}]`")

    def check_baseline(self, runs: list[TabledRun]) -> None:
        """A baseline that would bring the table to the record was meant for the table alone."""
        if self.record is not None and runs and self.spec.baseline > -200:
            gap = self.record.mean() - np.mean(
                [run.series.iloc[: 1 + run.series.size // 4].mean() for run in runs]
            )
            if abs(gap - self.spec.baseline) < abs(gap) / 2:
                self.refuse("`baseline` would move the record too. Remove it, or give the start as `level`")

    def tell(self, moves: Mapping[str, float]) -> None:
        """moves: by run, the factor or the mean amount that joined it."""
        price = self.spec.is_price
        if moved := {name: move for name, move in moves.items() if abs(move - price) > 1e-9}:
            each = listed(
                (f"{name} {f'×{by:.3g}' if price else f'{by:+.2f}'}" for name, by in moved.items()), 12
            )
            self.found.append(finding("converted", f"{self.place}.table: joined to the record: {each}."))
        own_levels = any(path.level for path in self.spec.paths.values())
        if price and moves and not own_levels and max(moves.values()) > 1.25 * min(moves.values()):
            text = "its paths had parted before today, so joining each to today's price narrows their spread"
            mend = "Use a later outlook, or state the `level` of a `year` in which they agree"
            self.found.append(finding("doubtful-reading", f"{self.place}.table: {text}. {mend}.", self.place))


def _runs(
    joining: _Joining, table: pd.DataFrame | None, fit: SeriesFit, past_time: np.ndarray
) -> tuple[Mapping[str, PathSpec], Runs]:
    """The paths, and their runs. fit: with any stated level and seasons."""
    place, spec, _, recorded, time, found = joining
    tabled = {} if table is None else runs_by_scenario(table, place, found)
    # With no path stated, the recent level is held: a trend into the future is the user's to choose.
    paths: Mapping[str, PathSpec] = (
        spec.paths or {name: PathSpec() for name in tabled} or {DEFAULT_PATH: PathSpec(trend="0/year")}
    )
    chosen: dict[str, list[TabledRun]] = {}
    for name, path in paths.items() if tabled else ():
        if path.trend is None and (path.level is None or (name in tabled and spec.join != "none")):
            chosen[name] = [*tabled.values()][position(name, [*tabled], "scenario", f"{place}.paths")]
        elif path.trend is None and name in tabled:
            found.append(idle(f"{place}.paths.{name}.level", "no path is joined"))
    weights, rows, moves = run_weights(chosen, spec.weights, place, found), [], {}
    joining.check_baseline([run for own in chosen.values() for run in own])
    dates, steps = np.concatenate([past_time, time]), past_time.size
    cycle = fit.seasons[season_of(dates, fit.seasons.size)]
    for at, (name, path) in enumerate(paths.items()):
        line = _line(spec, path, fit, dates, time[0], f"{place}.paths.{name}")
        if name not in chosen:
            if np.isnan(line[steps:]).any() and spec.paths:
                raise InputError(f"{place}: its paths need a `level`, or a past series to start from")
            rows.append((line[steps:], (line + cycle)[:steps], at, "", 1.0, False, None))
        for run, weight in zip(chosen.get(name, ()), weights.get(name, ()), strict=True):
            if not weight:
                continue
            label = " ".join(filter(None, (name, run.model, run.member)))
            varies = run.varies(recorded.noise_sd, spec.is_price)
            joining.check_span(run, label)
            joined = run._replace(series=joining.joined(run, label, path, varies))
            moves[label] = (
                joined.series / run.series if spec.is_price else joined.series - run.series
            ).mean()
            # A table that resolves the seasons keeps its own, unless the study states them.
            values = joined.at(dates) - cycle * (spec.seasons is None and run.spacing < 0.99)
            known = joined.covers(dates) & (spec.join != "none") | np.isnan(line)
            past = (np.where(known, values, line) + cycle)[:steps]
            own_noise = varies and not spec.add_noise and spec.noise_sd is None
            rows.append((values[steps:], past, at, run.model, weight, own_noise, joined.yearly))
    joining.tell(moves)
    values, past, *by_run, yearly = zip(*rows, strict=True)
    path_of, model, weight, varying = map(np.array, by_run)
    return paths, Runs(
        np.column_stack(values), np.column_stack(past), path_of, model, weight, varying, yearly
    )


def read_covariate(
    place: str,
    spec: CovariateSpec,
    series: pd.Series | None,
    history: pd.Series | None,
    table: pd.DataFrame | None,
    past_time: np.ndarray,
    time: np.ndarray,
    steps_per_year: int,
    as_price: bool = False,
    with_gaps: bool = False,
) -> tuple[Covariate, list[Finding]]:
    """A covariate and its warnings.

    series: the record's own table by time; history: another series to estimate from; table: tabled paths.
    All three are at the study's step, with baseline and scale applied. as_price: whether to use `fit_price`.
    with_gaps: whether the gaps in `series` are to be estimated, and not bridged.
    """
    warnings: list[Finding] = []
    source = history if history is not None else series
    if source is not None:
        source = source[source.index < time[0] - 1e-6].dropna()
    fit = SeriesFit(np.nan, float(time[0]), 0.0, np.zeros(steps_per_year), 0.0, 0.0)
    if source is not None and as_price and (source > 0).any():
        fit = fit_price(source.index.to_numpy(), source.to_numpy(), steps_per_year)._replace(
            year=float(time[0])
        )
        series = source if series is None else series
    elif source is not None and source.size:
        fit = fit_series(
            source.index.to_numpy(), source.to_numpy(), steps_per_year, bool(spec.covariate or spec.paths)
        )
    recorded = fit
    if spec.level is not None:
        fit = fit._replace(level=spec.level, year=float(time[0]) if spec.year is None else spec.year)
    if spec.seasons is not None and len(spec.seasons) != steps_per_year:
        raise InputError(f"{place}.seasons: give {steps_per_year}, one for each step of the year")
    seasons = fit.seasons if spec.seasons is None else np.array(spec.seasons)

    record = source if series is None or spec.is_price else series.dropna()
    joining = _Joining(place, spec, record, recorded, time, warnings)
    paths, runs = _runs(joining, table, fit._replace(seasons=seasons), past_time)

    past, observed = runs.past, np.zeros(past_time.size, dtype=bool)
    gap_sd = np.zeros(past_time.size)
    if series is not None and series.notna().any():
        at = series.set_axis(np.rint(series.index * steps_per_year)).reindex(
            np.rint(past_time * steps_per_year)
        )
        observed = at.notna().to_numpy()
        if observed.any():
            cycle = seasons[season_of(past_time, steps_per_year)]
            levels = bridged(at.to_numpy() - cycle)
            if with_gaps and history is None and recorded.noise_sd and not recorded.proportional:
                levels, gap_sd = _between_neighbours(at.to_numpy() - cycle, past_time, recorded)
            past = np.tile((levels + cycle)[:, None], (1, runs.path.size))
    autocorrelation = (
        fit.autocorrelation if spec.noise_autocorrelation is None else spec.noise_autocorrelation
    )
    probabilities = _probabilities(paths, place)
    level = float(fit.level if np.isfinite(fit.level) else runs.by_path(runs.values)[0] @ probabilities)
    least = _CHEAPEST * max(np.nan_to_num(level), 0.0) if spec.is_price else -np.inf
    covariate = Covariate(
        place,
        tuple(paths),
        probabilities,
        runs._replace(values=np.maximum(runs.values, least), past=past),
        seasons,
        fit.noise_sd if spec.noise_sd is None else spec.noise_sd,
        autocorrelation,
        observed,
        spec.known_from_start,
        level,
        least,
        fit.proportional and spec.noise_sd is None,
        gap_sd,
    )
    return covariate, warnings
