"""A dynamics put through a step, so that it can be told from other code under the same name."""

from __future__ import annotations

import contextlib
from functools import partial

import numpy as np

from bayes_mice.arrays import Array
from bayes_mice.compilation import trace_of
from bayes_mice.deferred import jax, jnp

from .algebra import total
from .dynamics import Dynamics, Forcing, State, Values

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
