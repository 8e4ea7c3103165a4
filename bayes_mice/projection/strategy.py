"""The protocol that every strategy follows, and what a strategy is allowed to see."""

from typing import Any, NamedTuple, Protocol, runtime_checkable

from bayes_mice.arrays import Array


class Levers(NamedTuple):
    """The controls that a strategy sets, known before the first step. Arrays are (control, 1).

    recent_biomass: the best estimate of each stock in the record's last three years (species, 1).
    cases: how many futures are stepped at once.
    """

    names: tuple[str, ...]
    species: tuple[str, ...]
    status_quo: Array
    lower: Array
    upper: Array
    recent_biomass: Array
    steps_per_year: int
    cases: int


class Observation(NamedTuple):
    """All that a manager knows at the start of a step. The last axis of each array is the futures, or 1.

    step: counted from 0. time: in decimal years.
    index: each stock over its recent level (species), with the study's monitoring noise and delay.
    temperature, oil: as last measured.
    node: the number of the scenario, among climate paths × oil paths. Scenarios that have been the same so
    far share the number of the first of them.
    """

    step: Array
    time: Array
    index: Array  # type: ignore[assignment]
    temperature: Array
    oil: Array
    node: Array


@runtime_checkable
class Strategy(Protocol):
    """A pure `init` and `step` in JAX. The memory is any pytree of arrays whose shapes do not change.

    Two optional attributes: `watches_stocks = False` saves drawing the monitoring noise; and with
    `relative_rates = True` a harvest rate at its status quo means each future's own recent rate.
    That is the default for a strategy that reads `levers.status_quo`.
    """

    def init(self, levers: Levers) -> Any:
        """The memory before the first step."""
        ...

    def step(self, memory: Any, observation: Observation, levers: Levers) -> tuple[Any, Array]:
        """The new memory, and this step's controls (control, case or 1), each in its own unit."""
        ...
