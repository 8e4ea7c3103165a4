"""A parameter that changes over the years: a random walk in its logarithm, a steady trend, or both."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayes_mice.arrays import Arrays
from bayes_mice.deferred import jnp
from bayes_mice.errors import InputError, unknown

from .dynamics import Values
from .history import History
from .past import Past
from .priors import Prior
from .process import Draw, Drivers, Inputs, Process, deviations
from .variables import Parameter, Setting

CATCHABILITY = "catchability"
"""Each fleet's power to catch, under any dynamics: a factor on its effort."""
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
        moves = np.zeros((len(drivers.felt), *last.shape))
        if self.walks:
            moves += values[drift] / self.steps_per_year**0.5 * draw(drift, last.shape[:-1], False)
        if self.creeps:
            moves += values[creep] / self.steps_per_year
        change = last + np.cumsum(moves, axis=0) - moves
        return drivers._replace(factors={**drivers.factors, self.target: np.exp(change)})
