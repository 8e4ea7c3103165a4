"""A Lotka–Volterra food web with signed and absent links."""

from __future__ import annotations

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np

from bayes_mice._util.arrays import PerPair, PerSpecies
from bayes_mice.model.algebra import proportional_catch, survivors, total
from bayes_mice.model.dynamics import Dynamics, Forcing, require_choice
from bayes_mice.model.priors import Prior
from bayes_mice.model.variables import Parameter, Setting, State, Values, positive

from .surplus_production import LARGEST_RATE, LogNormal, stock_parameters

PAIRS = ("species", "other_species")

# Of r, of K as a multiple of the rough biomass, and of the first depletion.
_PRIORS = LogNormal(0.4, 0.5, LARGEST_RATE), LogNormal(1.0, 0.7), LogNormal(0.7, 0.4)


@dataclass(frozen=True)
class LotkaVolterra(Dynamics):
    """Cissé et al. (2013): species i grows at `r_i + Σ_j s_ij·B_j` a year.

    A study that states `s` uses those terms. Otherwise the same web is fitted in terms that the data can
    scale: `r_i·(1 − B_i/K_i) + Σ_j interaction_ij·(B_j/K_j − ½)`, with j other than i.

    form: `smooth` grows the survivors exponentially; `printed` is the paper's difference equation.
    """

    form: str = "smooth"
    name = "lotka-volterra"
    has_equilibrium = True
    links = ("interaction", "s")

    def __post_init__(self) -> None:
        require_choice("form", self.form, ("smooth", "printed"))

    def parameters(self, setting: Setting) -> dict[str, Parameter]:
        count = len(setting.species)
        signs = np.full((count, count), np.nan) if setting.links is None else setting.links
        if "s" in setting.stated:
            return {
                "r": Parameter(("species",), unit="a year", meaning="growth rate with no other species"),
                "s": Parameter(
                    PAIRS, unit="a unit of mass a year", meaning="effect of the other", sparse=True
                ),
                "initial_biomass": positive(("species",), setting.biomass / 2, 0.7, "mass", "first biomass"),
            }
        # Most pairs barely interact: a narrow prior with heavy tails lets the data pick out the few that do.
        unsigned = Prior("student-t", mean=0.0, scale=0.05, df=4.0, where=np.isnan(signs))
        signed = Prior("lognormal", median=0.1 * np.nan_to_num(signs), sigma=1.0, where=np.abs(signs) == 1)
        interaction = Parameter(
            PAIRS,
            (unsigned, signed),
            unit="a year",
            meaning="change in growth rate as the other species goes from 0 to its K",
            present=(signs != 0) & ~np.eye(count, dtype=bool),
            sparse=True,
        )
        return {**stock_parameters(setting, *_PRIORS), "interaction": interaction}

    def init(self, values: Values) -> State:
        if "s" in values:
            return {"biomass": values["initial_biomass"]}
        return {"biomass": values["initial_depletion"] * values["K"]}

    def harvest(self, values: Values, state: State, effort: PerPair) -> PerPair:
        if self.form == "smooth":
            return super().harvest(values, state, effort)
        return proportional_catch(values["q"] * effort, state["biomass"])

    def grow(self, values: Values, state: State, catch: PerSpecies, forcing: Forcing) -> State:
        biomass = state["biomass"]
        if "s" in values:
            rate = values["r"] + total(values["s"] * biomass[None], 1)
        else:
            depletion = biomass / values["K"]
            rate = values["r"] * (1 - depletion) + total(values["interaction"] * (depletion[None] - 0.5), 1)
        if self.form == "printed":
            return {"biomass": jnp.maximum(biomass * (1 + rate * forcing.years) - catch, 0.0)}
        return {"biomass": survivors(biomass, catch) * jnp.exp(rate * forcing.years)}
