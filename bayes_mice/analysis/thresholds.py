"""Goals with their thresholds eased, or tightened, by a share."""

from collections.abc import Mapping
from dataclasses import replace

import jax
import numpy as np

from bayes_mice.arrays import Bool, Float
from bayes_mice.futures.futures import Futures
from bayes_mice.projection.engine import operating_model
from bayes_mice.projection.paths import compiled_baseline
from bayes_mice.study.goals import COUNTS, MONEY, SIGNED, Goal
from bayes_mice.study.indicators import Snapshot

MONEY_NOTE = (
    "A profit threshold of zero has no size to take a share of, so it is moved by a share of the costs "
    "under the status quo: eased by 10%, it allows a loss of a tenth of those costs."
)


def by_costs(goal: Goal) -> Bool[np.ndarray, "member"]:
    """Mask of the members whose limit moves by a share of costs: limits on money that are zero or less."""
    money = goal.measure.indicator in SIGNED and goal.measure.indicator in MONEY
    # A multiple of each future's own level cannot be mixed with an amount of money.
    if goal.spec.relative_to == "status-quo" and goal.threshold.any():
        money = False
    return money & (goal.threshold <= 0)


def _status_quo_costs(futures: Futures, goal: Goal) -> Float[np.ndarray, "member"]:
    """Each member's mean costs in the first step under the status quo, for the goal's period."""
    chunk = futures.chunks()[0]
    model, batch = operating_model(futures, chunk.member), futures.batch(chunk)
    usual = jax.device_get(compiled_baseline(model, batch))
    flows = {name: usual[f"status_quo_{name}"] for name in ("catch", "effort", "patrols")}
    now = Snapshot(**flows, oil=np.asarray(batch.oil)[0])
    costs = np.array([np.mean(cost) for cost in goal.measure.sides(goal.accounts, now)[1]])
    return costs * (goal.steps_per_year if goal.measure.yearly else 1)


def _recounted(goal: Goal, share: float) -> Goal:
    most = len(goal.accounts.groups if goal.measure.by == "group" else goal.measure.members)
    count = int(np.clip(goal.measure.count - np.trunc(goal.measure.count * share * (1 + 1e-9)), 1, most))
    return replace(
        goal,
        measure=goal.measure._replace(count=count),
        spec=goal.spec.model_copy(update={"at_least": count}),
    )


class Thresholds:
    """Moves the thresholds of a study's goals. A positive share eases, and a negative one tightens.

    A floor falls, and a ceiling rises, by that share of itself; a count falls by the whole species or groups
    in that share; and a limit on money of zero or less moves by that share of the status quo's costs.
    """

    def __init__(self, futures: Futures) -> None:
        self.goals = futures.study.goals
        self._scales = {
            name: np.where(by_costs(goal), _status_quo_costs(futures, goal), abs(goal.threshold))
            if by_costs(goal).any()
            else abs(goal.threshold)
            for name, goal in self.goals.items()
        }

    def _moved(self, name: str, share: float) -> Goal:
        goal = self.goals[name]
        if share == 0:
            return goal
        if goal.measure.indicator in COUNTS:
            return _recounted(goal, share)
        side = "at_least" if goal.measure.at_least else "at_most"
        threshold = goal.threshold + (-share if goal.measure.at_least else share) * self._scales[name]
        stated, changes = getattr(goal.spec, side), {}
        if by_costs(goal).any():
            levels = [float(f"{level:.4g}") for level in threshold]
            stated = dict(zip(goal.labels, levels, strict=True)) if goal.measure.members else levels[0]
            changes = {"relative_to": None, "window_years": None, "per": goal.spec.per or "step"}
        else:
            factor = 1 - share if goal.measure.at_least else 1 + share
            stated = (
                {label: level * factor for label, level in stated.items()}
                if isinstance(stated, Mapping)
                else stated * factor
            )
        return replace(goal, threshold=threshold, spec=goal.spec.model_copy(update={side: stated, **changes}))

    def eased(self, shares: float | Mapping[str, float]) -> dict[str, Goal]:
        """The goals, all moved by one share, or some by their own."""
        named = shares if isinstance(shares, Mapping) else dict.fromkeys(self.goals, shares)
        return {name: self._moved(name, named.get(name, 0.0)) for name in self.goals}
