"""Growth that depends on the stock and the temperature, with a Cobb–Douglas harvest."""

from __future__ import annotations

from dataclasses import dataclass

import jax.numpy as jnp

from bayes_mice._util.arrays import Array, PerPair, PerSpecies
from bayes_mice.model.algebra import stay_positive
from bayes_mice.model.dynamics import Dynamics, Forcing, require_choice
from bayes_mice.model.priors import Prior
from bayes_mice.model.variables import Parameter, Setting, State, Values, positive


@dataclass(frozen=True)
class ClimateGrowth(Dynamics):
    """Diop et al. (2018): `X(t+1) = G(X, θ)·exp(ε) − H`. Rates are per step.

    Each form of `G` is stated by its value and its two elasticities at a reference stock and temperature.
    That removes the collinearity of the paper's coefficients and lets the forms share their priors;
    `derived` gives the paper's coefficients back.

    ceiling: the most that `G` can be, as a multiple of its value at the reference. With a stock elasticity
    near or above 1, an unfished stock would otherwise grow without limit.
    """

    form: str = "cobb-douglas"
    ceiling: float = 4.0
    name = "climate-growth"
    needs_temperature = True
    noise_before_catch = True
    has_equilibrium = True
    restated = ("paper_a", "paper_log_a", "paper_alpha1", "paper_alpha2")
    dims = dict.fromkeys(restated, ("species",))

    def __post_init__(self) -> None:
        require_choice("form", self.form, ("cobb-douglas", "cushing", "logistic", "ricker"))
        if not (isinstance(self.ceiling, int | float) and 1 < self.ceiling <= 1e4):
            raise ValueError(f"ceiling = {self.ceiling!r} must be a number above 1, and at most 10000")

    def parameters(self, setting: Setting) -> dict[str, Parameter]:
        species, typical = ("species",), setting.biomass / 2
        return {
            "growth": positive(species, 1.3, 0.5, "a step", "G over the stock, at the reference"),
            "stock_elasticity": Parameter(
                species, Prior("normal", mean=1.0, sd=1.0), meaning="α1: % change in G for 1% more stock"
            ),
            "temperature_elasticity": Parameter(
                species, Prior("normal", mean=0.0, sd=20.0), meaning="α2: % change in G for 1% more °C"
            ),
            "initial_biomass": positive(species, typical, 1.0, "mass", "first biomass"),
            "reference_biomass": Parameter(
                species, None, typical, "mass", "reference stock", lower=0, role="reference"
            ),
            "reference_temperature": Parameter(
                (), None, setting.temperature, "°C", "reference", lower=0, role="reference"
            ),
        }

    def harvest_parameters(self, setting: Setting) -> dict[str, Parameter]:
        share = setting.catch_per_effort * setting.effort[None] / (setting.biomass[:, None] / 2)
        return {
            "harvest_share": Parameter(
                ("species", "fleet"),
                Prior("lognormal", median=share, sigma=1.0),
                unit="a step",
                meaning="catch over the stock, at the reference stock and effort",
                present=setting.fished,
                lower=0,
                sparse=True,
            ),
            "harvest_stock_elasticity": Parameter(
                ("species",), Prior("normal", mean=1.0, sd=1.0), meaning="β1: % more catch for 1% more stock"
            ),
            "harvest_effort_elasticity": Parameter(
                ("species",),
                Prior("normal", mean=0.5, sd=1.0),
                meaning="β2: % more catch for 1% more effort",
                lower=0,
            ),
            "reference_effort": Parameter(
                ("fleet",), None, setting.effort, "effort a step", "reference", role="reference"
            ),
        }

    def init(self, values: Values) -> State:
        return {"biomass": values["initial_biomass"]}

    def harvest(self, values: Values, state: State, effort: PerPair) -> PerPair:
        reference = values["reference_biomass"]
        stock = reference * (state["biomass"] / reference) ** values["harvest_stock_elasticity"]
        relative = jnp.where(effort > 0, effort / values["reference_effort"][None], 1.0)
        fishing = jnp.where(effort > 0, relative ** values["harvest_effort_elasticity"][:, None], 0.0)
        return values["harvest_share"] * stock[:, None] * fishing

    def grow(self, values: Values, state: State, catch: PerSpecies, forcing: Forcing) -> State:
        reference = values["reference_biomass"]
        stock = state["biomass"] / reference
        warmth = forcing.temperature / values["reference_temperature"][None]
        by_stock, by_warmth = values["stock_elasticity"], values["temperature_elasticity"]
        if self.form == "logistic":
            crowding = 1 - by_stock - by_warmth
            # The form's intercept makes G negative for a small stock.
            gain = 1 - by_warmth - crowding * (stock - 1) + by_warmth * warmth / jnp.maximum(stock, 1e-9)
            exponent = jnp.log(stock * stay_positive(gain))
        elif self.form == "ricker":
            exponent = jnp.log(stock) + (by_stock - 1) * (stock - 1) + by_warmth * (warmth - 1)
        elif self.form == "cushing":
            size = jnp.log(state["biomass"]) / jnp.log(reference)
            exponent = by_stock * jnp.log(stock) + by_warmth * (warmth - 1) * size
        else:
            exponent = by_stock * jnp.log(stock) + by_warmth * jnp.log(warmth)
        bounded = jnp.clip(exponent, -100.0, jnp.log(self.ceiling))
        return {"biomass": values["growth"] * reference * jnp.exp(bounded)}

    def derived(self, values: Values) -> dict[str, Array]:
        growth, stock = values["growth"], values["reference_biomass"]
        warmth = values["reference_temperature"][None]
        by_stock, by_warmth = values["stock_elasticity"], values["temperature_elasticity"]
        if self.form == "logistic":
            crowding = 1 - by_stock - by_warmth
            return {
                "paper_a": growth * (1 - by_warmth + crowding),
                "paper_alpha1": -growth * crowding / stock,
                "paper_alpha2": growth * stock * by_warmth / warmth,
            }
        if self.form == "ricker":
            return {
                "paper_log_a": jnp.log(growth) - (by_stock - 1) - by_warmth,
                "paper_alpha1": (by_stock - 1) / stock,
                "paper_alpha2": by_warmth / warmth,
            }
        intercept = jnp.log(growth) + (1 - by_stock) * jnp.log(stock)
        if self.form == "cushing":
            return {
                "paper_log_a": intercept,
                "paper_alpha1": by_stock - by_warmth / jnp.log(stock),
                "paper_alpha2": by_warmth / (warmth * jnp.log(stock)),
            }
        return {"paper_log_a": intercept - by_warmth * jnp.log(warmth)}
