"""Processes: what varies over time around the dynamics, in the record and in the futures."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from bayes_mice._util.arrays import Array, Arrays, Float, Int, PerSpecies, Scalar
from bayes_mice._util.errors import InputError, unknown

from .algebra import total
from .covariates import CATCHABILITY, TEMPERATURE, Covariates
from .history import History, Past, Trajectory, bridged
from .noise import Noise, NormalErrors, carried_on
from .priors import Prior
from .variables import Parameter, Setting, Values

Draw = Callable[[str, tuple[int, ...], bool], np.ndarray]
"""Fresh numbers (time, these axes, case) of a named stream: uniform if asked, or else standard normal."""

UNOBSERVED_SD = 0.5


class TrialFactors(NamedTuple):
    """The shocks of a robustness trial.

    productivity: the factor on growth. unreported: further catch, as a share of the catch.
    creep: added to the log of every series. response: the power of the stock that they follow.
    """

    productivity: Float[Array, "*time 1"]
    unreported: Float[Array, "*time 1"]
    creep: Float[Array, "*time 1"]
    response: Float[Array, "*time 1"]

    def bias(self, log_change: PerSpecies) -> PerSpecies:
        """What a step adds to a log index, given ln(stock / its recent level)."""
        return self.creep[None] + (self.response[None] - 1) * log_change


class Drivers(NamedTuple):
    """What acts from outside in one step; or in all steps, with time as the first axis.

    covariates: after their lags, by the keys of `Model.lags`. shocks, noise: factors about 1; the noise is on
    biomass. factors: on each parameter that drifts. scatter: on what effort lands, in the futures.
    """

    covariates: Mapping[str, Float[Array, "*time #species #case"]]
    shocks: Mapping[str, Float[Array, "*time #case"]] = {}
    noise: Float[Array, "*time species case"] | None = None
    factors: Mapping[str, Float[Array, "... #case"]] = {}
    scatter: Float[Array, "*time species fleet case"] | None = None
    trial: TrialFactors | None = None

    @property
    def steps(self) -> int:
        """How many they are of, where they have an axis of time."""
        return len(self.covariates[TEMPERATURE])


class Inputs(NamedTuple):
    """What drove the stocks in each step of the record, and the states of the processes along it."""

    effort: Float[Array, "time fleet 1"]
    removal: Float[Array, "time species fleet 1"] | None
    drivers: Drivers
    process_state: dict[str, Float[Array, "state_time ... 1"]]


def deviations(*dims: str, present: ArrayLike = True) -> Parameter:
    """Standard normal numbers over these axes."""
    return Parameter(dims, Prior("normal", mean=0.0, sd=1.0), 0.0, present=present, role="deviation")


@dataclass(frozen=True)
class Process:
    """Subclass this, write the methods that apply, and list it in `study.modelling.processes`.

    names: the parameters that a study may state, whatever its dynamics.
    """

    names: ClassVar[tuple[str, ...]] = ()

    def parameters(self, setting: Setting, past: Past) -> dict[str, Parameter]:
        """Its parameters with their default priors, and its deviations over the record."""
        raise NotImplementedError

    def state_dims(self, dims: dict[str, tuple[str, ...]]) -> dict[str, tuple[str, ...]]:
        """The axes of each state that it carries into the futures, given those of the parameters."""
        return {}

    def start(self, values: Values) -> Arrays:
        """Its states at the first date."""
        return {}

    def past_covariates(self, series: Covariates, values: Values, last_season: Int[Array, ""]) -> Covariates:
        """The covariates up to the record's end, before any lag, with this process at these values."""
        return series

    def past(self, inputs: Inputs, history: History, values: Values) -> Inputs:
        """The record's inputs, with this process at these values."""
        return inputs

    def log_density(self, values: Values, run: Trajectory) -> Scalar | float:
        """A prior that ties its parameters to the states of the record."""
        return 0.0

    def future(self, drivers: Drivers, values: Values, state: Arrays, draw: Draw) -> Drivers:
        """The futures' drivers, with fresh draws of this process from its `state` at the record's end."""
        return drivers


@dataclass(frozen=True)
class Shocks(Process):
    """The dynamics' random factors: lognormal, or uniform in simulation where the study gives a range."""

    shocks: tuple[str, ...]

    @property
    def deviations(self) -> list[str]:
        return [f"{shock}_deviation" for shock in self.shocks]

    def parameters(self, setting: Setting, past: Past) -> dict[str, Parameter]:
        declared = {}
        for shock in self.shocks:
            sd, width = f"log sd of {shock} from step to step", f"± share for a uniform {shock}"
            declared[f"{shock}_sd"] = Parameter(value=0.3, meaning=sd, lower=0, role="noise")
            declared[f"{shock}_range"] = Parameter(value=0.0, meaning=width, lower=0, upper=1, role="noise")
        return declared | dict.fromkeys(self.deviations, deviations("time"))

    def past(self, inputs: Inputs, history: History, values: Values) -> Inputs:
        shocks = {
            shock: jnp.exp(values[f"{shock}_sd"][None] * values[deviation])
            for shock, deviation in zip(self.shocks, self.deviations, strict=True)
        }
        return inputs._replace(drivers=inputs.drivers._replace(shocks=shocks))

    def future(self, drivers: Drivers, values: Values, state: Arrays, draw: Draw) -> Drivers:
        return drivers._replace(shocks=self.factors(values, draw))

    def factors(self, values: Values, draw: Draw) -> Arrays:
        """Fresh draws of each shock (time, case)."""
        return {
            shock: 1 + values[f"{shock}_range"] * (2 * draw(shock, (), True) - 1)
            if np.all(values[f"{shock}_range"] > 0)
            else np.exp(values[f"{shock}_sd"] * draw(shock, (), False))
            for shock in self.shocks
        }


def season_basis(steps_per_year: int) -> Float[np.ndarray, "harmonic season"]:
    """Waves of mean 0: all three for quarters, the first four for months."""
    angle = 2 * np.pi * np.arange(steps_per_year) / steps_per_year
    waves = [np.cos(angle), np.sin(angle), np.cos(2 * angle), np.sin(2 * angle)]
    return np.array(waves[: min(steps_per_year - 1, 4)]).reshape(-1, steps_per_year)


@dataclass(frozen=True)
class Seasons(Process):
    """A wave in log catchability, for each pair whose catch is observed within the year."""

    present: bool
    names = ("q_season",)

    def parameters(self, setting: Setting, past: Past) -> dict[str, Parameter]:
        wave = Parameter(
            ("species", "fleet", "harmonic"),
            Prior("normal", mean=0.0, sd=0.5),
            value=0.0,
            meaning="seasonal wave in log catchability",
            present=(past.compared & self.present)[:, :, None],
            role="season",
        )
        return {"q_season": wave}

    @staticmethod
    def factors(values: Values, steps_per_year: int) -> Float[Array, "season species fleet #case"] | None:
        """The factor on catchability; None where it has no seasons."""
        if "q_season" not in values:
            return None
        basis = season_basis(steps_per_year).T[:, None, None, :, None]
        return jnp.exp(total(values["q_season"][None] * basis, 3))


@dataclass(frozen=True)
class Gaps(Process):
    """Gaps in the fishing record, each lognormal about the line between its positive neighbours."""

    def parameters(self, setting: Setting, past: Past) -> dict[str, Parameter]:
        def gaps(dims: tuple[str, ...], series: np.ndarray, missing: np.ndarray) -> Parameter:
            centre = np.ones(series.shape)
            for index in map(tuple, np.argwhere(missing.any(axis=0))):
                column = series[(slice(None), *index)]
                centre[(slice(None), *index)] = bridged(np.where(column > 0, column, np.nan))
            prior = Prior("lognormal", median=centre, sigma=UNOBSERVED_SD)
            return Parameter(dims, prior, centre, present=missing, lower=0, role="unobserved")

        return {
            "unobserved_effort": gaps(("time", "fleet"), past.effort, np.isnan(past.effort) & ~past.illegal),
            "unobserved_catch": gaps(("time", "species", "fleet"), past.removal, np.isnan(past.removal)),
        }

    def past(self, inputs: Inputs, history: History, values: Values) -> Inputs:
        if "unobserved_effort" in values:
            inputs = inputs._replace(effort=inputs.effort + values["unobserved_effort"])
        if "unobserved_catch" in values and inputs.removal is not None:
            inputs = inputs._replace(removal=values["unobserved_catch"] + inputs.removal)
        return inputs


@dataclass(frozen=True)
class CovariateGaps(Process):
    """Each gap in a covariate is normal about the value that its neighbours lead one to expect.

    reach: each covariate's name, and the number of steps before the record that a lag reads.
    """

    reach: tuple[tuple[str, int], ...]

    def parameters(self, setting: Setting, past: Past) -> dict[str, Parameter]:
        declared = {}
        for name, before in self.reach:
            sd = setting.gap_sd[name]
            read = np.arange(-sd.size, 0) >= -past.time.size - before
            prior = Prior("normal", mean=0.0, sd=sd)
            declared[f"{name}_gap"] = Parameter(
                ("covariate_time",), prior, 0.0, present=read & (sd > 0), role="unobserved"
            )
        return declared

    def past_covariates(self, series: Covariates, values: Values, last_season: Int[Array, ""]) -> Covariates:
        return {name: one + values.get(f"{name}_gap", 0.0) for name, one in series.items()}


GEAR = (CATCHABILITY, "index_q")


def changeable(declared: Mapping[str, Parameter], past: Past) -> dict[str, Parameter]:
    """What can drift or creep, with its axes and its entries, given the parameters of the dynamics."""
    targets = {
        name: entry
        for name, entry in declared.items()
        # A walk has no bounds, so it cannot move a parameter that has an upper one.
        if entry.role == "dynamics" and entry.upper == np.inf and np.any(entry.present)
    }
    if past.fished.any():
        targets[CATCHABILITY] = Parameter(("fleet",), present=past.fished.any(axis=0))
    if past.series_species.size:
        targets["index_q"] = Parameter(("series",))
    return targets


@dataclass(frozen=True)
class Drift(Process):
    """The parameter `target` is its own value at the first date, times `exp(<target>_change)` later.

    In the record the walk takes one step a year, spread evenly over that year.
    """

    target: str
    walks: bool
    creeps: bool
    steps_per_year: int

    @property
    def names(self) -> tuple[str, ...]:  # type: ignore[override]
        return f"{self.target}_drift", f"{self.target}_creep"

    @property
    def change(self) -> str:
        return f"{self.target}_change"

    def parameters(self, setting: Setting, past: Past) -> dict[str, Parameter]:
        if self.target not in (targets := changeable(setting.declared, past)):
            raise InputError(f"process: {unknown('parameter that can drift or creep', self.target, targets)}")
        target, (drift, creep), declared = targets[self.target], self.names, {}
        if self.walks:
            prior = Prior("lognormal", median=0.05 if self.target in GEAR else 0.1, sigma=0.7)
            meaning = f"sd of a year's change in ln {self.target}"
            declared[drift] = Parameter(target.dims, prior, 0.0, "", meaning, target.present, 0, role="noise")
            declared[f"{self.target}_steps"] = deviations("drift_year", *target.dims, present=target.present)
        if self.creeps:
            prior = Prior("normal", mean=0.02 if self.target == CATCHABILITY else 0.0, sd=0.02)
            meaning = f"steady change in ln {self.target}"
            declared[creep] = Parameter(target.dims, prior, 0.0, "a year", meaning, target.present, -0.5, 0.5)
        return declared

    def state_dims(self, dims: dict[str, tuple[str, ...]]) -> dict[str, tuple[str, ...]]:
        return {self.change: dims[self.names[0 if self.walks else 1]]}

    def start(self, values: Values) -> Arrays:
        return {self.change: 0 * values[self.names[0 if self.walks else 1]]}

    def past(self, inputs: Inputs, history: History, values: Values) -> Inputs:
        (drift, creep), steps = self.names, len(history.effort)
        first = self.start(values)[self.change][None]
        rates = jnp.broadcast_to(values[creep][None] if self.creeps else 0.0, (steps, *first.shape[1:]))
        if self.walks:
            yearly = values[drift][None] * values[f"{self.target}_steps"]
            rates = rates + jnp.repeat(yearly, self.steps_per_year, axis=0)[:steps]
        change = jnp.concatenate([first, jnp.cumsum(rates, axis=0) / self.steps_per_year])
        drivers = inputs.drivers._replace(
            factors={**inputs.drivers.factors, self.target: jnp.exp(change[:-1])}
        )
        return inputs._replace(drivers=drivers, process_state=inputs.process_state | {self.change: change})

    def future(self, drivers: Drivers, values: Values, state: Arrays, draw: Draw) -> Drivers:
        (drift, creep), last = self.names, state[self.change]
        moves = np.zeros((drivers.steps, *last.shape))
        if self.walks:
            moves += values[drift] / self.steps_per_year**0.5 * draw(drift, last.shape[:-1], False)
        if self.creeps:
            moves += values[creep] / self.steps_per_year
        change = last + np.cumsum(moves, axis=0) - moves
        return drivers._replace(factors={**drivers.factors, self.target: np.exp(change)})


CATCH_NOISE = Noise("catch", ("species", "fleet"), 0.25, "the catch error")
TOTAL_CATCH_NOISE = Noise("total_catch", ("fleet",), 0.25, "the error in a totalled catch")
AUTOCORRELATION, LAST_ERROR = "catch_autocorrelation", "last_catch_error"
# The exponential of a Student-t error has no mean, so uncapped, one future could make the mean profit.
LUCKIEST = 0.995
_POINTS = 8192


@cache
def _equally_likely(errors: NormalErrors) -> Float[np.ndarray, "point"]:
    return errors.quantile(np.minimum((np.arange(_POINTS) + 0.5) / _POINTS, LUCKIEST)).astype(np.float32)


@dataclass(frozen=True)
class CatchScatter(Process):
    """A factor on what is landed. As in the fit, the stock loses the predicted catch.

    projected: whether the futures have it. autocorrelated: whether it lasts from one step to the next.
    """

    errors: NormalErrors
    projected: bool
    autocorrelated: bool
    names = (AUTOCORRELATION,)

    def parameters(self, setting: Setting, past: Past) -> dict[str, Parameter]:
        if not self.autocorrelated:
            return {}
        meaning, prior = "correlation of the catch error with the last", Prior("normal", mean=0.2, sd=0.3)
        lasting = Parameter(
            CATCH_NOISE.dims, prior, 0.0, "", meaning, past.compared, -0.95, 0.95, role="error"
        )
        return {AUTOCORRELATION: lasting}

    def state_dims(self, dims: dict[str, tuple[str, ...]]) -> dict[str, tuple[str, ...]]:
        return {LAST_ERROR: CATCH_NOISE.dims} if self.autocorrelated else {}

    def _fresh(self, noise: Noise, values: Values, draw: Draw) -> Float[np.ndarray, "time *axes case"]:
        # Single precision, since this is the largest array of a future.
        sd = np.asarray(noise.sd(values), np.float32)
        points = (draw(f"{noise.name} scatter", sd.shape[:-1], True) * _POINTS).astype(np.intp)
        return sd * _equally_likely(self.errors)[points]

    def future(self, drivers: Drivers, values: Values, state: Arrays, draw: Draw) -> Drivers:
        if not self.projected:
            return drivers
        scatter = self._fresh(CATCH_NOISE, values, draw)
        if self.autocorrelated:
            scatter = carried_on(
                scatter, np.asarray(values[AUTOCORRELATION], np.float32), state.get(LAST_ERROR, 0.0)
            )
        if TOTAL_CATCH_NOISE.sd(values).any():
            by_fleet = self._fresh(TOTAL_CATCH_NOISE, values, draw)[:, None]
            scatter = np.where(CATCH_NOISE.sd(values) > 0, scatter, by_fleet)
        return drivers._replace(scatter=np.exp(scatter))


@dataclass(frozen=True)
class PastTemperature(Process):
    """Before the projection it is `past_temperature + past_swing × seasons`, in °C."""

    seasons: tuple[float, ...]
    names = ("past_temperature", "past_swing")

    def parameters(self, setting: Setting, past: Past) -> dict[str, Parameter]:
        if len(self.seasons) not in (0, setting.steps_per_year):
            raise InputError(
                f"process.past_seasons: give {setting.steps_per_year}, one for each step of the year"
            )
        level, swing = (
            Prior("normal", mean=setting.temperature, sd=0.3),
            Prior("uniform", lower=0.0, upper=2.0),
        )
        return {
            "past_temperature": Parameter(
                (), level, setting.temperature, "°C", "mean in the record", role="reference"
            ),
            "past_swing": Parameter(
                (), swing, 1.0, "", "factor on past_seasons", bool(self.seasons), 0, role="reference"
            ),
        }

    def past_covariates(self, series: Covariates, values: Values, last_season: Int[Array, ""]) -> Covariates:
        seasons = np.array(self.seasons or (0.0,))
        season = (last_season + np.arange(1 - len(series[TEMPERATURE]), 1)) % seasons.size
        cycle = (season[:, None] == np.arange(seasons.size)[None]) @ seasons[:, None]
        return {**series, TEMPERATURE: values["past_temperature"][None] + values["past_swing"][None] * cycle}
