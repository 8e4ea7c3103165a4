"""Processes: what varies over time around the dynamics, in the record and in the futures."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bayes_mice.arrays import Array, Arrays, Float, Int, PerCase
from bayes_mice.deferred import jax, jnp

from .algebra import total
from .dynamics import Values
from .history import History
from .noise import Noise
from .past import Past, bridged
from .priors import Prior
from .variables import Parameter, Setting

Draw = Callable[[str, tuple[int, ...], bool], np.ndarray]
"""Fresh numbers (time, these axes, case) of a named stream: uniform if asked, or else standard normal."""

ILLEGAL_EFFORT_NOISE = Noise("illegal_effort", ("fleet",), 0.15, "past illegal effort")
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


class Drivers(NamedTuple):
    """What acts from outside in one step; or in all steps, with time as the first axis.

    felt: °C after each species' lag. shocks, noise: factors about 1; the noise is on biomass.
    factors: on each parameter that changes over time. scatter: on what effort lands, in the futures.
    """

    felt: Float[Array, "*time #species #case"]
    shocks: Mapping[str, Float[Array, "*time #case"]] = {}
    noise: Float[Array, "*time species case"] | None = None
    factors: Mapping[str, Float[Array, "... #case"]] = {}
    scatter: Float[Array, "*time species fleet case"] | None = None
    trial: TrialFactors | None = None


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
    """Subclass this, write the methods that apply, and list it in `options.processes`.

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

    def temperatures(
        self, series: Float[Array, "longer_time #case"], values: Values, last_season: Int[Array, ""]
    ) -> Float[Array, "longer_time #case"]:
        """The temperatures up to the record's end, before any lag, with this process at these values."""
        return series

    def past(self, inputs: Inputs, history: History, values: Values) -> Inputs:
        """The record's inputs, with this process at these values."""
        return inputs

    def future(self, drivers: Drivers, values: Values, state: Arrays, draw: Draw) -> Drivers:
        """The futures' drivers, with fresh draws of this process from its `state` at the record's end."""
        return drivers

    def advance(self, state: Arrays, values: Values, patrols: PerCase) -> Arrays:
        """The states of the processes one step later, for a process that answers to management."""
        return state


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
class Enforcement(Process):
    """Illegal effort, which newcomers feed and patrols remove. Past effort scatters about that level."""

    names = ("initial_illegal_effort", "illegal_entry", "patrol_efficiency")

    def state_dims(self, dims: dict[str, tuple[str, ...]]) -> dict[str, tuple[str, ...]]:
        return {"illegal_level": ("fleet",)}

    def parameters(self, setting: Setting, past: Past) -> dict[str, Parameter]:
        def by_fleet(prior: Prior | None, value: float | None, unit: str, meaning: str) -> Parameter:
            return Parameter(("fleet",), prior, value, unit, meaning, past.illegal, 0, role="enforcement")

        first = Prior("lognormal", median=setting.effort, sigma=0.5, where=(past.effort > 0).any(axis=0))
        return {
            "initial_illegal_effort": by_fleet(first, None, "effort a step", "first level"),
            "illegal_entry": by_fleet(None, 0.0, "effort a step", "Δ: effort added each step"),
            "patrol_efficiency": by_fleet(None, 0.0, "a patrol", "share of effort arrested"),
            "illegal_effort_deviation": deviations(
                "time", "fleet", present=np.isnan(past.effort) & past.illegal
            ),
        }

    def start(self, values: Values) -> Arrays:
        return (
            {"illegal_level": values["initial_illegal_effort"]} if "initial_illegal_effort" in values else {}
        )

    def past(self, inputs: Inputs, history: History, values: Values) -> Inputs:
        if not (first := self.start(values)):
            return inputs

        def step(state: Arrays, patrols: PerCase) -> tuple[Arrays, Array]:
            return self.advance(state, values, patrols), state["illegal_level"]

        last, earlier = jax.lax.scan(step, first, history.patrols[:, None])
        effort = inputs.effort
        if "illegal_effort_deviation" in values:
            scatter = ILLEGAL_EFFORT_NOISE.sd(values)[None] * values["illegal_effort_deviation"]
            effort = jnp.where(history.hidden_illegal[..., None], earlier * jnp.exp(scatter), effort)
        level = jnp.concatenate([earlier, last["illegal_level"][None]])
        return inputs._replace(effort=effort, process_state=inputs.process_state | {"illegal_level": level})

    def advance(self, state: Arrays, values: Values, patrols: PerCase) -> Arrays:
        if "illegal_level" not in state:
            return state
        arrested = jnp.minimum(values["patrol_efficiency"] * patrols[None], 1.0)
        return state | {"illegal_level": state["illegal_level"] * (1 - arrested) + values["illegal_entry"]}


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
