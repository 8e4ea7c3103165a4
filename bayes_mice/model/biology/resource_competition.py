"""Species that share one resource, each at its own thermal efficiency."""

from __future__ import annotations

from dataclasses import dataclass

import jax.numpy as jnp

from bayes_mice._util.arrays import PerPair, PerSpecies
from bayes_mice.model.algebra import barrier, proportional_catch, saturation, survivors, total
from bayes_mice.model.covariates import thermal_efficiency, thermal_parameters
from bayes_mice.model.dynamics import Dynamics, Forcing, require_choice
from bayes_mice.model.priors import Prior
from bayes_mice.model.variables import Parameter, Setting, State, Values, positive


@dataclass(frozen=True)
class ResourceCompetition(Dynamics):
    """Gomes et al. (2021). Rates are per step.

    Species i eats `a·B·R` of the resource R, which is its flow `consumption`, and grows at `g·a·γ·R − m`.
    form: `smooth` is positive and conserves mass; `printed` is the papers' difference equation, floored at 0.
    """

    form: str = "smooth"
    name = "resource-competition"
    shocks = ("inflow",)
    needs_temperature = True
    has_equilibrium = True
    dims = dict.fromkeys(["consumption"], ("species",))

    def __post_init__(self) -> None:
        require_choice("form", self.form, ("smooth", "printed"))

    def parameters(self, setting: Setting) -> dict[str, Parameter]:
        # The defaults put a half-fished community near balance: it eats its inflow and replaces its losses.
        standing = setting.biomass.sum() / 2
        mortality = 0.3 / setting.steps_per_year
        inflow = 2 * mortality * standing / 0.1
        death = Prior("lognormal", median=mortality, sigma=0.5)
        return {
            "a": positive(("species",), 1 / standing, 0.5, "a unit of mass a step", "attack rate"),
            "m": Parameter(("species",), death, None, "a step", "natural mortality", lower=0, upper=1),
            "g": positive(("species",), 0.1, 0.5, "", "biomass gained for a unit of resource eaten"),
            "initial_biomass": positive(("species",), setting.biomass / 2, 0.7, "mass", "first biomass"),
            "initial_resource": positive((), 1.6 * inflow, 0.5, "mass", "first resource"),
            "inflow": positive((), inflow, 0.5, "mass a step", "level of the resource's inflow"),
            **thermal_parameters(),
        }

    def init(self, values: Values) -> State:
        return {"biomass": values["initial_biomass"], "resource": values["initial_resource"]}

    def harvest(self, values: Values, state: State, effort: PerPair) -> PerPair:
        if self.form == "smooth":
            return super().harvest(values, state, effort)
        return proportional_catch(values["q"] * effort, state["biomass"])

    def grow(self, values: Values, state: State, catch: PerSpecies, forcing: Forcing) -> State:
        biomass, resource = state["biomass"], state["resource"]
        pressure = total(values["a"] * biomass)
        inflow = values["inflow"] * forcing.shocks["inflow"]
        gain = values["g"] * values["a"] * thermal_efficiency(values, forcing.temperature)
        if self.form == "printed":
            return {
                "biomass": jnp.maximum(biomass * (1 - values["m"] + gain * resource[None]) - catch, 0.0),
                "resource": jnp.maximum(resource * (1 - pressure) + inflow, 0.0),
                "consumption": values["a"] * biomass * resource[None],
            }
        available = barrier(resource * saturation(pressure))
        return {
            "biomass": survivors(biomass, catch) * (1 - values["m"] + gain * available[None]),
            "resource": resource - available * pressure + inflow,
            "consumption": values["a"] * biomass * available[None],
        }
