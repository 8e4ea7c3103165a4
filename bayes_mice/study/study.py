"""The study: everything that is known before any sampling."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from bayes_mice._util.findings import Finding, HasFindings
from bayes_mice._util.wording import STEP_NAMES
from bayes_mice.tables import table_to_csv
from bayes_mice.tables.steps import with_gaps

from .costs import RecordedAccounts
from .economics import Market
from .fishery import Fishery
from .goals import Goal
from .modelling import ProcessSpec
from .schema import StudySpec, with_stand_ins
from .summaries import Summaries

BASE = "base"
"""The name of a study's own model among its variants."""


@dataclass(frozen=True, eq=False, repr=False)
class Study(Fishery, HasFindings):
    """A study file joined with its tables and dynamics. Make one with `load`.

    Public: `name`, `species`, `fleets`, `steps_per_year`, `time` (the start of each projected step, in
    decimal years), `goals`, `strategies`, `controls`, `simulated`, `findings`, and the sentences of those as
    `notes` (guesses made) and `warnings`.
    """

    name: str
    spec: StudySpec
    process: ProcessSpec
    market: Market
    recorded_accounts: RecordedAccounts
    goals: Mapping[str, Goal]
    guards: Mapping[str, Goal]
    """The default goals on the stocks, where none of `goals` is on them. A recommendation counts them too."""
    summaries: Summaries | None
    stated: StudySpec
    """The study file as it stands. `spec` adds the sections of `[without_tables]`, and a stored model."""
    findings: tuple[Finding, ...]
    origin: str = ""
    """A hash of the place that it was loaded from, if any."""

    @property
    def stands_in(self) -> bool:
        """Whether the sections of `[without_tables]` take the place of the study's own."""
        return with_stand_ins(self.stated, self.tables) is not self.stated

    @property
    def simulated(self) -> bool:
        return self.spec.simulated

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
