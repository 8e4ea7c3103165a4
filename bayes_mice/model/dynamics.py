"""The protocol that every dynamics follows, and the probes that tell one from another."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple, Protocol, runtime_checkable

import jax
import jax.numpy as jnp
import numpy as np

from bayes_mice._util.arrays import Array, PerCase, PerPair, PerSpecies
from bayes_mice._util.compilation import trace_of

from .algebra import barrier, saturation, total
from .covariates import Effect
from .priors import Prior
from .process import Process
from .variables import BIOMASS, Parameter, Setting, State, Values, scale_parameter

REFERENCE_POINTS = ("MSY", "Bmsy", "Fmsy")


class Forcing(NamedTuple):
    """What acts on the stocks from outside during one step.

    temperature: °C after each species' lag.
    shocks: a random factor about 1 for each name in `Dynamics.shocks`.
    years: the length of the step.
    """

    temperature: PerSpecies
    shocks: Mapping[str, PerCase]
    years: float


@runtime_checkable
class Dynamics(Protocol):
    """Subclass this and write `parameters`, `init` and `grow`; the rest has defaults.

    Process noise, known removals, seasons in catchability, illegal effort and observation error are added
    around these methods, the same for all dynamics.

    name: what a saved result stores to find the dynamics again.
    shocks: names of random factors; each `x` gets the parameters `x_sd` and `x_range`.
    needs_temperature: whether `grow` reads the temperature.
    noise_before_catch: `grow` ignores the catch, which is taken after process noise has acted.
    has_equilibrium: `derived` has no Bmsy and Fmsy, and they are to be found by simulation.
    links: the parameters by which one species acts on another. An assessment in the futures holds them.

    effects: of covariates on its own parameters, which `grow` and `harvest` then get as they stand in the
    step. processes: its own, beside those of the study.
    observables: parts of each stock that a series or a goal can name, each a function of the values and the
    state, as in `{"adult": lambda values, state: state["biomass"] * state["share"][1]}`.
    coords: the labels of axes of your own, as in `{"stage": ("juvenile", "adult")}`.
    dims: the axes of further states, flows and derived quantities, as in `{"share": ("stage", "species")}`.
    restated: derived quantities that only restate parameters; analyses do not explain an outcome by them.
    """

    name: str
    shocks: tuple[str, ...] = ()
    needs_temperature: bool = False
    noise_before_catch: bool = False
    has_equilibrium: bool = False
    links: tuple[str, ...] = ()
    effects: tuple[Effect, ...] = ()
    processes: tuple[Process, ...] = ()
    observables: Mapping[str, Callable[[Values, State], PerSpecies]] = {}
    coords: Mapping[str, Sequence[str]] = {}
    dims: Mapping[str, tuple[str, ...]] = {}
    restated: tuple[str, ...] = ()

    def parameters(self, setting: Setting) -> Mapping[str, Parameter]:
        """The parameters of `init` and `grow`, with their default priors."""
        ...

    def init(self, values: Values) -> State:
        """The state at the first date."""
        ...

    def grow(self, values: Values, state: State, catch: PerSpecies, forcing: Forcing) -> State:
        """The state one step later, given the step's catch. An entry that is no state is a flow."""
        ...

    def harvest_parameters(self, setting: Setting) -> Mapping[str, Parameter]:
        """The parameters of `harvest`."""
        # On q × scale, so that many fleets' priors do not add up to an opinion on the stock's size.
        scale = scale_parameter(self.parameters(setting))
        median = 2 * setting.catch_per_effort / (1 if scale else setting.biomass[:, None])
        prior = Prior("lognormal", median=median, sigma=1.5, times=scale)
        return {
            "q": Parameter(
                ("species", "fleet"),
                prior,
                unit="a unit of effort",
                meaning="catchability",
                present=setting.fished,
                lower=0,
                sparse=True,
            )
        }

    def harvest(self, values: Values, state: State, effort: PerPair) -> PerPair:
        """The catch in a step: `B·(1 − exp(−Σ q·E))`, shared among the fleets in proportion to `q·E`."""
        mortality = values["q"] * effort
        return mortality * barrier(state["biomass"] * saturation(total(mortality, 1)))[:, None]

    def derived(self, values: Values) -> Mapping[str, Array]:
        """Quantities to report beside the parameters."""
        return {}


def observables_of(dynamics: Dynamics, values: Values, state: State) -> dict[str, PerSpecies]:
    """Those of the dynamics, without the whole biomass."""
    shape = state[BIOMASS].shape
    return {name: jnp.broadcast_to(part(values, state), shape) for name, part in dynamics.observables.items()}


def declares_msy(dynamics: Dynamics) -> bool:
    """Whether the dynamics name Bmsy and Fmsy among their `dims`, which can be told without running them."""
    return {"Bmsy", "Fmsy"} <= set(dynamics.dims)


def require_choice(option: str, value: object, choices: tuple[str, ...]) -> None:
    """Refuse an option of a dynamics that is none of its choices."""
    if value not in choices:
        raise ValueError(f"{option} = {value!r} is not one of {', '.join(choices)}")


# Multiples of the first biomass and of the usual effort, and °C above the usual: one of each for a case.
_STOCKS = np.geomspace(0.01, 4.0, 16)
_EFFORTS, _WARMINGS = np.resize([0.0, 1.0, 3.0], 16), np.resize([-2.0, 0.0, 1.0, 2.5, 5.0], 16)


def _steps(
    dynamics: Dynamics, years: float, values: Values, state: State, effort: Array, heat: Array
) -> list:
    seen = []
    for _ in range(2):
        catch = dynamics.harvest(values, state, effort)
        forcing = Forcing(heat, dict.fromkeys(dynamics.shocks, jnp.full(1, 1.1)), years)
        state = dynamics.grow(values, state, total(catch, 1) + 0.05 * state["biomass"], forcing)
        seen += [catch, state]
    return seen


def _cases(dynamics: Dynamics, values: Values, effort: np.ndarray, temperature: float) -> tuple:
    first = {
        name: jnp.repeat(jnp.asarray(one, float), _STOCKS.size, -1)
        for name, one in dynamics.init(values).items()
    }
    species = np.ones((len(first["biomass"]), 1))
    state = first | {"biomass": first["biomass"] * _STOCKS[None]}
    return values, state, species[..., None] * effort[:, None] * _EFFORTS, species * (temperature + _WARMINGS)


def responses(
    dynamics: Dynamics, values: Values, effort: np.ndarray, temperature: float, years: float
) -> list[np.ndarray]:
    """What it gives for one draw (their axes, 1): at the start, and in steps near an effort and °C."""
    cases = _cases(dynamics, values, effort, temperature)
    found = (cases[1], dict(dynamics.derived(values))), jax.jit(partial(_steps, dynamics, years))(*cases)
    return [np.concatenate([np.ravel(one) for one in jax.tree.leaves(part)]).astype(float) for part in found]


def code_of(dynamics: Dynamics, values: Values, fleets: int) -> str:
    """A hash of what it computes just now, with whatever global it reads. Empty if it cannot be traced."""

    def run(values: Values) -> list:
        return [
            dict(dynamics.derived(values)),
            _steps(dynamics, 1.0, *_cases(dynamics, values, np.ones(fleets), 0.0)),
        ]

    # Its faults are told where it is used. With no record, `init` may use NumPy, and is then run as it is.
    for function in (run, lambda _: run(values)):
        with contextlib.suppress(Exception):
            return trace_of(function, values).code
    return ""
