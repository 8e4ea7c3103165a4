"""From whatever names a strategy to one that can be projected."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import pandas as pd

from bayes_mice._util.errors import InputError, unknown
from bayes_mice._util.findings import Finding
from bayes_mice._util.progress import Progress, silent
from bayes_mice._util.workers import Client
from bayes_mice.projection.futures import Futures
from bayes_mice.projection.strategy import Strategy
from bayes_mice.study.parsing import validate_strategy
from bayes_mice.study.registry import find_strategy
from bayes_mice.study.strategies import (
    BY_NAME_ALONE,
    CustomSpec,
    OptimizedSpec,
    StrategySection,
    TransitionSpec,
    WrittenPlan,
    blank_levels,
    check_strategy,
    table_levels,
)
from bayes_mice.tables import read_table
from bayes_mice.tables.units import in_unit

from .fixed import transition
from .optimiser.optimum import Optimum, find_optimum
from .optimiser.search import FULL, SearchBudget
from .plan_tables import plan_table, unlimited
from .written import written_strategy

Named: TypeAlias = str | Mapping[str, object] | pd.DataFrame | StrategySection | Optimum | Strategy


@dataclass(eq=False)
class Resolver:
    """Builds strategies for a set of futures. Each is optimised once, however many names it has."""

    futures: Futures
    budget: SearchBudget = FULL
    progress: Progress = silent
    client: Client | None = None
    _optima: dict[str, Optimum] = field(default_factory=dict)

    def spec(self, named: Named) -> Any:
        """A name, a section's keys or a table of efforts as a spec; anything else as it is."""
        stated = self.futures.study.strategies
        if isinstance(named, str):
            if named in stated:
                return stated[named]
            if named not in BY_NAME_ALONE:
                valid = dict.fromkeys([*stated, "status-quo", "closure", "trend"])
                raise InputError(unknown("strategy", named, valid))
            named = {"kind": named}
        if isinstance(named, pd.DataFrame):
            efforts = in_unit(read_table(named, "effort"), self.futures.study.units["effort"])
            named = {"kind": "table", "levels": table_levels(efforts.frame)}
        return validate_strategy(named) if isinstance(named, Mapping) else named

    def findings(self, named: Named) -> list[Finding]:
        """The checks that loading makes, for a strategy that is not one of the study's."""
        study, spec = self.futures.study, self.spec(named)
        if any(spec is stated for stated in study.strategies.values()):
            return []
        found = check_strategy(study, spec, "strategy", typed=True)
        blank = (
            blank_levels(read_table(named, "effort"), "strategy") if isinstance(named, pd.DataFrame) else ()
        )
        return [*found, *blank]

    def optimum(self, spec: OptimizedSpec) -> Optimum:
        key = spec.model_dump_json()
        if key not in self._optima:
            self._optima[key] = find_optimum(
                self.futures, spec, None, self.budget, self.progress, self.client
            )
        return self._optima[key]

    def strategy(self, named: Named) -> Strategy:
        """The strategy that `named` stands for, optimised if it has to be."""
        spec = self.spec(named)
        if isinstance(spec, Optimum):
            return spec.strategy
        if isinstance(spec, WrittenPlan):
            return written_strategy(self.futures, spec)
        if isinstance(spec, TransitionSpec):
            targets = plan_table(self.futures, unlimited(self.strategy(spec.toward))).values
            branches = (targets != targets[..., :1]).any()
            return transition(self.futures, targets if branches else targets[..., :1], spec.max_change)
        if isinstance(spec, OptimizedSpec):
            return self.optimum(spec).strategy
        spec = find_strategy(spec.name, spec.options) if isinstance(spec, CustomSpec) else spec
        if isinstance(spec, type) or not isinstance(spec, Strategy):
            raise InputError(
                f"{spec!r} is no strategy: pass a name, one of `study.strategies`, a table of efforts, or "
                "an object with `init` and `step`"
            )
        return spec
