"""The study: everything that is known before any sampling."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np

from bayes_mice.arrays import Float, Int
from bayes_mice.compilation import Static
from bayes_mice.dynamics import is_built_in
from bayes_mice.findings import Finding, HasFindings
from bayes_mice.model.controls import Control
from bayes_mice.model.depletion import DepletionPriors
from bayes_mice.model.dynamics import Dynamics
from bayes_mice.model.exercise import code_of
from bayes_mice.model.options import ProcessSpec
from bayes_mice.model.past import Past
from bayes_mice.model.structure import Model, build_model
from bayes_mice.model.variables import Resolved, Variable
from bayes_mice.runtime import float64_from_the_start
from bayes_mice.tables import Record, Table, table_to_csv
from bayes_mice.tables.steps import with_gaps
from bayes_mice.wording import STEP_NAMES

from .accounts import Accounts
from .drivers import Driver
from .goals import Goal
from .market import Market
from .recorded_accounts import RecordedAccounts
from .schema import StudySpec
from .summaries import Summaries, SummaryObservation, lacks_real_series, with_stand_ins

BASE = "base"
"""The name of a study's own model among its variants."""


@dataclass(frozen=True, eq=False, repr=False)
class Study(HasFindings):
    """A study file joined with its tables and dynamics. Make one with `load`.

    Public: `name`, `species`, `fleets`, `steps_per_year`, `time` (the start of each projected step, in
    decimal years), `goals`, `strategies`, `controls`, `simulated`, `findings`, and the sentences of those as
    `notes` (guesses made) and `warnings`.
    """

    name: str
    spec: StudySpec
    tables: Mapping[str, Table]
    record: Record | None
    dynamics: Dynamics
    process: ProcessSpec
    coordinates: Mapping[str, tuple]
    steps_per_year: int
    time: np.ndarray
    units: Mapping[str, str]
    past: Past
    past_patrols: np.ndarray
    parameters: Mapping[str, Resolved]
    controls: tuple[Control, ...]
    depletion: DepletionPriors | None
    accounts: Accounts
    market: Market
    recorded_accounts: RecordedAccounts
    climate: Driver
    oil: Driver
    goals: Mapping[str, Goal]
    guards: Mapping[str, Goal]
    """The default goals on the stocks, where none of `goals` is on them. A recommendation counts them too."""
    strategies: Mapping[str, Any]
    summaries: Summaries | None
    stated: StudySpec
    """The study file as it stands. `spec` adds the sections of `[without_tables]`, and a stored model."""
    findings: tuple[Finding, ...]
    origin: str = ""
    """A hash of the place that it was loaded from, if any."""

    @property
    def species(self) -> tuple[str, ...]:
        return self.coordinates["species"]

    @property
    def fleets(self) -> tuple[str, ...]:
        return self.coordinates["fleet"]

    @property
    def scenarios(self) -> tuple[str, ...]:
        """The names of climate paths × oil paths."""
        oils = self.oil.names
        return tuple(
            climate if len(oils) == 1 else f"{climate}, oil {oil}"
            for climate in self.climate.names
            for oil in oils
        )

    @property
    def signals(self) -> tuple[str, ...]:
        """What a feedback rule can answer to."""
        return (*(f"{name} index" for name in self.species), "temperature", "oil price")

    @property
    def last_year_catch(self) -> Float[np.ndarray, "species fleet"]:
        """The tabled catch in the record's last twelve months; NaN where some of it is unknown."""
        landed = self.past.landed[-self.steps_per_year :]
        return landed.sum(axis=0) + (0.0 if len(landed) == self.steps_per_year else np.nan)

    @property
    def last_year_landings(self) -> float | None:
        """The legal fleets' total in those months, where the tables give it."""
        past, months = self.past, slice(-self.steps_per_year, None)
        by_fleet = past.landed_by_fleet[months]
        total = float(by_fleet[:, ~past.illegal].sum())
        return total if len(by_fleet) == self.steps_per_year and np.isfinite(total) else None

    def scenario_nodes(self, steps: int) -> Int[np.ndarray, "time scenario"]:
        """Scenarios that look alike so far share a number: that of the first of them."""
        delay = round(self.spec.monitoring.branch_delay_years * self.steps_per_year)
        climate, oil = (driver.known_paths(steps, delay) for driver in (self.climate, self.oil))
        return (climate[:, :, None] * oil.shape[1] + oil[:, None, :]).reshape(steps, -1)

    @property
    def stands_in(self) -> bool:
        """Whether the sections of `[without_tables]` take the place of the study's own."""
        return with_stand_ins(self.stated, self.tables) is not self.stated

    @property
    def simulated(self) -> bool:
        return self.spec.simulated

    @property
    def model(self) -> Model:
        """Made anew each time, since a user may have edited the dynamics."""
        dynamics, further = Static(self.dynamics, "" if is_built_in(self.dynamics) else self.code), []
        if self.summaries:
            further = [SummaryObservation(summaries=Static(self.summaries), dynamics=dynamics)]
        options, unreal = self.spec.model, lacks_real_series(self.spec, self.tables)
        return build_model(
            cast(Dynamics, dynamics), options, self.process, self.steps_per_year, unreal, further
        )

    @property
    def code(self) -> str:
        """A hash of what the dynamics compute just now. It imports JAX."""
        values = {
            name: np.ones((*one.value.shape, 1)) for name, one in self.parameters.items() if not one.latent
        }
        with float64_from_the_start():
            return code_of(self.dynamics, values, len(self.fleets))

    @cached_property
    def variables(self) -> dict[str, Variable]:
        """The axes and role of every parameter, derived quantity and state. It imports JAX."""
        return self.model.variables(self.parameters, self.coordinates)

    @property
    def settings(self) -> dict[str, Any]:
        """The keys that the study file states, as plain data."""
        return self.stated.model_dump(mode="json", exclude_unset=True)

    @property
    def data_hash(self) -> str:
        """SHA-256 of the tidy tables, the same whatever layout they were read from."""
        texts = {kind: table_to_csv(with_gaps(table).frame) for kind, table in self.tables.items()}
        return hashlib.sha256(json.dumps(texts, sort_keys=True).encode()).hexdigest()

    def __repr__(self) -> str:
        past = self.past.time
        record = (
            f"{past[0]:g}–{past[-1]:g}" + (" (simulated)" if self.simulated else "") if past.size else "none"
        )
        return "\n".join(
            [
                f"Study {self.name}: {self.dynamics.name}, by {STEP_NAMES[self.steps_per_year]}",
                f"  species     {', '.join(self.species)}",
                f"  fleets      {', '.join(self.fleets) or 'none'}",
                f"  record      {record}",
                f"  projection  {self.time[0]:g}–{self.time[-1]:g}",
                f"  goals       {', '.join(self.goals)}",
                f"  strategies  {', '.join(self.strategies)}",
            ]
        )


def same_fishery(one: Study, other: Study) -> bool:
    """Whether two studies have the same species, fleets, step and end of the record."""
    return len({(own.species, own.fleets, own.steps_per_year, own.time[0]) for own in (one, other)}) == 1
