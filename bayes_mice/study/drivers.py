"""Climate and oil: their past, and their scenario paths with probabilities."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_mice.errors import InputError
from bayes_mice.findings import Finding, finding
from bayes_mice.model.past import bridged

from .labels import position
from .rates import factor_per_step, is_percentage, per_step, rate_parts
from .schema import DriverSpec, OilSpec, PathSpec

DEFAULT_PATH = "baseline"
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


@dataclass(frozen=True, eq=False)
class Driver:
    """Temperature in °C, or the price of oil.

    mean: each path without season or noise, over the horizon (time, path).
    past: the steps before the horizon, as far back as a lag may reach (time, path).
    seasons: added to the mean (season). noise_sd: of the stationary AR(1) noise.
    observed: the part of `past` that comes from a table (time).
    level: where a path starts unless it has its own. least: a floor under every value.
    proportional: `noise_sd` is a log sd, and the noise starts from none.
    """

    names: tuple[str, ...]
    probabilities: np.ndarray
    mean: np.ndarray
    past: np.ndarray
    seasons: np.ndarray
    noise_sd: float
    autocorrelation: float
    observed: np.ndarray
    known_from_start: bool
    level: float
    least: float
    proportional: bool

    @property
    def given(self) -> bool:
        """Whether the study says anything of this driver."""
        return bool(np.isfinite(self.mean).all())

    def last_values(self, steps: int) -> np.ndarray:
        """The last steps of the past, averaged over the paths."""
        return last_steps(self.past @ self.probabilities if self.given else np.zeros(1), steps)

    def known_paths(self, steps: int, delay_steps: int) -> np.ndarray:
        """Paths that look alike so far share a number, that of the first of them (time, path)."""
        paths = np.arange(len(self.names))
        if self.known_from_start:
            return np.tile(paths, (steps, 1))
        differ = np.abs(self.mean[:, :, None] - self.mean[:, None, :]) > 1e-12
        parted = np.where(differ.any(axis=0), differ.argmax(axis=0), np.inf)
        alike = parted[None] >= (np.arange(steps) - delay_steps)[:, None, None]
        return alike.argmax(axis=2)


def last_steps(past: np.ndarray, steps: int) -> np.ndarray:
    """The last `steps` of a past (time, ...). Its first value stands for any before it."""
    return past[np.maximum(np.arange(-steps, 0), -len(past))]


def season_of(time: np.ndarray, steps_per_year: int) -> np.ndarray:
    """The position of each decimal year within its year."""
    return np.rint(time * steps_per_year).astype(int) % steps_per_year


def fit_series(time: np.ndarray, values: np.ndarray, steps_per_year: int) -> SeriesFit:
    """Least squares of a series on time and season."""
    time, values = time[np.isfinite(values)], values[np.isfinite(values)]
    if values.size < max(SHORTEST_SERIES, 2 * steps_per_year):
        return SeriesFit(float(values.mean()), float(time[-1]), 0.0, np.zeros(steps_per_year), 0.0, 0.0)
    seasons = np.eye(steps_per_year)[season_of(time, steps_per_year)]
    design = np.column_stack([time - time[-1], seasons])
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
    spec: DriverSpec, path: PathSpec, fit: SeriesFit, time: np.ndarray, start: float, place: str
) -> np.ndarray:
    """A path's mean at `time`, stage by stage: through the level at its year, or its own at the `start`."""
    trends = (path.trend,) * (len(spec.stages) + 1) if not isinstance(path.trend, tuple) else path.trend
    if len(trends) != len(spec.stages) + 1:
        raise InputError(f"{place}.trend: give one trend, or {len(spec.stages) + 1}: one for each stage")
    edges, price = [fit.year, *spec.stages, np.inf], isinstance(spec, OilSpec)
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


def _tabled(
    name: str, rows: pd.DataFrame, time: np.ndarray, place: str, warnings: list[Finding]
) -> np.ndarray:
    rows = rows.dropna()
    dates, values = rows["time"].to_numpy(), rows.iloc[:, -1].to_numpy()
    if not dates.size:
        raise InputError(f"{place}.table: the path {name} has no values")
    if dates[0] > time[0] + 1 or dates[-1] < time[-1] - 1:
        spans = f"covers {dates[0]:g}–{dates[-1]:g}, and the projection {time[0]:g}–{time[-1]:g}"
        text = f"The {place} path {name} {spans}: its nearest value is held outside."
        warnings.append(finding("driver-gap", text, name))
    return np.interp(time, dates, values)


def read_driver(
    place: str,
    spec: DriverSpec,
    series: pd.Series | None,
    history: pd.Series | None,
    table: pd.DataFrame | None,
    past_time: np.ndarray,
    time: np.ndarray,
    steps_per_year: int,
    as_price: bool = False,
) -> tuple[Driver, list[Finding]]:
    """A driver and its warnings.

    series: the record's own table by time; history: another series to estimate from; table: tabled paths.
    All three are at the study's step, with baseline and scale applied. as_price: whether to use `fit_price`.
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
        fit = fit_series(source.index.to_numpy(), source.to_numpy(), steps_per_year)
    if spec.level is not None:
        fit = fit._replace(level=spec.level, year=float(time[0]) if spec.year is None else spec.year)
    if spec.seasons is not None and len(spec.seasons) != steps_per_year:
        raise InputError(f"{place}.seasons: give {steps_per_year}, one for each step of the year")
    seasons = fit.seasons if spec.seasons is None else np.array(spec.seasons)

    tabled: dict[str, pd.DataFrame] = {}
    if table is not None:
        labels = table["scenario"] if "scenario" in table else pd.Series(DEFAULT_PATH, index=table.index)
        tabled = {str(name): rows for name, rows in table.groupby(labels, sort=True)}
    # With no path stated, the recent level is held: a trend into the future is the user's to choose.
    paths: Mapping[str, PathSpec] = (
        spec.paths or {name: PathSpec() for name in tabled} or {DEFAULT_PATH: PathSpec(trend="0/year")}
    )
    columns, before = [], []
    for name, path in paths.items():
        line = _line(spec, path, fit, np.concatenate([past_time, time]), time[0], f"{place}.paths.{name}")
        past, future = line[: past_time.size], line[past_time.size :]
        if tabled and path.trend is None and path.level is None:
            rows = list(tabled.values())[position(name, list(tabled), "scenario", f"{place}.paths")]
            future = _tabled(name, rows, time, place, warnings)
            past = np.where(np.isnan(past), _tabled(name, rows, past_time, place, []), past)
            # A table that resolves the seasons keeps its own, unless the study states them.
            if (
                spec.seasons is None
                and rows.iloc[:, -1].diff().ne(0).mean() > 0.9
                and len(rows) > time.size / 2
            ):
                future = future - seasons[season_of(time, steps_per_year)]
        elif np.isnan(future).any() and spec.paths:
            raise InputError(f"{place}: its paths need a `level`, or a past series to start from")
        columns.append(future)
        before.append(past + seasons[season_of(past_time, steps_per_year)])

    past, observed = np.column_stack(before), np.zeros(past_time.size, dtype=bool)
    if series is not None and series.notna().any():
        at = series.set_axis(np.rint(series.index * steps_per_year)).reindex(
            np.rint(past_time * steps_per_year)
        )
        observed = at.notna().to_numpy()
        if observed.any():
            cycle = seasons[season_of(past_time, steps_per_year)]
            past = np.tile((bridged(at.to_numpy() - cycle) + cycle)[:, None], (1, len(paths)))
    autocorrelation = (
        fit.autocorrelation if spec.noise_autocorrelation is None else spec.noise_autocorrelation
    )
    probabilities, mean = _probabilities(paths, place), np.column_stack(columns)
    level = float(fit.level if np.isfinite(fit.level) else mean[0] @ probabilities)
    least = _CHEAPEST * max(np.nan_to_num(level), 0.0) if isinstance(spec, OilSpec) else -np.inf
    driver = Driver(
        tuple(paths),
        probabilities,
        np.maximum(mean, least),
        past,
        seasons,
        fit.noise_sd if spec.noise_sd is None else spec.noise_sd,
        autocorrelation,
        observed,
        spec.known_from_start,
        level,
        least,
        fit.proportional and spec.noise_sd is None,
    )
    return driver, warnings
