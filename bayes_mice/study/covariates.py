"""`[climate]`, `[oil]` and `[covariates.NAME]`: what a study says of each covariate's scenarios."""

from __future__ import annotations

from fractions import Fraction
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from bayes_mice._util.errors import InputError
from bayes_mice._util.findings import finding
from bayes_mice._util.wording import listed, number, spans
from bayes_mice.model.covariates import LONGEST_LAG_MONTHS, OIL, TEMPERATURE
from bayes_mice.tables.table import FilesOptions

from .fishery import Fishery
from .rates import Growth, Rate, is_percentage, per_step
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
# A path that starts further from the record is not of the same water.
NEAR_DEGREES = 1.0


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
    is_price: whether percentages compound on it, and its runs are joined by a factor.
    """

    covariate: ClassVar[str] = ""
    is_price: ClassVar[bool] = False

    level: float | None = None
    year: Year | None = None
    stages: tuple[Year, ...] = ()
    paths: dict[str, PathSpec] = Field(default_factory=dict)
    past_trend: Rate | None = None
    seasons: tuple[float, ...] | None = None
    noise_sd: NonNegative | None = None
    noise_autocorrelation: Annotated[float, Field(gt=-1, lt=1)] | None = None
    table: FilesOptions | None = None
    history: FilesOptions | None = None
    join: Literal["overlap", "none"] | None = None
    overlap: tuple[Year, Year] | None = None
    weights: dict[str, NonNegative] = Field(default_factory=dict)
    add_noise: bool = False
    hold_ends: bool = False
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
        noiseless = not built.noise_sd or built.runs.varies.all()
        yield from place.idle(noiseless, "no noise is added", "noise_autocorrelation")
        yield from place.idle(len(built.names) == 1, "there is one path", "known_from_start")
        tabled = {self.covariate or "covariates", f"{name}.table", f"{name}.history"} & fishery.tables.keys()
        yield from place.idle(not tabled, "it converts tables, and there is none", "scale", "baseline")
        yield from place.idle(not tabled, "there is no table to fit", "fit")
        of_runs = ("join", "overlap", "weights", "add_noise", "hold_ends")
        yield from place.idle(self.table is None, "there is no `table` of paths", *of_runs)
        untabled = np.array([one is None for one in built.runs.tabled])
        yield from place.idle(untabled.all(), "every path has a line of its own", "table")
        yield from place.idle(
            self.join == "none" and not untabled.any(), "no path is joined", "level", "overlap"
        )
        yield from place.idle(
            self.level is not None or built.proportional, "the paths start at a level", "overlap"
        )
        for label in (label for label, path in self.paths.items() if path.probability == 0):
            yield unused(f"{name}.paths.{label}", "its probability is 0")

    def describe(self, label: str, fishery: Fishery) -> Description:
        built = fishery.covariates[self.covariate or label]
        for at, name in enumerate(built.names if built.given else ()):
            first, last = built.mean[[0, -1], at]
            noise = f"noise {'log sd' if built.proportional else 'sd'} {number(built.noise_sd)}"
            noise = "with its own variability" if built.runs.varies[built.runs.path == at].all() else noise
            course = f"from {number(first)} to {number(last)}, {noise}"
            course += f"; the mean of {listed(models)}" if any(models := built.runs.models(at)) else ""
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
            if fishery.record is not None and abs(jump) > NEAR_DEGREES and not climate.runs.varies.any():
                text = f"The climate paths start {jump:+.1f} °C from the record's last years"
                yield finding("climate-jump", f"{text}: check [climate] level.", "climate")
        elif (len(climate.names) > 1 or self.paths) and not any(
            fishery.covariates[name].source == place.name for name in fishery.components.covariates
        ):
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
    is_price = True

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
