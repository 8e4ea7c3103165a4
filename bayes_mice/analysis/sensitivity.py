"""One change at a time: each group of parameters moved by up to ±10%, and the horizon."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated

import numpy as np
import xarray as xr
from pydantic import Field

from bayes_mice.advice.comparison import PATH_FUTURES, Comparison
from bayes_mice.calibration.ensemble import fit_at, spreadable
from bayes_mice.calibration.fit import Fit
from bayes_mice.errors import InputError
from bayes_mice.futures.futures import Futures
from bayes_mice.projection.paths import project
from bayes_mice.projection.strategy import Strategy
from bayes_mice.scoring.from_paths import viability
from bayes_mice.strategies.resolve import Resolver
from bayes_mice.study.schema import MAX_HORIZON_YEARS
from bayes_mice.study.strategy_schema import FixedSpec, TableSpec

from .dataset import analysis_dataset, described
from .draws import Groups, centred_study, named_groups, with_groups
from .options import Spread, StrategyName
from .outcomes import WORDS, amount, at_most, estimate, listed, units

_Years = Annotated[tuple[Annotated[int, Field(ge=1, le=MAX_HORIZON_YEARS)], ...], Field(min_length=1)]


def _means(futures: Futures, strategy: Strategy, horizons: Sequence[int]) -> dict[str, np.ndarray]:
    """The mean of each outcome over the first so many steps (horizon), from one projection."""
    study, paths = futures.study, project(futures, strategy)
    score, counted, last = viability(paths, study.goals), list(study.accounts.counted), np.array(horizons) - 1
    elapsed = np.arange(1, futures.steps + 1)[None]
    running = {
        "mean_catch": paths["landings"].values.cumsum(axis=1) * study.steps_per_year / elapsed,
        "mean_biomass": paths["biomass"].values[..., counted].sum(axis=2).cumsum(axis=1) / elapsed,
    }
    if score.priced:
        running["npv"] = (paths["profit"].values.sum(axis=2) * paths["discount"].values[None]).cumsum(axis=1)
    running["richness"] = (score.outcome.alive[counted][..., None] >= elapsed[None]).sum(axis=0)
    means = {
        key: np.array([estimate(values[score.outcome.finite, step]).mean for step in last])
        for key, values in running.items()
    }
    return means | {"robustness": score.over_time.values[last]}


def _scaled(fit: Fit, names: Sequence[str], factor: float) -> dict[str, np.ndarray]:
    """The parameters that the fit has, times `factor` but within their ranges (their axes, draw or 1)."""
    values, declared = fit.values(), {name: entry.declared for name, entry in fit.study.parameters.items()}
    return {
        name: np.where(
            values[name] == 0, 0.0, np.clip(values[name] * factor, declared[name].lower, declared[name].upper)
        )
        for name in names
        if name in values
    }


def _from_the_records_end(fit: Fit, changed: dict[str, np.ndarray]) -> Fit:
    """Each draw with these values, and its own last state. An `initial_…` parameter scales that state."""
    posterior, values, dynamics = fit.posterior.copy(), fit.values(), fit.study.dynamics
    leading = (posterior.sizes["chain"], posterior.sizes["draw"])

    def by_draw(array: np.ndarray) -> np.ndarray:
        whole = np.broadcast_to(array, (*array.shape[:-1], fit.size))
        return np.moveaxis(whole, -1, 0).reshape(*leading, *array.shape[:-1])

    for name, value in changed.items():
        posterior[name] = ("chain", "draw", *fit.study.parameters[name].dims), by_draw(value)
    initial = {name: value for name, value in changed.items() if name.startswith("initial_")}
    before, after = dynamics.init(values), dynamics.init({**values, **initial})  # type: ignore[arg-type]
    ratios = {name: (after[name], before[name]) for name in before}
    if "initial_illegal_effort" in initial:
        ratios["illegal_level"] = initial["initial_illegal_effort"], values["initial_illegal_effort"]  # type: ignore[assignment]
    for name, (new, old) in ratios.items():
        if name in posterior:
            state = posterior[name].values.copy()
            last = state[:, :, -1] if "state_time" in posterior[name].dims else state
            last *= by_draw(np.where(old == 0, 1.0, new / np.where(old == 0, 1.0, old)))
            posterior[name] = posterior[name].copy(data=state)
    return with_groups(fit, posterior=posterior)


def _through_the_record(fit: Fit, changed: dict[str, np.ndarray], seed: int) -> Fit:
    """Evenly spaced draws with these values, run through the record with the same noise every time."""
    picked = np.linspace(0, fit.size - 1, PATH_FUTURES).round().astype(int)
    drawn = {name: value for name, value in fit.values().items() if name in fit.posterior} | changed
    values = {name: value[..., picked] if value.shape[-1] > 1 else value for name, value in drawn.items()}
    return fit_at(centred_study(fit), values, seed, picked.size, "")


def _usual_groups(fit: Fit) -> list[str]:
    values = fit.values()
    return [
        name for name in dict.fromkeys([*spreadable(fit.study), "lag_months"]) if np.any(values.get(name, 0))
    ]


def _leaders(key: str, groups: Sequence[str], slopes: np.ndarray) -> str:
    order = [at for at in np.argsort(-abs(slopes))[:3] if abs(slopes[at]) >= 0.005]
    if not order:
        return f"The {WORDS[key]} hardly answers to any group."
    parts = listed(f"{slopes[at]:+.2f}% for {groups[at]}" for at in order)
    return f"A rise of 1% changes the {WORDS[key]} most by {parts}."


def sensitivity(
    comparison: Comparison,
    *,
    strategy: StrategyName | None = None,
    groups: Groups | None = None,
    change: Spread = 0.1,
    rerun_record: bool | None = None,
) -> xr.Dataset:
    """Outcomes over `group` and `change`, with the plan held; and their `slope`, in % for 1%.

    rerun_record: run the changed values through the record, as the papers do. It is the default where nothing
    was calibrated; a calibrated draw otherwise keeps its state at the record's end.
    """
    name, futures = strategy or comparison.best, at_most(comparison.futures, PATH_FUTURES)
    named, changes = named_groups(groups or _usual_groups(futures.fits[0])), np.linspace(-change, change, 5)
    if not named:
        raise InputError("sensitivity: name the `groups` of parameters to move")
    rerun = all(fit.sampler == "none" for fit in futures.fits) if rerun_record is None else rerun_record
    every = [parameter for names in named.values() for parameter in names]

    def outcomes(names: Sequence[str], factor: float) -> dict[str, np.ndarray]:
        # Every run restates the same parameters, so that all share one compilation.
        values = [_scaled(fit, every, 1.0) | _scaled(fit, names, factor) for fit in futures.fits]
        fits = tuple(
            _through_the_record(fit, own, futures.seed) if rerun else _from_the_records_end(fit, own)
            for fit, own in zip(futures.fits, values, strict=True)
        )
        return _means(replace(futures, fits=fits), comparison.strategies[name], [futures.steps])

    base, runs = outcomes((), 1.0), []
    for done, names in enumerate(named.values()):
        comparison.progress("Moving each group", done, len(named))
        runs.append([outcomes(names, 1 + share) if share else base for share in changes])
    tables = {key: np.array([[run[key][0] for run in row] for row in runs]) for key in base}
    slopes = {
        key: (table - base[key][0]) @ changes / (changes @ changes) / (abs(base[key][0]) or np.nan)
        for key, table in tables.items()
        if key != "robustness"
    }
    findings = [_leaders(key, list(named), row) for key, row in slopes.items() if np.isfinite(row).all()]
    if (swing := np.ptp(tables["robustness"], axis=1)).any():
        row = tables["robustness"][swing.argmax()]
        findings.append(
            f"Robustness moves most with {list(named)[swing.argmax()]}: it is {row[0]:.2f} at "
            f"−{100 * change:g}%, {row[2]:.2f} as it stands, and {row[-1]:.2f} at +{100 * change:g}%."
        )
    if futures.study.record is not None:
        findings.append(
            "The changed values were run through the record, with no new fit to the data."
            if rerun
            else "Each draw kept its state at the record's end, which only the initial stocks scale."
        )
    meaning = "relative change in the outcome over relative change in the group, by least squares"
    return analysis_dataset(
        f"Sensitivity to groups of parameters, under {name}",
        findings,
        {"slope": described(("group", "outcome"), np.array(list(slopes.values())).T, meaning)}
        | {
            key: described(("group", "change"), table, WORDS[key], units(futures.study, key))
            for key, table in tables.items()
        },
        group=named,
        change=changes.round(12),
        outcome=[WORDS[key] for key in slopes],
    )


def _extended(comparison: Comparison, name: str, longer: Futures) -> Strategy:
    """A trend or a table goes on as the study states it; any other plan holds its last levels."""
    plan, stated = comparison.strategies[name], comparison.futures.study.strategies
    spec = stated.get(name, FixedSpec(kind="trend"))
    if isinstance(spec, FixedSpec | TableSpec):
        rebuilt = Resolver(comparison.futures).strategy(spec)
        if type(plan) is type(rebuilt) and np.array_equal(plan.levels, rebuilt.levels):  # type: ignore[attr-defined]
            return Resolver(longer).strategy(spec)
    return plan


def horizon(
    comparison: Comparison, *, strategy: StrategyName | None = None, years: _Years | None = None
) -> xr.Dataset:
    """Outcomes over `strategy` and horizons of `years`: by default from half of the study's to twice it."""
    study, names = comparison.futures.study, [strategy] if strategy else list(comparison.strategies)
    per_year, own = study.steps_per_year, comparison.futures.steps / study.steps_per_year
    spans = sorted(set(years or (max(1, round(own * share)) for share in (0.5, 0.75, 1, 1.5, 2))))
    futures = replace(at_most(comparison.futures, PATH_FUTURES), steps=spans[-1] * per_year)
    runs = [
        _means(futures, _extended(comparison, name, futures), [span * per_year for span in spans])
        for name in names
    ]
    tables = {key: np.array([run[key] for run in runs]) for key in runs[0]}
    robustness, catch, unit = tables["robustness"], tables["mean_catch"], units(study, "mean_catch")
    findings = [
        f"From {spans[0]} to {spans[-1]} years, the robustness of {name} goes from {robustness[at, 0]:.2f} "
        f"to {robustness[at, -1]:.2f}, and its mean catch from {amount(catch[at, 0])} to "
        f"{amount(catch[at, -1], unit)}."
        for at, name in enumerate(names)
    ]
    if spans[-1] > own:
        findings.append(
            f"Past the study's {own:g} years, the mean climate and oil price are held, and so are the last "
            "levels of an optimised plan."
        )
    return analysis_dataset(
        "Sensitivity to the horizon",
        findings,
        {
            key: described(("strategy", "years"), table, WORDS[key], units(study, key))
            for key, table in tables.items()
        },
        strategy=names,
        years=spans,
    )
