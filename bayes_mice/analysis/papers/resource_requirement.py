"""Tilman's rule: of species that share one resource, the one that needs least of it wins."""

import numpy as np
import xarray as xr

from bayes_mice.advice.comparison import Comparison
from bayes_mice.analysis.outcomes import QUANTILES, climate_masks, first_futures, not_applicable, quantiles
from bayes_mice.arrays import Arrays
from bayes_mice.datasets import described, result_dataset
from bayes_mice.dynamics.resource_competition import ResourceCompetition
from bayes_mice.errors import InputError
from bayes_mice.futures.batch import Batch
from bayes_mice.model.thermal import thermal_efficiency
from bayes_mice.tables.steps import step_numbers
from bayes_mice.wording import percent

TITLE = "Which species wins the competition"


def _rates(batch: Batch, steps: np.ndarray) -> Arrays:
    """`m`, `q`, and the growth for a unit of resource in each year (year, species, future)."""
    values = batch.values
    felt = np.asarray(batch.drivers.felt)
    efficiency = [np.mean([thermal_efficiency(values, now) for now in felt[year]], axis=0) for year in steps]
    gain = np.array(efficiency) * np.asarray(values["g"] * values["a"])
    return {"m": values["m"], "q": values["q"], "gain": gain}


def resource_requirement(comparison: Comparison, *, years: tuple[int, ...] = ()) -> xr.Dataset:
    """`R* = (m + Σ q·E) / (g·a·γ)`, the resource at which a species just replaces its losses.

    Effort and thermal efficiency are averaged over each year.
    years: the horizon's first, middle and last by default.
    """
    futures = first_futures(comparison.futures)
    study = futures.study
    if not all(isinstance(fit.study.dynamics, ResourceCompetition) for fit in futures.fits):
        return not_applicable(TITLE, "the resource-competition dynamics")
    year_of = step_numbers(futures.time, 1)
    chosen = sorted(set(years or year_of[[0, year_of.size // 2, -1]].tolist()))
    if not set(chosen) <= set(year_of):
        raise InputError(f"resource-requirement.years: each must lie from {year_of[0]} to {year_of[-1]}")
    steps, chunks, climates = year_of == np.array(chosen)[:, None], futures.chunks(), climate_masks(futures)
    rates = futures.gather(chunks, [_rates(futures.batch(chunk), steps) for chunk in chunks])

    levels, wins, findings = [], [], []
    for strategy in comparison.strategies:
        efforts = comparison.paths(strategy).effort.transpose("time", "fleet", "future").values
        effort = np.array([efforts[year].mean(axis=0) for year in steps])
        losses = rates["m"] + np.einsum("sfn,yfn->ysn", rates["q"], effort)
        needed = np.moveaxis(losses / np.maximum(rates["gain"], 1e-300), -1, 0)
        lowest = needed.argmin(axis=2)[..., None] == np.arange(len(study.species))
        levels.append([quantiles(needed[mask]) for mask in climates.values()])
        wins.append([lowest[mask].mean(axis=0) for mask in climates.values()])
        winners = "; ".join(
            f"{study.species[share[-1].argmax()]} in {percent(share[-1].max())} of futures under {climate}"
            for climate, share in zip(climates, wins[-1], strict=True)
        )
        findings.append(
            f"With {strategy}, the species that needs least resource in {chosen[-1]} is {winners}."
        )
    findings.append("The winner is the best competitor at that date; it may already have been lost.")
    dims = ("strategy", "climate", "year", "species")
    return result_dataset(
        TITLE,
        findings,
        {
            "wins": described(dims, wins, "probability of needing least resource"),
            "requirement": described((*dims, "quantile"), levels, "resource needed, R*", study.units["mass"]),
        },
        strategy=comparison.strategies,
        climate=climates,
        year=chosen,
        species=study.species,
        quantile=QUANTILES,
    )
