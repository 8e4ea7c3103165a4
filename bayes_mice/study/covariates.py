"""`[climate]`, `[oil]` and `[covariates.NAME]`: each covariate's past, and its scenario paths."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction
from typing import Annotated, ClassVar, Literal, NamedTuple

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field

from bayes_mice._util.errors import InputError
from bayes_mice._util.findings import Finding, finding
from bayes_mice._util.wording import number, spans
from bayes_mice.model.covariates import LONGEST_LAG_MONTHS, OIL, TEMPERATURE, Covariate, season_of
from bayes_mice.model.history import bridged

from .fishery import Fishery
from .labels import position
from .rates import Growth, Rate, factor_per_step, is_percentage, per_step, rate_parts
from .section import (
    AS_A_PERCENTAGE,
    OTHER_UNIT,
    Description,
    Findings,
    NamedSection,
    NonNegative,
    Positive,
    Section,
    Share,
    Year,
    absurd,
    impossible,
    unused,
)

# No sea is this warm in °C, and none this cold in kelvin.
KELVIN_ABOVE = 100.0
ANOMALY_WITHIN = 4.0


def _fraction(value: object) -> object:
    try:
        return float(Fraction(value)) if isinstance(value, str) else value
    except (ValueError, ZeroDivisionError):
        raise ValueError('write a probability as 0.25 or "1/4"') from None


class PathSpec(Section):
    """`[climate.paths.NAME]`: one trend for all stages, or one for each. `level` is its own start."""

    level: float | None = None
    trend: Rate | tuple[Rate, ...] | None = None
    probability: Annotated[Share, BeforeValidator(_fraction)] | None = None


class CovariateSpec(Section):
    """`[covariates.NAME]`, and what `[climate]` and `[oil]` share. The past series gives what is left out.

    covariate: the name of one that has a section and a table of its own.
    """

    covariate: ClassVar[str] = ""

    level: float | None = None
    year: Year | None = None
    stages: tuple[Year, ...] = ()
    paths: dict[str, PathSpec] = Field(default_factory=dict)
    past_trend: Rate | None = None
    seasons: tuple[float, ...] | None = None
    noise_sd: NonNegative | None = None
    noise_autocorrelation: Annotated[float, Field(gt=-1, lt=1)] | None = None
    table: str | None = None
    history: str | None = None
    baseline: float = 0.0
    scale: Positive = 1.0
    known_from_start: bool = False

    def check(self, place: NamedSection, fishery: Fishery) -> Findings:
        name, built = place.name, fishery.covariates[self.covariate or place.label]
        yield from place.idle(not built.given, "there is no `level` and no table to start from")
        if not built.given:
            return
        staged = any(isinstance(path.trend, tuple) for path in self.paths.values())
        yield from place.idle(not staged, "no path has a trend for each stage", "stages")
        late = staged and min(self.stages, default=0) > fishery.time[-1]
        yield from place.unused(late, f"the projection ends in {fishery.time[-1]:g}", "stages")
        yield from place.idle(self.level is None, "it dates a `level`, and none is given", "year")
        yield from place.idle(not built.noise_sd, "there is no noise", "noise_autocorrelation")
        yield from place.idle(len(built.names) == 1, "there is one path", "known_from_start")
        tabled = {self.covariate or "covariates", f"{name}.table", f"{name}.history"} & fishery.tables.keys()
        yield from place.idle(not tabled, "it converts tables, and there is none", "scale", "baseline")
        yield from place.idle(not tabled, "there is no table to fit", "fit")
        for label in (label for label, path in self.paths.items() if path.probability == 0):
            yield unused(f"{name}.paths.{label}", "its probability is 0")

    def describe(self, label: str, fishery: Fishery) -> Description:
        built = fishery.covariates[self.covariate or label]
        for at, name in enumerate(built.names if built.given else ()):
            first, last = built.mean[[0, -1], at]
            noise = f"noise {'log sd' if built.proportional else 'sd'} {number(built.noise_sd)}"
            course = f"from {number(first)} to {number(last)}, {noise}"
            yield f"{label} {name}", f"probability {number(built.probabilities[at])}; {course}"


def gaps_told(fishery: Fishery) -> Findings:
    """Where the record and its lags need a covariate that no table gives."""
    per_year = fishery.steps_per_year
    for name in sorted(fishery.components.covariates) if fishery.record else ():
        built = fishery.covariates[name]
        lags = [lag or 0.0 for own, lag in fishery.components.lags.values() if own == name]
        if name == TEMPERATURE and (lag := fishery.parameters.get("lag_months")):
            months = [
                np.nanmax(lag.fixed),
                *(min(block.upper.max(), LONGEST_LAG_MONTHS) for block in lag.blocks),
            ]
            lags.append(max(months) * per_year / 12)
        needed = fishery.past.time.size + int(np.ceil(max(lags)))
        dates = (fishery.time[0] - np.arange(needed, 0, -1) / per_year)[~built.observed[-needed:]]
        if dates.size and not (name == TEMPERATURE and "past_temperature" in fishery.parameters):
            rule = "gaps are interpolated and the nearest value is held, with its season"
            rule = "it is estimated from the rest of the series" if built.gap_sd.any() else rule
            rule = rule if built.observed.any() else f"the study's [{built.source}] level and trend are used"
            lacking = f"{spans(np.rint(dates * per_year).astype(int), per_year)}, which no table gives"
            yield finding(
                "driver-gap", f"The record and its lags need the {name} of {lacking}: {rule}.", built.source
            )


class ClimateSpec(CovariateSpec):
    """`[climate]`."""

    covariate = TEMPERATURE

    def check(self, place: NamedSection, fishery: Fishery) -> Findings:
        climate = fishery.climate
        if fishery.needs_temperature:
            self._require_celsius(fishery)
            jump = (
                climate.mean[0] @ climate.probabilities - climate.past[-3 * fishery.steps_per_year :].mean()
            )
            if fishery.record is not None and abs(jump) > 1:
                text = f"The climate paths start {jump:+.1f} °C from the record's last years"
                yield finding("climate-jump", f"{text}: check [climate] level.", "climate")
        elif len(climate.names) > 1 or self.paths:
            text = "The dynamics ignore temperature, so the climate paths change nothing"
            yield finding(
                "no-effect",
                f"{text}: choose dynamics that use it, or add a section [effects.NAME].",
                "climate",
            )
        yield from super().check(place, fishery)
        yield from place.outside(-2, 45, "it is the sea's temperature in °C", "level")
        yield from place.outside(0, 5, "it is in °C", "noise_sd")
        trends = {f"paths.{name}.trend": path.trend for name, path in self.paths.items()}
        for key, stated in (trends | {"past_trend": self.past_trend}).items():
            if any(map(is_percentage, stated if isinstance(stated, tuple) else [stated])):
                text = f'climate.{key}: a temperature has no percentage; give °C, as in "0.3/decade"'
                yield finding("impossible-value", text, f"climate.{key}")
        for label, path in self.paths.items() if climate.given else ():
            why = "it is in °C a year here; check its period"
            yield from NamedSection(f"climate.paths.{label}", path).outside(-0.5, 0.5, why, "trend")

    @staticmethod
    def _require_celsius(fishery: Fishery) -> None:
        climate, parameters = fishery.climate, fishery.parameters
        optimal = (
            parameters["optimal_temperature"].value if "optimal_temperature" in parameters else np.zeros(0)
        )
        # A reference that must be positive is one that the dynamics divide by.
        reference = parameters.get("reference_temperature")
        by_ratio = reference is not None and reference.declared.lower == 0
        for what, values in (("temperature", climate.past), ("climate", climate.mean)):
            mean = float(np.mean(values))
            if mean > KELVIN_ABOVE:
                raise InputError(
                    f"{what}: values near {mean:.0f} are kelvin; set `baseline = -273.15` under [climate]"
                )
            far = (np.abs(optimal - mean) > 2 * ANOMALY_WITHIN).all() if optimal.size else by_ratio
            if abs(mean) < ANOMALY_WITHIN and far:
                raise InputError(
                    f"{what}: values near {mean:.2f} look like anomalies, but the dynamics need °C; "
                    "give the temperature that they depart from as `baseline` under [climate]"
                )
        if "limit_temperature" in parameters and (parameters["limit_temperature"].value == optimal).any():
            raise InputError("parameters.limit_temperature: must differ from optimal_temperature")


class OilPathSpec(PathSpec):
    """`[oil.paths.NAME]`. A path may also move the prices of fish: at once, and over the years."""

    level: Positive | None = None
    fish_price: Positive = 1.0
    fish_price_trend: Growth | None = None


class OilSpec(CovariateSpec):
    """`[oil]`."""

    covariate = OIL

    paths: dict[str, OilPathSpec] = Field(default_factory=dict)  # type: ignore[assignment]
    fit: Literal["price", "line"] = "price"

    @property
    def moves_fish_prices(self) -> bool:
        return any(path.fish_price != 1 or path.fish_price_trend for path in self.paths.values())

    def check(self, place: NamedSection, fishery: Fishery) -> Findings:
        oil = fishery.oil
        yield from super().check(place, fishery)
        used = (
            fishery.accounts.costs.fuel_use is not None
            or self.moves_fish_prices
            or OIL in fishery.components.covariates
        )
        # Its paths still make scenarios, and a rule may watch its price.
        why = "no fleet burns fuel; give `fuel` in the accounts, or a fleet's `fuel_cost` or `boat_fuel`"
        yield from place.unused(oil.given and not used, why)
        if oil.given and not used and not place.stated():
            yield unused("The oil table", "no fleet burns fuel")
        # A trend with no % is an amount, which is easily typed for a share.
        for name, path in self.paths.items():
            for trend in path.trend if isinstance(path.trend, tuple) else [path.trend] if path.trend else []:
                slope, level = per_step(trend, 1), path.level or oil.level
                if not is_percentage(trend) and (
                    abs(slope) > level / 2 > 0 or (level > 20 and 0 < abs(slope) <= 0.1)
                ):
                    why = f"with no % it is an amount a year, on a price of {level:g}; {AS_A_PERCENTAGE}"
                    yield impossible(f"oil.paths.{name}.trend", slope, why)
        if (
            self.level
            and oil.observed.any()
            and not 0.2 < self.level / (last := oil.past[oil.observed, 0][-1]) < 5
        ):
            yield absurd("oil.level", self.level, f"the table's last price is {last:g}; {OTHER_UNIT}")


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
            past = np.tile((levels + cycle)[:, None], (1, len(paths)))
    autocorrelation = (
        fit.autocorrelation if spec.noise_autocorrelation is None else spec.noise_autocorrelation
    )
    probabilities, mean = _probabilities(paths, place), np.column_stack(columns)
    level = float(fit.level if np.isfinite(fit.level) else mean[0] @ probabilities)
    least = _CHEAPEST * max(np.nan_to_num(level), 0.0) if isinstance(spec, OilSpec) else -np.inf
    covariate = Covariate(
        place,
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
        gap_sd,
    )
    return covariate, warnings
