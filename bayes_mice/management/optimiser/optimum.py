"""Optimising a strategy, and the result."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from html import escape

import pandas as pd
import xarray as xr

from bayes_mice._util.errors import InputError
from bayes_mice._util.progress import Progress, silent
from bayes_mice._util.runtime import in_float64
from bayes_mice._util.workers import Client
from bayes_mice.management.implementation import tacs_of
from bayes_mice.management.plan_tables import plan_cautions, plan_table, quota_table, rule_table
from bayes_mice.management.written import SectionKeys, as_toml, section_strategy
from bayes_mice.projection.evaluator import Evaluator
from bayes_mice.projection.futures import Futures
from bayes_mice.projection.scoring import as_goals
from bayes_mice.projection.strategy import Strategy
from bayes_mice.projection.viability import Viability
from bayes_mice.study.goals import Goal
from bayes_mice.study.parsing import regulation
from bayes_mice.study.strategies import ONE_NUMBER_RULES, OptimizedSpec, check_strategy, is_procedure

from .family import build
from .plan_search import PlanSearch, alternatives
from .procedure_search import ProcedureSearch
from .search import FULL, Ranking, Search, SearchBudget, best_number, objective_value


@dataclass(frozen=True, eq=False, repr=False)
class Optimum:
    """The best strategy found. It can stand wherever a strategy is asked for.

    strategy: the strategy itself. alternatives: distinct ones that do as well, itself first.
    section: the keys of a `[strategies.NAME]` section that gives this very strategy.
    viability: its score on the test futures: those passed to `optimize`, which neither trained nor chose it.
    """

    strategy: Strategy
    alternatives: tuple[Strategy, ...]
    spec: OptimizedSpec
    futures: Futures
    goals: Mapping[str, Goal]
    section: SectionKeys

    @cached_property
    @in_float64
    def viability(self) -> Viability:
        futures, spec = self.futures, self.spec
        score = Evaluator(futures, self.goals, spec.discount_rate).score(self.strategy, warned=True)
        findings = (
            ()
            if spec in futures.study.strategies.values()
            else check_strategy(futures.study, spec, "optimize")
        )
        cautions = plan_cautions(futures, plan_table(futures, self.strategy), score, spec)
        return replace(score, findings=(*findings, *cautions, *score.findings))

    @property
    def robustness(self) -> float:
        return self.viability.robustness

    @property
    def value(self) -> float:
        """What was maximised: a probability, a share of time, a catch a year, or a net present value."""
        return objective_value(self.spec.kind, self.viability)

    @property
    @in_float64
    def plan(self) -> xr.DataArray:
        """The controls (time, control_name, scenario); for a rule, at the signals' recent levels.

        For a constant catch, its one row is the limit, in mass a year; for a procedure, the medians of what
        it sets.
        """
        if tacs := tacs_of(self.strategy):
            limits = (
                quota_table(self.futures, self.strategy, tacs).rename("plan").rename(quota="control_name")
            )
            return limits.expand_dims(scenario=list(self.futures.study.scenarios), axis=2)
        return plan_table(self.futures, self.strategy)

    @property
    @in_float64
    def rule(self) -> pd.DataFrame | None:
        """How a feedback or hockey-stick rule responds; None for a plan."""
        return rule_table(self.futures, self.strategy)

    @property
    def regulation(self) -> list[str]:
        """A procedure in words, article by article; nothing for any other strategy."""
        return regulation(self.futures.study, self.section)

    def __repr__(self) -> str:
        title = f"Best {self.spec.rule} strategy for {self.spec.kind}"
        return "\n".join([title, *self.regulation, as_toml("found", self.section), repr(self.viability)])

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>"


def find_optimum(
    futures: Futures,
    spec: OptimizedSpec,
    goals: Goal | Iterable[Goal] | Mapping[str, Goal] | None = None,
    budget: SearchBudget = FULL,
    progress: Progress = silent,
    client: Client | None = None,
) -> Optimum:
    """The best strategy of the kind that `spec` describes."""
    if not futures.controls:
        raise InputError("there is nothing to optimise: the study has no fleet that a manager controls")
    if spec not in futures.study.strategies.values():
        check_strategy(futures.study, spec, "optimize")
    named = as_goals(futures.study.goals if goals is None else goals)
    ranking = Ranking(futures, spec, named, budget)
    if spec.rule in ONE_NUMBER_RULES:
        sections = [best_number(ranking, progress)]
    else:
        sections = _by_gradients(search_for(ranking, progress, client))
    found = tuple(section_strategy(futures, section) for section in sections)
    return Optimum(found[0], found, spec, futures, named, sections[0])


def search_for(ranking: Ranking, progress: Progress, client: Client | None) -> Search:
    """The search by gradients that a rule needs."""
    return (ProcedureSearch if is_procedure(ranking.spec) else PlanSearch)(ranking, progress, client)


def _by_gradients(search: Search) -> list[SectionKeys]:
    """The best plan as it is written down, and its alternatives."""
    spec, anchor, floor = search.ranking.spec, None, None
    if spec.guarded:
        anchor = search.best("max-robustness")
        floor = spec.floor(search.ranking.within_horizon.score(build(search.family, anchor)).robustness)
    best = search.best(spec.kind, floor, anchor)
    if spec.distinct > 1 and isinstance(search, PlanSearch):
        return search.shortest_sections(alternatives(search, best, spec.distinct, floor), floor)
    return search.shortest_sections([best], floor)
