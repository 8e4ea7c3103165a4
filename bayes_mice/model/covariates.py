"""Covariates by name, and their effects on the stocks and the gear.

An effect multiplies its target by a factor that follows one covariate, some time later.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from types import ModuleType
from typing import Any, ClassVar, NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
import pandas as pd

from bayes_mice._util.arrays import Array, Bool, Float, Int, PerSpecies

from .priors import Prior
from .variables import Parameter, Setting, Values, reference

TEMPERATURE, OIL = "temperature", "oil"
LONGEST_LAG_MONTHS = 120
GROWTH = "growth"
"""As a target: the biomass a year later."""
CATCHABILITY = "catchability"
"""Each fleet's power to catch, under any dynamics: a factor on its effort."""

Covariates: TypeAlias = Mapping[str, Float[Array, "longer_time #case"]]
"""Series by name, which reach back before the first step as far as a lag may."""


class Runs(NamedTuple):
    """What a covariate's paths are made of: a path has one run, or one for each member of each model.

    values, past: as the `mean` and `past` of a `Covariate`. path: that of each run, in rising order.
    weight: within its path. varies: whether it has variability of its own, so that it gets no noise.
    tabled: its yearly means over the record too, once it is joined; None for a stated line.
    """

    values: Float[np.ndarray, "time run"]
    past: Float[np.ndarray, "longer_time run"]
    path: Int[np.ndarray, "run"]
    model: np.ndarray
    weight: Float[np.ndarray, "run"]
    varies: Bool[np.ndarray, "run"]
    tabled: Sequence[pd.Series | None]

    def by_path(self, series: Float[np.ndarray, "time run"]) -> Float[np.ndarray, "time path"]:
        """The mean over the runs of each path; exactly so where they agree."""
        own = (self.path == path for path in range(self.path[-1] + 1))
        parts = ((series[:, mask], self.weight[mask]) for mask in own)
        return np.column_stack([part[:, 0] + (part - part[:, :1]) @ weight for part, weight in parts])

    def models(self, path: int) -> list[str]:
        return [*dict.fromkeys(self.model[(self.path == path) & (self.weight > 0)].tolist())]

    def on_paths(self, order: Sequence[int]) -> Runs:
        """With these of its paths, in this order. One may be taken twice."""
        path, run = np.nonzero(np.equal.outer(order, self.path))
        by_run = (
            self.model[run],
            self.weight[run],
            self.varies[run],
            [self.tabled[at] for at in run.tolist()],
        )
        return Runs(self.values[:, run], self.past[:, run], path, *by_run)

    def picked(self, path: np.ndarray, uniform: np.ndarray) -> np.ndarray:
        """The run of each future. The same number gives the same model on every path that has them all."""
        last = np.searchsorted(self.path, path, side="right") - 1
        return np.minimum(np.searchsorted(np.cumsum(self.weight), path + uniform, side="right"), last)


@dataclass(frozen=True, eq=False)
class Covariate:
    """A series that acts from outside, such as the temperature in °C or the price of oil.

    source: the section that gives its scenarios, and the source of uncertainty that it belongs to.
    seasons: added to the runs (season). noise_sd: of the stationary AR(1) noise.
    observed: the part of `past` that comes from a table (time).
    level: where a path starts unless it has its own. least: a floor under every value.
    proportional: `noise_sd` is a log sd, and the noise starts from none.
    gap_sd: how far each value of `past` may be from the truth; 0 where a table gives it.
    last_noise: that of the record's last step, from which the futures go on; None to start afresh.
    loadings: of its noise on each covariate's own stream, if it is correlated with others.
    known: its values in the first steps of the horizon; NaN where they are not known.
    """

    source: str
    names: tuple[str, ...]
    probabilities: np.ndarray
    runs: Runs
    seasons: np.ndarray
    noise_sd: float
    autocorrelation: float
    observed: np.ndarray
    known_from_start: bool
    level: float
    least: float
    proportional: bool
    gap_sd: np.ndarray
    last_noise: float | None = None
    loadings: Mapping[str, float] = field(default_factory=dict)
    known: Sequence[float] = ()

    @cached_property
    def mean(self) -> Float[np.ndarray, "time path"]:
        """Each path over the horizon, without season or noise: the mean of its runs."""
        return self.runs.by_path(self.runs.values)

    @cached_property
    def past(self) -> Float[np.ndarray, "longer_time path"]:
        """The steps before the horizon, as far back as a lag may reach."""
        return self.runs.by_path(self.runs.past)

    def under(self, path: str | None, model: str | None = None) -> Covariate:
        """With all its probability on one path, and on one model, as far as it has those."""
        runs, chosen = self.runs, np.array(self.names) == path
        own = runs.weight * (runs.model == model)
        total = np.bincount(runs.path, own)[runs.path]
        weight = np.divide(own, total, out=runs.weight.copy(), where=total > 0)
        probabilities = 1.0 * chosen if chosen.any() else self.probabilities
        return replace(self, probabilities=probabilities, runs=runs._replace(weight=weight))

    @property
    def given(self) -> bool:
        """Whether the study says anything of it."""
        return bool(np.isfinite(self.mean).all())

    @property
    def recorded(self) -> Float[np.ndarray, "longer_time"]:
        """The past, averaged over the paths; exactly so where they share it."""
        return np.nan_to_num(self.past[:, 0] + (self.past - self.past[:, :1]) @ self.probabilities)

    def last_values(self, steps: int) -> np.ndarray:
        """The last steps of the past, averaged over the paths."""
        return last_steps(self.recorded if self.given else np.zeros(1), steps)

    def known_paths(self, steps: int, delay_steps: int) -> np.ndarray:
        """Paths that look alike so far share a number, that of the first of them (time, path)."""
        paths = np.arange(len(self.names))
        if self.known_from_start:
            return np.tile(paths, (steps, 1))
        gaps, least = self.mean[:, :, None] - self.mean[:, None, :], 1e-12
        if self.runs.varies.any():
            # Runs differ from their first year, by their weather. It takes a decade's mean to see past that.
            decade = 10 * len(self.seasons)
            sums = np.cumsum(np.pad(gaps, ((decade, 0), (0, 0), (0, 0))), axis=0)
            gaps = (sums[decade:] - sums[:-decade]) / decade
            least = np.diff(self.runs.values[:: len(self.seasons)], axis=0).std() / 2**0.5
        differ = np.abs(gaps) > least
        parted = np.where(differ.any(axis=0), differ.argmax(axis=0), np.inf)
        alike = parted[None] >= (np.arange(steps) - delay_steps)[:, None, None]
        return alike.argmax(axis=2)


def last_steps(past: np.ndarray, steps: int) -> np.ndarray:
    """The last `steps` of a past (time, ...). Its first value stands for any before it."""
    return past[np.maximum(np.arange(-steps, 0), -len(past))]


def season_of(time: np.ndarray, steps_per_year: int) -> np.ndarray:
    """The position of each decimal year within its year."""
    return np.rint(time * steps_per_year).astype(int) % steps_per_year


def lagged(
    series: Float[Array, "longer_time #case"], lag_steps: PerSpecies, steps: int, arrays: ModuleType = np
) -> Float[Array, "time #species #case"]:
    """The last `steps` values after each lag, which need not be whole.

    A cubic through four neighbours is exact at whole steps and gives the lag a continuous gradient. The
    present is never passed: it stands in for the step after it. `arrays` is `numpy` or `jax.numpy`.
    """
    if len(series) == 1:
        return series[:, None]
    now = arrays.arange(series.shape[0] - steps, series.shape[0])[:, None, None]
    whole = arrays.floor(lag_steps)[None]
    part = lag_steps[None] - whole

    def back(extra: int) -> Array:
        position = arrays.clip(now - whole.astype(int) - extra, 0, now)
        return arrays.take_along_axis(series[:, None, :], position, axis=0)

    if arrays is np and not part.any():
        if lag_steps.shape[1] == 1:
            return series[np.clip(now - whole.astype(int), 0, now)[..., 0]]
        return back(0)
    newer, at, older, oldest = back(-1), back(0), back(1), back(2)
    bend = 2 * newer - 5 * at + 4 * older - oldest + part * (3 * (at - older) + oldest - newer)
    return at + part / 2 * (older - newer + part * bend)


@dataclass(frozen=True)
class Effect:
    """`target(t) = target × exp(link(x(t − lag)))`, where x is the covariate in sds from its mean.

    Subclass this, give its `kind` and `priors`, and write `link`. The prior called `a` is that of the
    parameter `<name>_a`, which `link` gets as its argument `a`.

    target: `GROWTH`, `CATCHABILITY` or a parameter. species: a mask of those that it acts on; empty where the
    target has no such axis. lag_steps: None for each species' own `lag_months`.
    """

    name: str
    target: str
    covariate: str = TEMPERATURE
    lag_steps: float | None = None
    species: tuple[bool, ...] = ()

    group: ClassVar[str] = "effects"
    kind: ClassVar[str]
    priors: ClassVar[Mapping[str, Prior]] = {}

    @property
    def key(self) -> str:
        """That of its lagged covariate in `Drivers.covariates`."""
        return self.covariate if self.lag_steps is None else f"{self.covariate}, lag {self.lag_steps:g}"

    def link(self, x: Array, **parameters: Any) -> Array:
        """The log of the factor."""
        raise NotImplementedError

    def parameters(self, setting: Setting) -> dict[str, Parameter]:
        dims, present = (("species",), np.array(self.species)) if self.species else ((), np.array(True))
        mean, sd = setting.covariates[self.covariate]
        meaning = f"of {self.covariate} on ln {self.target}"
        return {
            **{
                f"{self.name}_{key}": Parameter(dims, prior, 0.0, "", f"{key} {meaning}", present)
                for key, prior in self.priors.items()
            },
            f"{self.name}_centre": reference((), mean, "", f"the {self.covariate} that has no effect"),
            f"{self.name}_scale": reference((), sd, "", f"one sd of the {self.covariate}"),
        }

    def factor(self, values: Values, covariate: PerSpecies) -> PerSpecies:
        """The factor on the target, given the lagged covariate in its own unit."""
        x = (covariate - values[f"{self.name}_centre"][None]) / values[f"{self.name}_scale"][None]
        own = {key: values[f"{self.name}_{key}"] for key in self.priors}
        if not self.species:
            return jnp.exp(self.link(x[0], **own))[None]
        return jnp.exp(jnp.where(np.array(self.species)[:, None], self.link(x, **own), 0.0))


class Linear(Effect):
    """`link = effect·x`. The prior keeps most effects near 0, and its heavy tails let a large one through."""

    kind = "linear"

    @property
    def priors(self) -> Mapping[str, Prior]:  # type: ignore[override]
        # An effect on growth moves the whole biomass every year, and any other moves only a rate.
        return {"effect": Prior("student-t", mean=0.0, scale=0.04 if self.target == GROWTH else 0.15, df=4.0)}

    def link(self, x: Array, effect: Array) -> Array:  # type: ignore[override]
        return effect * x


class Dome(Linear):
    """`link = effect·x − curvature·x²`, which is highest at `x = effect / (2·curvature)`."""

    kind = "dome"

    @property
    def priors(self) -> Mapping[str, Prior]:  # type: ignore[override]
        return {
            **super().priors,
            "curvature": Prior("half-normal", sd=0.03 if self.target == GROWTH else 0.1),
        }

    def link(self, x: Array, effect: Array, curvature: Array) -> Array:  # type: ignore[override]
        return effect * x - curvature * x**2


class TemperatureSlope(Effect):
    """The factor `exp(temperature_slope·(T − reference_temperature))`, with T in °C."""

    def parameters(self, setting: Setting) -> dict[str, Parameter]:
        slope = Prior("normal", mean=0.0, sd=0.5)
        return {
            "temperature_slope": Parameter(("species",), slope, None, "a °C", f"change in ln {self.target}"),
            "reference_temperature": reference((), setting.temperature, "°C", f"where {self.target} holds"),
        }

    def factor(self, values: Values, covariate: PerSpecies) -> PerSpecies:
        return jnp.exp(values["temperature_slope"] * (covariate - values["reference_temperature"][None]))


class ThermalEfficiency(Effect):
    """The factor `thermal_efficiency`, after each species' own lag."""

    def parameters(self, setting: Setting) -> dict[str, Parameter]:
        return thermal_parameters()

    def factor(self, values: Values, covariate: PerSpecies) -> PerSpecies:
        return thermal_efficiency(values, covariate)


def thermal_parameters() -> dict[str, Parameter]:
    """The parameters of `thermal_efficiency`, which the study must give, and the lag."""
    return {
        "optimal_temperature": reference(("species",), None, "°C", "where thermal efficiency is 1"),
        "limit_temperature": reference(("species",), None, "°C", "where thermal efficiency is 0.1"),
        "lag_months": Parameter(
            ("species",),
            value=0.0,
            unit="months",
            meaning="delay before temperature acts",
            lower=0,
            upper=LONGEST_LAG_MONTHS,
            role="reference",
        ),
    }


def thermal_efficiency(values: Values, temperature: PerSpecies) -> PerSpecies:
    """`γ = 10^(−((T − optimal) / (limit − optimal))²)`: 1 at the optimum, and 0.1 at the limit."""
    sharpness = -math.log(10) / (values["limit_temperature"] - values["optimal_temperature"]) ** 2
    return jnp.exp(sharpness * (temperature - values["optimal_temperature"]) ** 2)
