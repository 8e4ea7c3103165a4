"""Fleet behaviour: the effort that fleets choose for themselves, after seeing how the last step went."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from bayes_mice._util.arrays import Arrays, PerCase, PerFleet, Scalar

from .controls import Fishing
from .history import History, Past, Trajectory
from .money import Ledger, YearBooks
from .noise import Noise
from .priors import Prior
from .process import Inputs, Process, deviations
from .variables import Parameter, Setting, Values

ILLEGAL_EFFORT_NOISE = Noise("illegal_effort", ("fleet",), 0.15, "past illegal effort")


@dataclass(frozen=True)
class Behaviour(Process):
    """Subclass this, give its `kind`, and write `respond`. It may have `parameters`, as any process does.

    Its state is the effort that each fleet wants. That starts at the status quo, and a plan is a ceiling on
    it.

    fleets: a mask of those that behave so. needs: the indicators that it reads, such as `profit`.
    """

    fleets: tuple[bool, ...] = ()

    group: ClassVar[str] = "behaviours"
    kind: ClassVar[str]
    needs: ClassVar[tuple[str, ...]] = ()

    @property
    def state(self) -> str:
        return f"{self.kind} effort"

    def parameters(self, setting: Setting, past: Past) -> dict[str, Parameter]:
        return {}

    def respond(self, wanted: PerFleet, values: Values, last: Fishing, ledger: Ledger | None) -> PerFleet:
        """The effort that each fleet wants in the next step.

        last, ledger: this step's landings and effort, and its money. Only the record has no ledger.
        """
        raise NotImplementedError

    def after_year(self, wanted: PerFleet, values: Values, year: YearBooks, steps_per_year: int) -> PerFleet:
        """The same once a whole year has passed, after `respond`."""
        return wanted

    def effort(self, planned: PerFleet, wanted: PerFleet) -> PerFleet:
        """What is really spent."""
        return jnp.where(np.array(self.fleets)[:, None], jnp.minimum(planned, wanted), planned)


RESPONSE = "effort_response"
# The sd of what else moves the log effort in a year has a prior about this, worth so many years.
_UNEXPLAINED_SD, _PRIOR_YEARS = 0.12, 4
# In revenues. A fleet with fixed costs and almost no revenue would otherwise vanish in a year.
LARGEST_LOSS = 5.0


class EffortRecord(NamedTuple):
    """For each pair of a fleet's years: its margin in the first, and the change in its log effort."""

    fleet: int
    margins: tuple[float, ...]
    changes: tuple[float, ...]

    def squares(self, response: Scalar, entry_pace: Scalar) -> Scalar:
        """Those that Smith's model leaves unexplained, with the prior's."""
        margins = np.array(self.margins)
        left = np.array(self.changes) - response * margins * jnp.where(margins > 0, entry_pace, 1.0)
        return left @ left + _PRIOR_YEARS * _UNEXPLAINED_SD**2

    def log_likelihood(self, response: Scalar, entry_pace: Scalar) -> Scalar:
        """Of normal errors, with their variance integrated out."""
        return -(len(self.margins) + _PRIOR_YEARS) / 2 * jnp.log(self.squares(response, entry_pace))

    @property
    def standard_error(self) -> float:
        """That of the response, by least squares."""
        margins, changes = np.array(self.margins), np.array(self.changes)
        spread = max(margins @ margins, 1e-12)
        squares = changes @ changes - (margins @ changes) ** 2 / spread + _PRIOR_YEARS * _UNEXPLAINED_SD**2
        return float(np.sqrt(squares / (margins.size + _PRIOR_YEARS - 1) / spread))


@dataclass(frozen=True)
class FollowsProfit(Behaviour):
    """Smith's model: `ln E(y + 1) = ln E(y) + effort_response·profit(y) / revenue(y)`.

    A gain counts `entry_pace` times. Boats that a plan holds back wait while fishing pays; none join them.
    An illegal fleet's profit is less its expected fines, and it moves the level of `Enforcement`.
    """

    records: tuple[EffortRecord, ...] = ()
    kind = "follows-profit"
    needs = ("profit",)
    names = (RESPONSE, "entry_pace", "fine")

    def parameters(self, setting: Setting, past: Past) -> dict[str, Parameter]:
        def by_fleet(
            prior: Prior | None, value: float, unit: str, meaning: str, only: ArrayLike = True
        ) -> Parameter:
            return Parameter(
                ("fleet",), prior, value, unit, meaning, np.array(self.fleets) & only, 0, role="behaviour"
            )

        return {
            RESPONSE: by_fleet(
                Prior("half-normal", sd=0.4), 0.25, "a year", "change in ln effort, over profit / revenue"
            ),
            "entry_pace": by_fleet(None, 1.0, "", "the pace of entry over that of exit"),
            "fine": by_fleet(None, 0.0, "money a unit of effort", "paid on arrest", past.illegal),
        }

    def log_density(self, values: Values, run: Trajectory) -> Scalar | float:
        own = (values[RESPONSE][:, 0], values["entry_pace"][:, 0])
        return sum(one.log_likelihood(*(part[one.fleet] for part in own)) for one in self.records)

    def respond(self, wanted: PerFleet, values: Values, last: Fishing, ledger: Ledger | None) -> PerFleet:
        return wanted

    def factor(self, values: Values, year: YearBooks, steps_per_year: int) -> PerFleet:
        """What a year's profit does to effort; 1 where there was no fishing."""
        profit, fished = year.profit, year.effort > 0
        if "fine" in values and "patrol_efficiency" in values:
            arrested = jnp.minimum(values["patrol_efficiency"] * year.patrols[None] / steps_per_year, 1.0)
            profit = profit - values["fine"] * arrested * year.effort
        ruinous = ~fished | (profit <= -LARGEST_LOSS * year.revenue)
        margin = jnp.where(ruinous, -LARGEST_LOSS * fished, profit / jnp.where(ruinous, 1.0, year.revenue))
        return jnp.exp(values[RESPONSE] * margin * jnp.where(margin > 0, values["entry_pace"], 1.0))

    def after_year(self, wanted: PerFleet, values: Values, year: YearBooks, steps_per_year: int) -> PerFleet:
        factor = self.factor(values, year, steps_per_year)
        reached = factor * year.effort / steps_per_year
        return jnp.where((factor < 1) | (reached > wanted), reached, wanted)


@dataclass(frozen=True)
class Enforcement(Behaviour):
    """Illegal effort: `E(t + 1) = E(t)·(1 − patrol_efficiency·patrols) + illegal_entry`.

    No plan holds it back. Past effort scatters about that level.
    """

    kind = "illegal"
    names = ("initial_illegal_effort", "illegal_entry", "patrol_efficiency")

    @property
    def state(self) -> str:
        return "illegal_level"

    def state_dims(self, dims: dict[str, tuple[str, ...]]) -> dict[str, tuple[str, ...]]:
        return {self.state: ("fleet",)}

    def parameters(self, setting: Setting, past: Past) -> dict[str, Parameter]:
        def by_fleet(prior: Prior | None, value: float | None, unit: str, meaning: str) -> Parameter:
            return Parameter(("fleet",), prior, value, unit, meaning, past.illegal, 0, role="behaviour")

        first = Prior("lognormal", median=setting.effort, sigma=0.5, where=(past.effort > 0).any(axis=0))
        return {
            "initial_illegal_effort": by_fleet(first, None, "effort a step", "first level"),
            "illegal_entry": by_fleet(None, 0.0, "effort a step", "Δ: effort added each step"),
            "patrol_efficiency": by_fleet(None, 0.0, "a patrol", "share of effort arrested"),
            "illegal_effort_deviation": deviations(
                "time", "fleet", present=np.isnan(past.effort) & past.illegal
            ),
        }

    def start(self, values: Values) -> Arrays:
        return {self.state: values["initial_illegal_effort"]} if "initial_illegal_effort" in values else {}

    def past(self, inputs: Inputs, history: History, values: Values) -> Inputs:
        if not (first := self.start(values)):
            return inputs

        def step(level: PerFleet, patrols: PerCase) -> tuple[PerFleet, PerFleet]:
            return self.respond(level, values, Fishing(0 * level[None], level, patrols), None), level

        last, earlier = jax.lax.scan(step, first[self.state], history.patrols[:, None])
        effort = inputs.effort
        if "illegal_effort_deviation" in values:
            scatter = ILLEGAL_EFFORT_NOISE.sd(values)[None] * values["illegal_effort_deviation"]
            effort = jnp.where(history.hidden_illegal[..., None], earlier * jnp.exp(scatter), effort)
        level = jnp.concatenate([earlier, last[None]])
        return inputs._replace(effort=effort, process_state=inputs.process_state | {self.state: level})

    def respond(self, wanted: PerFleet, values: Values, last: Fishing, ledger: Ledger | None) -> PerFleet:
        arrested = jnp.minimum(values["patrol_efficiency"] * last.patrols[None], 1.0)
        return wanted * (1 - arrested) + values["illegal_entry"]

    def effort(self, planned: PerFleet, wanted: PerFleet) -> PerFleet:
        return planned + wanted
