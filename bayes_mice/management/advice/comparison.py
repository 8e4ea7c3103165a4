"""Every strategy of a study, built and scored on the same futures. Analyses start from it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
import xarray as xr

from bayes_mice._util.arrays import PerFleet
from bayes_mice._util.datasets import described, result_dataset
from bayes_mice._util.findings import Finding, finding
from bayes_mice._util.progress import Progress, silent, under
from bayes_mice._util.wording import listed, number
from bayes_mice._util.workers import Client
from bayes_mice.fitting.posterior import QUANTILES
from bayes_mice.management.optimiser.optimum import Optimum
from bayes_mice.management.optimiser.search import FULL, QUICK, SearchBudget
from bayes_mice.management.resolve import Resolver
from bayes_mice.management.written import section_strategy
from bayes_mice.model.money import ENTRIES, LEVELS, Ledger, known_entries
from bayes_mice.projection.evaluator import Evaluator
from bayes_mice.projection.futures import Futures
from bayes_mice.projection.paths import project, snapshot_of
from bayes_mice.projection.strategy import Strategy
from bayes_mice.projection.viability import Viability
from bayes_mice.study.costs import last_known
from bayes_mice.study.strategies import FixedSpec, OptimizedSpec

# Whole paths, for fans and indicators, are kept for no more futures than this.
PATH_FUTURES = 1024


@dataclass(frozen=True, eq=False)
class Comparison:
    """Strategies by name with their scores. `optima` holds those that were optimised."""

    futures: Futures
    strategies: Mapping[str, Strategy]
    scores: Mapping[str, Viability]
    optima: Mapping[str, Optimum]
    quick: bool = False
    progress: Progress = silent
    client: Client | None = None

    @property
    def budget(self) -> SearchBudget:
        """How hard any further optimisation should search."""
        return QUICK if self.quick else FULL

    @property
    def best(self) -> str:
        """The most robust strategy; among equals, the one viable for longest, and then the largest catch."""
        ranks = {
            name: (score.robustness, float(score.over_time.mean()), score.mean_catch)
            for name, score in self.scores.items()
        }
        return max(ranks, key=ranks.__getitem__)

    def paths(self, name: str) -> xr.Dataset:
        """A strategy's paths in the first futures."""
        return project(self.futures.first(PATH_FUTURES), self.strategies[name])

    def paths_by(self, driver: str, name: str) -> dict[str, xr.Dataset]:
        """The same draws and noise under each path of a driver, with fewer where there are many paths."""
        each = max(2 * PATH_FUTURES // max(len(self.futures.scenarios(driver)), 2), 256)
        parts = self.futures.first(each).by(driver)
        return {path: project(futures, self.strategies[name]) for path, futures in parts.items()}

    def baseline(self, kind: Literal["status-quo", "closure"]) -> tuple[Comparison, str]:
        """A comparison that has a plain baseline, and its name there: this one, if it does."""
        plain, stated = FixedSpec(kind=kind), self.futures.study.strategies
        for name in self.strategies:
            if stated.get(name) == plain:
                return self, name
        return compare_strategies(self.futures, {kind: plain}, client=self.client), kind


def compare_strategies(
    futures: Futures,
    strategies: Mapping[str, object] | None = None,
    quick: bool = False,
    progress: Progress = silent,
    client: Client | None = None,
) -> Comparison:
    """Build, optimise and score `strategies`; the study's by default."""
    resolver, evaluator = Resolver(futures, QUICK if quick else FULL, progress, client), Evaluator(futures)
    built, scores, optima = {}, {}, {}
    for name, named in (futures.study.strategies if strategies is None else strategies).items():
        resolver.progress = under(name, progress)
        spec = resolver.spec(named)
        if isinstance(spec, OptimizedSpec | Optimum):
            optima[name] = spec if isinstance(spec, Optimum) else resolver.optimum(spec)
        built[name] = resolver.strategy(spec)
        resolver.progress("Scoring", 0, None)
        scores[name] = evaluator.score(built[name], client, warned=True)
    return Comparison(futures, built, scores, optima, quick, progress, client)


# The model parts from the accounts where it lies this share of revenue outside their last three years.
_APART = 0.1


def _partings(table: xr.Dataset) -> Iterator[Finding]:
    for fleet in table.fleet.values.tolist():
        own, apart = table.sel(fleet=fleet), []
        revenue = own.recorded.sel(entry="revenue") if "revenue" in own.entry else np.nan
        slack = _APART * float(np.nan_to_num(np.mean(revenue)) or own.modelled.sel(quantile=0.5).max())
        for entry in ("revenue", "profit"):
            if entry in own.entry:
                low, high = own.recorded.sel(entry=entry).values
                median = float(own.modelled.sel(entry=entry, quantile=0.5))
                if median < low - slack or median > high + slack:
                    recorded = f"{number(low)} to {number(high)} in its last accounts"
                    apart.append(f"{ENTRIES[entry].lower()} is {number(median)}, against {recorded}")
        if apart:
            text = f"Under the status quo, {fleet}'s modelled {listed(apart, mark=';')}."
            yield finding("accounts-differ", f"{text} Check the units, and any stated price or cost.", fleet)


def fleet_money(futures: Futures) -> xr.Dataset:
    """Empty where the study has no prices."""
    study = futures.study
    accounts, per_year, legal = study.accounts, study.steps_per_year, list(study.accounts.legal)
    if "profit" not in accounts.available or not legal:
        return xr.Dataset()
    year = futures.first(PATH_FUTURES, steps=per_year)
    paths = project(year, section_strategy(year, {"kind": "status-quo"}))
    ledger, entries = Ledger(accounts, snapshot_of(paths)), known_entries(accounts)

    def summed(values: PerFleet) -> np.ndarray:
        return np.asarray(values)[legal].reshape(len(legal), per_year, year.n).sum(axis=1)

    def interval(values: np.ndarray) -> np.ndarray:
        return np.moveaxis(np.quantile(values, QUANTILES, axis=-1), 0, -1)

    modelled = np.array([summed(ledger.of(name)) / (per_year if name in LEVELS else 1) for name in entries])
    recent = np.array([last_known(study.recorded_accounts.of(name))[:, legal] for name in entries])
    ends = [end.reduce(recent, axis=1, initial=np.nan) for end in (np.fmin, np.fmax)]
    variables = {
        "modelled": described(("entry", "fleet", "quantile"), interval(modelled), "in the first year"),
        "recorded": described(("entry", "fleet", "end"), np.stack(ends, -1), "range of the last three years"),
    }
    if "fuel" in entries:
        surplus, borne = map(summed, ledger.fuel_margin())
        multiple = np.maximum(surplus, 0.0) / np.where(borne > 0, borne, np.nan)
        paid = paths.oil.values.mean(axis=1) if study.oil.given else np.ones(1)
        today = study.oil.level if study.oil.given else 1.0
        meaning = "the price of fuel at which gross profit is 0"
        variables["break_even_fuel"] = described(
            ("fleet", "quantile"), interval(multiple * paid / today), f"{meaning}, over today's"
        )
        if study.oil.given:
            variables["break_even_oil"] = described(("fleet", "quantile"), interval(multiple * paid), meaning)
    fleets = [study.fleets[f] for f in legal]
    axes = {"entry": entries, "fleet": fleets, "quantile": QUANTILES, "end": ["lowest", "highest"]}
    found = list(_partings(result_dataset("", (), variables, **axes)))
    return result_dataset("The fleets' accounts under the status quo", found, variables, **axes)
