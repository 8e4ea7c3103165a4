"""A model as a whole: its dynamics with its components, and every variable that they have."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayes_mice.arrays import Arrays
from bayes_mice.deferred import jax
from bayes_mice.errors import InputError, unknown

from .drift import GEAR
from .dynamics import Dynamics, Values
from .observation import ObservationModel, observation_models
from .options import ModelSpec, ProcessSpec, processes
from .past import Past
from .process import Process
from .process_noise import ProcessNoise
from .thermal import thermal_parameters
from .variables import Parameter, Resolved, Role, Setting, Variable

Coordinates = Mapping[str, Sequence[str | float]]


class Model(NamedTuple):
    """All that shapes the compiled code of the model. Numbers are no part of it."""

    dynamics: Dynamics
    steps_per_year: int
    processes: tuple[Process, ...]
    observations: tuple[ObservationModel, ...]

    @property
    def process_noise(self) -> ProcessNoise:
        return next(process for process in self.processes if isinstance(process, ProcessNoise))

    def parameters(self, setting: Setting, past: Past) -> dict[str, Parameter]:
        """Every parameter by name, with its default prior."""
        declared = {**self.dynamics.parameters(setting), **self.dynamics.harvest_parameters(setting)}
        # The model itself reads these, so they mean the same in a user's dynamics.
        for name in declared.keys() & thermal_parameters():
            declared[name] = replace(declared[name], role="reference")
        setting = replace(setting, declared=dict(declared))
        components: list[Process | ObservationModel] = [*self.processes, *self.observations]
        for component in components:
            declared |= component.parameters(setting, past)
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
        return found | _outputs(self.dynamics, parameters, coordinates)


def build_model(
    dynamics: Dynamics,
    options: ModelSpec,
    process: ProcessSpec,
    steps_per_year: int,
    simulated: bool,
    further: Sequence[ObservationModel] = (),
) -> Model:
    """The model that `[model]` and `[process]` describe.

    simulated: whether it lacks real series. further: other kinds of observation.
    """
    around = processes(options, process, tuple(dynamics.shocks), steps_per_year, simulated)
    return Model(dynamics, steps_per_year, around, (*observation_models(options), *further))


def common_names() -> set[str]:
    """The parameters that mean the same under every dynamics."""
    every = ProcessSpec(drift=GEAR, past_temperature=True)
    stated = [process.names for process in processes(ModelSpec(), every, (), 1, False)]
    stated += [(*one.names, *one.noise.names) for one in observation_models(ModelSpec())]
    return {name for names in stated for name in names}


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
    declared = {"biomass": ("species",), **getattr(dynamics, "dims", {})}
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
                {dim: coordinates[dim]} if dim and dim not in axes else {f"{name}_dim_{at}": (*range(size),)}
            )
        restated = name in getattr(dynamics, "restated", ())
        found[name] = Variable(axes, "state" if name in states else "restated" if restated else "derived")
    return found
