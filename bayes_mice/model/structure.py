"""A model as a whole: its dynamics with its components, and every variable that they have."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayes_mice._util.arrays import Arrays, PerSpecies, Scalar
from bayes_mice._util.errors import InputError, refuse, unknown

from .behaviour import Behaviour
from .covariates import TEMPERATURE, Covariates, Effect, lagged, thermal_parameters
from .dynamics import REFERENCE_POINTS, Dynamics
from .history import Past
from .observation import ObservationModel
from .process import Drivers, Process
from .process_noise import ProcessNoise
from .variables import Parameter, Resolved, Role, Setting, Values, Variable

Coordinates = Mapping[str, Sequence[str | float]]


class Model(NamedTuple):
    """All that shapes the compiled code of the model. Numbers are no part of it.

    stated_effects: those of the study, beside the dynamics' own.
    """

    dynamics: Dynamics
    steps_per_year: int
    processes: tuple[Process, ...]
    observations: tuple[ObservationModel, ...]
    stated_effects: tuple[Effect, ...] = ()

    @property
    def effects(self) -> tuple[Effect, ...]:
        return *self.dynamics.effects, *self.stated_effects

    @property
    def behaviours(self) -> list[Behaviour]:
        return [process for process in self.processes if isinstance(process, Behaviour)]

    @property
    def covariates(self) -> set[str]:
        """The names of those that act on the stocks."""
        own = {TEMPERATURE} if self.dynamics.needs_temperature else set()
        return own | {effect.covariate for effect in self.effects}

    @property
    def lags(self) -> dict[str, tuple[str, float | None]]:
        """Each covariate with its lag in steps, by its key. `grow` always gets the temperature."""
        read = {effect.key: (effect.covariate, effect.lag_steps) for effect in self.effects}
        return {TEMPERATURE: (TEMPERATURE, None)} | read

    def _lag_steps(self, lag: float | None, values: Values) -> PerSpecies:
        if lag is None and "lag_months" in values:
            return values["lag_months"] * self.steps_per_year / 12
        return np.full((1, 1), lag or 0.0)

    def reach(self, values: Values) -> int:
        """How many of a covariate's last values a step reads."""
        longest = max(np.max(self._lag_steps(lag, values)) for _, lag in self.lags.values())
        return int(longest) + 3 if longest else 1

    def lagged(self, series: Covariates, values: Values, steps: int, arrays: ModuleType = np) -> Arrays:
        """`Drivers.covariates` in the last `steps` of these series."""
        return {
            key: lagged(series[name], self._lag_steps(lag, values), steps, arrays)
            for key, (name, lag) in self.lags.items()
            if name in series
        }

    def steady(self, levels: Mapping[str, Scalar]) -> Drivers:
        """A step with no noise, in which each covariate has long been at its level. Others have no effect."""
        keys = {key: name for key, (name, _) in self.lags.items() if name in levels}
        return Drivers({key: jnp.reshape(levels[name], (1, 1)) for key, name in keys.items()})

    @property
    def process_noise(self) -> ProcessNoise:
        return next(process for process in self.processes if isinstance(process, ProcessNoise))

    def parameters(self, setting: Setting, past: Past) -> dict[str, Parameter]:
        """Every parameter by name, with its default prior."""
        declared = own_parameters(self.dynamics, setting)
        setting = replace(setting, declared=dict(declared))
        components: list[Process | ObservationModel] = [*self.processes, *self.observations]
        for component in components:
            declared |= component.parameters(setting, past)
        for effect in self.stated_effects:
            own = effect.parameters(setting)
            refuse(
                f"effects.{effect.name}: the model has a parameter {name} already; give the effect another "
                "name"
                for name in own.keys() & declared.keys()
            )
            declared |= own
        return declared

    def variables(self, parameters: Mapping[str, Resolved], coordinates: Coordinates) -> dict[str, Variable]:
        """The parameters, the derived quantities and the states by name."""

        def labelled(dims: tuple[str, ...], role: Role) -> Variable:
            return Variable({dim: tuple(coordinates[dim]) for dim in dims}, role)

        found = {name: labelled(entry.dims, entry.role) for name, entry in parameters.items()}
        axes = {name: entry.dims for name, entry in parameters.items()}
        for process in self.processes:
            found |= {
                name: labelled(dims, "process-state") for name, dims in process.state_dims(axes).items()
            }
        if self.dynamics.has_equilibrium:
            found |= dict.fromkeys(REFERENCE_POINTS, labelled(("species",), "derived"))
        return found | _outputs(self.dynamics, parameters, coordinates)


def own_parameters(dynamics: Dynamics, setting: Setting) -> dict[str, Parameter]:
    """Those of the dynamics: of its growth, its own effects and its harvest."""
    declared = dict(dynamics.parameters(setting))
    for effect in dynamics.effects:
        declared |= effect.parameters(setting)
    declared |= dynamics.harvest_parameters(setting)
    # The model itself reads these, so they mean the same in a user's dynamics.
    for name in declared.keys() & thermal_parameters():
        declared[name] = replace(declared[name], role="reference")
    return declared


def _shapes(dynamics: Dynamics, parameters: Mapping[str, Resolved], sizes: Mapping[str, int]) -> list[Arrays]:
    """The first states and the derived quantities, for their shapes, when the axes have these sizes."""

    def outputs(values: Values) -> list[Arrays]:
        return [dynamics.init(values), dict(dynamics.derived(values))]

    values = {
        name: np.broadcast_to(1.0, (*(sizes[dim] for dim in entry.dims), 1))
        for name, entry in parameters.items()
    }
    try:
        return jax.eval_shape(outputs, values)
    except jax.errors.JAXTypeError:
        # With no record, `init` is never traced, and may use NumPy.
        return outputs(values)


def _inherited_dims(dynamics: Dynamics, parameters: Mapping[str, Resolved]) -> dict[str, list[str | None]]:
    """The axes that each output takes from the parameters, found by giving every axis a size of its own."""
    axes = dict.fromkeys(["species", *(dim for entry in parameters.values() for dim in entry.dims)])
    sizes = {dim: 101 + at for at, dim in enumerate(axes)} | {"other_species": 101}
    by_size = {size: dim for dim, size in reversed(sizes.items())}
    # Dynamics that are written for a set number of species may fail in any way at these sizes.
    with contextlib.suppress(Exception):
        states, derived = _shapes(dynamics, parameters, sizes)
        return {name: list(map(by_size.get, one.shape[:-1])) for name, one in (states | derived).items()}
    return {}


def _outputs(
    dynamics: Dynamics, parameters: Mapping[str, Resolved], coordinates: Coordinates
) -> dict[str, Variable]:
    """The states and the derived quantities. An axis that is neither declared nor inherited is numbered."""
    sizes = {dim: len(labels) for dim, labels in coordinates.items()}
    states, derived = _shapes(dynamics, parameters, sizes)
    declared = {"biomass": ("species",), **dynamics.dims}
    shapes = {name: one.shape[:-1] for name, one in (derived | states).items()}
    undeclared = any(shape and name not in declared for name, shape in shapes.items())
    inherited = _inherited_dims(dynamics, parameters) if undeclared else {}
    found = {}
    for name, shape in shapes.items():
        dims = declared.get(name, inherited.get(name, [None] * len(shape)))
        if name in derived and dims == [None] and shape == (sizes["species"],):
            dims = ["species"]
        if stray := [dim for dim in dims if dim and dim not in sizes]:
            raise InputError(f"{dynamics.name}: dims['{name}']: {unknown('axis', stray[0], sizes)}")
        if len(dims) != len(shape) or any(
            dim and sizes[dim] != n for dim, n in zip(dims, shape, strict=True)
        ):
            raise InputError(
                f"{dynamics.name}: {name} has the shape {shape} before its axis of cases, "
                f"which does not fit its dims {tuple(dims)}"
            )
        axes: dict[str, tuple[str | float, ...]] = {}
        for at, (dim, size) in enumerate(zip(dims, shape, strict=True)):
            axes |= (
                {dim: tuple(coordinates[dim])}
                if dim and dim not in axes
                else {f"{name}_dim_{at}": (*range(size),)}
            )
        restated = name in dynamics.restated
        found[name] = Variable(axes, "state" if name in states else "restated" if restated else "derived")
    return found
