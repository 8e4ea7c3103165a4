"""The strategies among which the optimiser chooses, as a function of a few free numbers."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np

from bayes_mice._util.arrays import Array, Arrays, Bool, Float, Int, Scalar, pytree, static
from bayes_mice._util.compilation import compiled
from bayes_mice.management.control_rules import Feedback, HockeyStick, Schedule
from bayes_mice.management.estimators import LowestIndex, NoEstimate, SmoothedSignals
from bayes_mice.management.fixed import (
    control_rows,
    free_rows,
    reference_drivers,
    typical_levels,
    watched_stocks,
)
from bayes_mice.management.implementation import ControlLevels
from bayes_mice.management.rules import Rule
from bayes_mice.projection.futures import Futures
from bayes_mice.study.strategies import OptimizedSpec

# Below this multiple of its typical level a control is as good as closed, and is tried at exactly 0.
SMALLEST_MULTIPLE = 1e-3
LARGEST_GAIN = 10.0


class Candidate(NamedTuple):
    """One member of a family.

    free: `level`, the log multiple of each control's typical level, shaped as `open`; and the rule's numbers.
    open: 0 where a control is closed, else 1.
    """

    free: Arrays
    open: Float[np.ndarray, "block control 1"]

    def closed(self, where: tuple | Bool[Array, "block control 1"]) -> Candidate:
        """The same, with these blocks of these controls closed."""
        still_open = self.open.copy()
        still_open[where] = 0.0
        return self._replace(open=still_open)


class Family(Protocol):
    """Strategies as a function of free numbers. It is a pytree."""

    def build(self, candidate: Candidate) -> Rule: ...

    def bounded(self, free: Arrays) -> Arrays: ...

    def can_move(self, candidate: Candidate) -> bool: ...


@pytree
class StrategyFamily:
    """node: what is known of each scenario when a block is decided. signals: 1 for those that vary."""

    block: Int[np.ndarray, "time"]
    node: Int[np.ndarray, "block scenario"]
    typical: Float[np.ndarray, "control 1"]
    bounds: Float[np.ndarray, "2 control 1"]
    watched: Bool[np.ndarray, "control species"]
    signals: Float[np.ndarray, "signal"]
    temperature: Scalar
    oil: Scalar
    change_limit: Float[np.ndarray, "2"] | None
    rule: str = static()

    @property
    def log_bounds(self) -> Float[np.ndarray, "2 control 1"]:
        """The range of `level`."""
        arrays = np if isinstance(self.bounds, np.ndarray) else jnp
        return arrays.log(arrays.maximum(self.bounds / self.typical[None], SMALLEST_MULTIPLE))

    @property
    def closable(self) -> Bool[np.ndarray, "control"]:
        """The controls whose bounds allow both 0 and more."""
        return (self.bounds[0, :, 0] == 0) & (self.bounds[1, :, 0] > 0)

    def neutral_rule(self) -> Arrays:
        """The rule's own free numbers, at values that leave a plan as it is."""
        each = np.ones(self.typical.shape)
        signals = len(self.signals)
        by_rule: dict[str, Arrays] = {
            "open-loop": {},
            "tree": {"branch": np.zeros((len(self.node), len(each), self.node.shape[1]))},
            "feedback": {"gains": np.zeros((len(each), signals)), "memory": np.full((signals, 1), 0.7)},
            "hockey-stick": {"limit": 0 * each, "width": np.log(SMALLEST_MULTIPLE) * each},
        }
        return by_rule[self.rule]

    def start(self, levels: Float[np.ndarray, "#block control 1"]) -> Candidate:
        """The member that holds these levels as nearly as the bounds allow."""
        levels = np.clip(np.broadcast_to(levels, (len(self.node), *self.typical.shape)), *self.bounds)
        level = np.clip(np.log(np.maximum(levels / self.typical, 1e-300)), *self.log_bounds)
        return Candidate({"level": level, **self.neutral_rule()}, 1.0 * (levels > 0))

    def rule_starts(self, plan: Candidate) -> list[Candidate]:
        """Members near a good plan, from which to fit the rule."""
        if self.rule == "feedback":
            shares = self.watched / np.maximum(self.watched.sum(axis=1, keepdims=True), 1)
            free = plan.free | {"gains": np.pad(0.5 * shares, ((0, 0), (0, 2)))}
            return [plan, Candidate(free, np.ones(plan.open.shape) * (self.bounds[1] > 0))]
        if self.rule == "hockey-stick":
            each = np.ones(self.typical.shape)
            return [
                plan._replace(free=plan.free | {"limit": limit * each, "width": np.log(width) * each})
                for limit, width in ((0.3, 0.9), (0.05, 0.5))
            ]
        return [plan]

    def snapped(self, candidate: Candidate) -> Candidate:
        """Close exactly the controls that the ascent has nearly closed."""
        level = (candidate.free["level"] + candidate.free.get("branch", 0.0)).max(axis=2, keepdims=True)
        return candidate.closed((level < self.log_bounds[0] + 2.0) & self.closable[:, None])

    def can_move(self, candidate: Candidate) -> bool:
        """A plan with every control closed has no gradient."""
        return bool(candidate.open.any())

    def bounded(self, free: Arrays) -> Arrays:
        """Free numbers moved back into their ranges."""
        lower, upper = (bound[None] for bound in self.log_bounds)
        # A rule's base may lie past the upper bound, so that it fishes at the bound until a stock falls.
        level = jnp.clip(free["level"], lower, upper + (1.0 if self.rule == "feedback" else 0.0))
        ranges = {
            "branch": (lower - level, upper - level),
            "gains": (-LARGEST_GAIN * self.signals[None], LARGEST_GAIN * self.signals[None]),
            "memory": (0.0, 4.0),
            "limit": (0.0, 5.0),
            "width": (np.log(SMALLEST_MULTIPLE), 2.0),
        }
        return {"level": level, **{name: jnp.clip(free[name], *ranges[name]) for name in self.neutral_rule()}}

    def build(self, candidate: Candidate) -> Rule:
        """The strategy."""
        free = candidate.free
        multiple = free["level"]
        if self.rule == "tree":
            # Scenarios that cannot be told apart when a block is decided read the same numbers.
            multiple = multiple + jnp.take_along_axis(free["branch"], self.node[:, None, :], axis=2)
        base = Schedule((self.typical[None] * jnp.exp(multiple) * candidate.open)[self.block])
        levels = ControlLevels(self.change_limit, self.typical)
        if self.rule == "feedback":
            signals = SmoothedSignals(jnp.exp(-free["memory"]), self.temperature, self.oil)
            return Rule(signals, Feedback(base, free["gains"], self.bounds), levels)
        if self.rule == "hockey-stick":
            hcr = HockeyStick(base, free["limit"], free["limit"] + jnp.exp(free["width"]))
            return Rule(LowestIndex(self.watched), hcr, levels)
        return Rule(NoEstimate(), base, levels)


def decision_steps(futures: Futures, spec: OptimizedSpec, horizon: int) -> Int[np.ndarray, "block"]:
    """The steps at which a block starts, within the first `horizon` steps."""
    per_year = futures.study.steps_per_year
    if spec.dates is None:
        return np.arange(0, horizon, max(1, round(spec.block_years * per_year)))
    return np.unique([0, *(max(0, round((date - futures.time[0]) * per_year)) for date in spec.dates)])


def build_family(futures: Futures, spec: OptimizedSpec, horizon: int) -> StrategyFamily:
    """The family that a spec describes. Past `horizon` steps, the last block holds."""
    study = futures.study
    controls = futures.controls
    starts = decision_steps(futures, spec, horizon)
    bounds = np.array([[control.lower, control.upper] for control in controls], dtype=float)
    if spec.controls is not None:
        chosen = control_rows(futures, *spec.controls)
        for row in set(range(len(controls))) - set(chosen):
            bounds[row] = controls[row].level
    for row in free_rows(futures) if spec.open_access else ():
        bounds[row] = controls[row].upper
    temperature, oil = reference_drivers(futures)
    warms = any(fit.study.needs_temperature for fit in futures.fits)
    signals = [True] * len(study.species) + [
        warms,
        study.oil.given and study.accounts.costs.fuel_use is not None,
    ]
    return StrategyFamily(
        block=np.searchsorted(starts, np.arange(futures.steps), side="right") - 1,
        node=study.scenario_nodes(futures.steps)[starts],
        typical=typical_levels(futures),
        bounds=bounds.T[..., None],
        watched=watched_stocks(futures) & (bounds[:, :1] < bounds[:, 1:]),
        signals=np.array(signals, dtype=float),
        temperature=temperature,
        oil=oil,
        change_limit=spec.change_limit(study.steps_per_year),
        rule=spec.rule,
    )


@partial(compiled, work="plain")
def build(family: Family, candidate: Candidate) -> Rule:
    """A family's member, compiled."""
    return family.build(candidate)
