"""How the outcomes change with the length of the horizon."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import jax
import numpy as np
import xarray as xr

from bayes_mice.advice.comparison import Comparison
from bayes_mice.datasets import result_dataset
from bayes_mice.futures.futures import Futures
from bayes_mice.projection.strategy import Strategy
from bayes_mice.strategies.resolve import Resolver
from bayes_mice.study.strategy_schema import CatchSpec, FixedSpec, TableSpec
from bayes_mice.study.study import Study
from bayes_mice.wording import listed, number

from .outcomes import HEADLINES, WORDS, first_futures, outcome_variables, units
from .running_means import running_means


def _extended(comparison: Comparison, name: str, longer: Futures) -> Strategy:
    """A trend or a table goes on as the study states it; any other plan holds its last levels."""
    plan, stated = comparison.strategies[name], comparison.futures.study.strategies
    spec = stated.get(name, FixedSpec(kind="trend"))
    if isinstance(spec, FixedSpec | TableSpec | CatchSpec):
        (own, form), (rebuilt, its_form) = map(
            jax.tree.flatten, (plan, Resolver(comparison.futures).strategy(spec))
        )
        if str(form) == str(its_form) and all(map(np.array_equal, own, rebuilt)):
            return Resolver(longer).strategy(spec)
    return plan


def _changes(study: Study, means: dict[str, np.ndarray]) -> Iterator[str]:
    for key in (key for key in (*HEADLINES, "richness") if key in means):
        ends, unit = means[key][[0, -1]], units(study, key)
        first, last = (f"{end:.2f}" if key == "robustness" else number(end) for end in ends)
        course = f"stays at {last}" if first == last else f"goes from {first} to {last}"
        yield f"{WORDS[key]} {course} {unit}".rstrip()


def horizon(
    comparison: Comparison, *, strategy: str | None = None, years: Sequence[int] | None = None
) -> xr.Dataset:
    """Outcomes over `strategy` and horizons of `years`: by default from half of the study's to twice it."""
    study = comparison.futures.study
    names = [strategy] if strategy else list(comparison.strategies)
    per_year = study.steps_per_year
    own = comparison.futures.steps / study.steps_per_year
    spans = sorted(set(years or (max(1, round(own * share)) for share in (0.5, 0.75, 1, 1.5, 2))))
    futures = replace(first_futures(comparison.futures), steps=spans[-1] * per_year)
    runs = [
        running_means(futures, _extended(comparison, name, futures), [span * per_year for span in spans])
        for name in names
    ]
    tables = {key: np.array([run[key] for run in runs]) for key in runs[0]}
    findings = [
        f"From {spans[0]} to {spans[-1]} years under {name}, {listed(_changes(study, run), None)}."
        for name, run in zip(names, runs, strict=True)
    ]
    if spans[-1] > own:
        driven = study.climate.given or study.oil.given
        held = ", and the mean climate and oil price are held" if driven else ""
        findings.append(f"Past the study's {own:g} years, an optimised plan keeps its last levels{held}.")
    variables = outcome_variables(study, ("strategy", "years"), tables)
    return result_dataset("Sensitivity to the horizon", findings, variables, strategy=names, years=spans)
