"""Pella–Tomlinson surplus production, which is Schaefer's model at shape 2."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from bayes_mice._util.arrays import Array, PerSpecies
from bayes_mice.model.algebra import saturation, stay_positive
from bayes_mice.model.covariates import (
    TemperatureSlope,
    ThermalEfficiency,
)
from bayes_mice.model.dynamics import REFERENCE_POINTS, Dynamics, Forcing, require_choice
from bayes_mice.model.priors import Prior
from bayes_mice.model.variables import Parameter, Setting, State, Values, positive

# Above 2 a yearly logistic map cycles.
LARGEST_RATE = 1.9


class LogNormal(NamedTuple):
    """A default prior: its median, its log sd, and its upper bound."""

    median: float
    sigma: float
    upper: float = np.inf

    def prior(self, scale: ArrayLike = 1.0, **more: Any) -> Prior:
        """With its median times a scale."""
        median = self.median * np.asarray(scale)
        return Prior("lognormal", median=median, sigma=self.sigma, upper=self.upper, **more)


# A first biomass far above K would let a decline pass for a return to a smaller K.
RATE, DEPLETION, SHAPE = LogNormal(0.2, 0.7, LARGEST_RATE), LogNormal(0.9, 0.7, 1.3), LogNormal(1.5, 0.5, 5.0)
# These medians are multiples: of the mean yearly catch, and of the rough biomass.
YIELD, CAPACITY = LogNormal(1.0, 0.8), LogNormal(1.5, 1.0)


def stock_parameters(
    setting: Setting, rate: LogNormal, capacity: LogNormal, depletion: LogNormal
) -> dict[str, Parameter]:
    """Growth rate, carrying capacity and initial depletion, with priors scaled from the data."""
    return {
        "r": Parameter(
            ("species",),
            rate.prior(),
            unit="a year",
            meaning="intrinsic growth rate",
            lower=0,
        ),
        "K": positive(
            ("species",), capacity.median * setting.biomass, capacity.sigma, "mass", "carrying capacity"
        ),
        "initial_depletion": Parameter(
            ("species",),
            depletion.prior(),
            value=1.0,
            meaning="first biomass over K",
            lower=0,
        ),
    }


@dataclass(frozen=True)
class SurplusProduction(Dynamics):
    """Each species grows by `r/(n−1)·B·(1 − (B/K)^(n−1))` a year; only the fleets link them.

    temperature_effect: `linear` makes ln r linear in temperature; `thermal` scales r by thermal efficiency.
    shape: n, or `estimated`; a value or a prior for the parameter `shape` overrides it. By default it is
    estimated; but an `r` and a `K` that are both stated describe Schaefer's curve.
    """

    temperature_effect: str = "none"
    shape: float | str | None = None
    name = "surplus-production"
    dims = dict.fromkeys(REFERENCE_POINTS, ("species",))

    def __post_init__(self) -> None:
        require_choice("temperature_effect", self.temperature_effect, ("none", "linear", "thermal"))
        positive_number = isinstance(self.shape, int | float) and self.shape > 0
        if self.shape not in (None, "estimated") and not positive_number:
            raise ValueError(f"shape = {self.shape!r} must be a positive number, or 'estimated'")
        kind = {"linear": TemperatureSlope, "thermal": ThermalEfficiency}.get(self.temperature_effect)
        vars(self)["effects"] = (kind("temperature", "r"),) if kind else ()

    def parameters(self, setting: Setting) -> dict[str, Parameter]:
        declared, catch = stock_parameters(setting, RATE, CAPACITY, DEPLETION), setting.mean_catch
        # Priors on r and on K apart would put MSY far above any catch that was taken.
        on_yield = YIELD.prior(catch, on="MSY", where=catch > 0)
        declared["K"] = replace(declared["K"], prior=(on_yield, *declared["K"].priors), sets="MSY")
        shape = self.shape or (2.0 if {"r", "K"} <= setting.stated else "estimated")
        if "shape" in setting.stated or shape != 2:
            free, value = (SHAPE.prior(), SHAPE.median) if shape == "estimated" else (None, shape)
            declared["shape"] = Parameter(
                ("species",), free, value, meaning="shape n", lower=0, role="reference"
            )
        return declared

    def init(self, values: Values) -> State:
        return {"biomass": values["initial_depletion"] * values["K"]}

    def grow(self, values: Values, state: State, catch: PerSpecies, forcing: Forcing) -> State:
        biomass, rate = state["biomass"], values["r"] * forcing.years
        if "shape" in values:
            depth = jnp.log(values["K"] / biomass)
            room: Array = depth * saturation((values["shape"] - 1) * depth)  # Fox's model at shape 1
        else:
            room = 1 - biomass / values["K"]
        # Far above K the parabola would turn a stock negative: past a halving in one step, its
        # fall levels off.
        growth = stay_positive(1 + rate * room, 0.5)
        return {"biomass": biomass * stay_positive(growth - catch / biomass, 0.1)}

    def derived(self, values: Values) -> dict[str, Array]:
        shape = values.get("shape", 2.0)
        peak = values["K"] * jnp.exp(-1 / saturation(-jnp.log(shape)))
        rate = values["r"] / shape
        return {"MSY": rate * peak, "Bmsy": peak, "Fmsy": rate}
