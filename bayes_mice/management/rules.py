"""Every built-in strategy is one rule of three parts.

An estimator turns what is observed into an estimate of the stocks. A harvest control rule (HCR) turns that
into advice. An implementation turns the advice into a decision, such as a total allowable catch (TAC).
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from bayes_mice._util.arrays import Array, Arrays, Bool, Float, pytree
from bayes_mice.projection.monitoring import StepReport
from bayes_mice.projection.strategy import Decision, Levers, Needs, Observation, Policy
from bayes_mice.study.monitoring import MonitoredSeries

PerRow = Float[Array, "row #case"]
"""For each thing that a rule sets: a control, a TAC, or a stock's multiple of effort."""
EstimatorState = TypeVar("EstimatorState")
ImplementationState = TypeVar("ImplementationState")


class Occasion(NamedTuple):
    """Where a rule stands as a step begins.

    step, node: as in `Observation`. passed: the steps since the first decision; negative before it.
    in_force: what was set last. last: what a change is measured from. today: that of the record's end.
    lower: the least that can be set.
    """

    step: Array
    node: Array
    passed: Array
    in_force: PerRow
    last: PerRow
    today: PerRow
    lower: PerRow | float = 0.0


class StockEstimate(NamedTuple):
    """What a manager believes of the stock behind each row.

    status: the stock over its reference: Bmsy for an assessment, and its recent level for an index.
    scale: for an assessment, the TAC or the multiple of effort at Fmsy.
    trend, informed: an index's log slope a year; and false where it has no reading to go by.
    earlier: the status a year before the first decision. signals: for a feedback rule, in place of all these.
    """

    status: PerRow | float = 1.0
    scale: PerRow | float = 1.0
    trend: PerRow | float = 0.0
    informed: Bool[Array, "row #case"] | bool = True
    earlier: PerRow | float = np.inf
    signals: Float[Array, "signal case"] | None = None


class HcrAdvice(NamedTuple):
    """level: what an HCR asks for. ceiling: the most that may be set, which no limit on change overrides."""

    level: PerRow
    ceiling: PerRow | None = None


class Estimator(ABC, Generic[EstimatorState]):
    """It reads either the index of each step's `Observation`, or the reports of its `series`."""

    reads_index: ClassVar[bool] = True

    @property
    def series(self) -> tuple[MonitoredSeries, ...]:
        return ()

    @abstractmethod
    def init(self, levers: Levers) -> EstimatorState: ...

    @abstractmethod
    def estimate(self, state: EstimatorState) -> StockEstimate: ...

    def read(self, state: EstimatorState, observation: Observation, now: Occasion) -> EstimatorState:
        """The state as a step begins."""
        return state

    def observe(self, state: EstimatorState, report: StepReport) -> EstimatorState:
        """The state once a step has been reported."""
        return state


class HarvestControlRule(ABC):
    """Subclass this, give its `kind`, and write `advise` in JAX. The section's `options` go to the class."""

    group: ClassVar[str] = "control_rules"
    kind: ClassVar[str]

    @abstractmethod
    def advise(self, estimate: StockEstimate, now: Occasion) -> HcrAdvice: ...


class Implementation(ABC, Generic[ImplementationState]):
    """When advice is taken, how fast the decisions may follow it, and how the fleets meet them."""

    @property
    def has_error(self) -> bool:
        return False

    @abstractmethod
    def init(self, levers: Levers) -> ImplementationState: ...

    @abstractmethod
    def occasion(self, state: ImplementationState, observation: Observation, levers: Levers) -> Occasion: ...

    @abstractmethod
    def implement(
        self, advice: HcrAdvice, now: Occasion, levers: Levers
    ) -> tuple[ImplementationState, Decision]: ...

    def standing(self, state: ImplementationState, estimate: StockEstimate, levers: Levers) -> Arrays:
        return {}


class RuleState(NamedTuple, Generic[EstimatorState, ImplementationState]):
    estimator: EstimatorState
    implementation: ImplementationState


@pytree
class Rule(Policy[RuleState]):
    """A rule whose estimator reads reports is a management procedure."""

    estimator: Estimator
    hcr: HarvestControlRule
    implementation: Implementation

    @property
    def needs(self) -> Needs:
        return Needs(self.estimator.reads_index, self.implementation.has_error, self.estimator.series)

    def init(self, levers: Levers) -> RuleState:
        return RuleState(self.estimator.init(levers), self.implementation.init(levers))

    def decide(
        self, memory: RuleState, observation: Observation, levers: Levers
    ) -> tuple[RuleState, Decision]:
        now = self.implementation.occasion(memory.implementation, observation, levers)
        believed = self.estimator.read(memory.estimator, observation, now)
        advice = self.hcr.advise(self.estimator.estimate(believed), now)
        in_force, decision = self.implementation.implement(advice, now, levers)
        return RuleState(believed, in_force), decision

    def observe(self, memory: RuleState, report: StepReport) -> RuleState:
        return RuleState(self.estimator.observe(memory.estimator, report), memory.implementation)

    def standing(self, memory: RuleState, levers: Levers) -> Arrays:
        return self.implementation.standing(
            memory.implementation, self.estimator.estimate(memory.estimator), levers
        )
