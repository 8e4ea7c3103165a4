"""What a strategy may see and decide: the protocol of a user's own, and the form that the projection runs."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, Generic, NamedTuple, Protocol, TypeVar, cast, runtime_checkable

import jax
import jax.numpy as jnp
import numpy as np

from bayes_mice._util.arrays import Array, Arrays, Float, PerControl, pytree, static
from bayes_mice._util.compilation import Static, inputs_read
from bayes_mice._util.errors import InputError
from bayes_mice.study.monitoring import MonitoredSeries

from .monitoring import StepReport
from .quotas import Quotas

PolicyMemory = TypeVar("PolicyMemory")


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
    catch, price: the last whole year's landings and their mean price (species, fleet). profit: that year's
    (fleet). The first year has the record's last. An illegal fleet reports 0, and so does unknown money.
    """

    step: Array
    time: Array
    index: Array  # type: ignore[assignment]
    temperature: Array
    oil: Array
    node: Array
    catch: Array | None = None
    price: Array | None = None
    profit: Array | None = None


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


class Decision(NamedTuple):
    """What is decided for a step.

    relative_rates: a harvest rate at its status quo means each future's own recent rate.
    implementation_sd: the log sd of the catch over its quotas; or with none, of the effort over the controls.
    """

    controls: PerControl
    relative_rates: bool = True
    quotas: Quotas | None = None
    implementation_sd: Array | float = 0.0

    def implemented(self, errors: Float[Array, "cell case"] | None) -> Decision:
        """As the fleets really fish: times `exp(sd·e − sd²/2)`, given standard normal errors e."""
        if errors is None:
            return self
        sd = self.implementation_sd
        if self.quotas is None:
            return self._replace(controls=self.controls * jnp.exp(sd * errors[-1:] - sd**2 / 2))
        allowed = self.quotas.allowed * jnp.exp(sd * errors - sd**2 / 2)[:, None]
        return self._replace(quotas=self.quotas._replace(allowed=allowed))


class Needs(NamedTuple):
    """What the futures must draw for a policy. series: those that it is sent after each step."""

    survey: bool
    implementation_error: bool = False
    series: tuple[MonitoredSeries, ...] = ()


class Policy(ABC, Generic[PolicyMemory]):
    """A strategy as the projection runs it. It is a pytree."""

    @property
    @abstractmethod
    def needs(self) -> Needs: ...

    @abstractmethod
    def init(self, levers: Levers) -> PolicyMemory:
        """The memory before the first step."""

    @abstractmethod
    def decide(
        self, memory: PolicyMemory, observation: Observation, levers: Levers
    ) -> tuple[PolicyMemory, Decision]:
        """The new memory, and this step's decision."""

    def observe(self, memory: PolicyMemory, report: StepReport) -> PolicyMemory:
        """The memory once a step has been reported, if it needs any series."""
        return memory

    def standing(self, memory: PolicyMemory, levers: Levers) -> Arrays:
        """What it believes and has set, for the paths, if it needs any series."""
        return {}

    def step(
        self, memory: PolicyMemory, observation: Observation, levers: Levers
    ) -> tuple[PolicyMemory, PerControl]:
        """As a `Strategy`, so that a user's own can build on it."""
        memory, decision = self.decide(memory, observation, levers)
        if decision.quotas is not None or self.needs.series:
            raise InputError(
                "a catch limit or a procedure cannot be a part of your own strategy: project it alone"
            )
        return memory, decision.controls


@pytree
class OwnStrategy(Policy[object]):
    """A user's `Strategy`, with its two optional attributes."""

    strategy: Strategy
    watches_stocks: bool = static()
    relative_rates: bool | None = static()

    @property
    def needs(self) -> Needs:
        return Needs(self.watches_stocks)

    def init(self, levers: Levers) -> object:
        return self.strategy.init(levers)

    def decide(self, memory: object, observation: Observation, levers: Levers) -> tuple[object, Decision]:
        def first_step(status_quo: Array) -> object:
            given = levers._replace(status_quo=status_quo)
            return self.strategy.step(self.strategy.init(given), observation, given)

        memory, controls = self.strategy.step(memory, observation, levers)
        controls = jnp.asarray(controls, dtype=float)
        if (
            controls.ndim != 2
            or len(controls) != len(levers.names)
            or controls.shape[1] not in (1, levers.cases)
        ):
            raise InputError(
                f"a strategy's step must return controls of shape ({len(levers.names)}, futures or 1), one "
                f"row for each of {', '.join(levers.names)}; this one returned {controls.shape}"
            )
        relative = self.relative_rates
        return memory, Decision(
            controls, inputs_read(first_step, levers.status_quo)[0] if relative is None else relative
        )


def as_policy(strategy: Strategy) -> Policy:
    """As an argument of compiled code. A user's strategy that is no pytree of arrays is a constant there."""
    if isinstance(strategy, Policy):
        return strategy
    arrays = all(isinstance(leaf, np.ndarray | jax.Array | float | int) for leaf in jax.tree.leaves(strategy))
    relative = getattr(strategy, "relative_rates", None)
    return OwnStrategy(
        strategy if arrays else cast(Strategy, Static(strategy)),
        bool(getattr(strategy, "watches_stocks", True)),
        None if relative is None else bool(relative),
    )


def series_of(strategy: Strategy) -> tuple[MonitoredSeries, ...]:
    """The series that a management procedure is sent after each step; none for any other strategy."""
    return strategy.needs.series if isinstance(strategy, Policy) else ()
