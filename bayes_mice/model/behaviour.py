"""Fleet behaviour: the effort that fleets choose for themselves, after seeing how the last step went."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from bayes_mice._util.arrays import Arrays, PerCase, PerFleet

from .controls import Fishing
from .history import History, Past
from .money import Ledger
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

    def effort(self, planned: PerFleet, wanted: PerFleet) -> PerFleet:
        """What is really spent."""
        return jnp.where(np.array(self.fleets)[:, None], jnp.minimum(planned, wanted), planned)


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
