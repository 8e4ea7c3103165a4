"""The one definition of stock status: biomass and harvest rate over those of maximum sustainable yield."""

from __future__ import annotations

from typing import TypedDict

import numpy as np
import xarray as xr

from bayes_mice._util.arrays import Array, Arrays, Float
from bayes_mice._util.errors import InputError
from bayes_mice._util.runtime import in_float64
from bayes_mice.model.history import Trajectory
from bayes_mice.study.study import Study

from .draws import DrawTree, fitted_trajectories
from .posterior import QUANTILES, by_chain
from .problem import build_problem

ByDraw = Float[np.ndarray, "draw species"]


class SpeciesStatus(TypedDict):
    """A stock in the record's last year. The ratios are quantiles, by `q05`, `q50` and `q95`."""

    p_overfished: float
    p_overfishing: float
    B_Bmsy: dict[str, float]
    F_Fmsy: dict[str, float]


def _trailing_mean(values: Array, steps: int) -> np.ndarray:
    """Over the last axis; the first entries use the steps that there are."""
    padded = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(steps - 1, 0)])
    sums = np.lib.stride_tricks.sliding_window_view(padded, steps, axis=-1).sum(axis=-1)
    return sums / np.minimum(np.arange(1, values.shape[-1] + 1), steps)


def status_paths(study: Study, runs: Trajectory) -> Arrays:
    """Biomass (draw, species, time + 1), harvest rate (draw, species, time), and each over its MSY level."""
    per_year = study.steps_per_year
    rate = per_year * _trailing_mean(runs.catch.sum(axis=2) / runs.biomass[..., :-1], per_year)
    paths = {"biomass": runs.biomass, "harvest_rate": rate}
    if {"Bmsy", "Fmsy"} <= runs.values.keys():
        stock, fishing = (runs.values[name].reshape(len(rate), -1, 1) for name in ("Bmsy", "Fmsy"))
        paths |= {"relative_biomass": runs.biomass / stock, "relative_fishing": rate / fishing}
    return paths


def last_year(study: Study, paths: Arrays) -> tuple[ByDraw, ByDraw]:
    """B/Bmsy and F/Fmsy in the record's last year, from `status_paths`."""
    stock = _trailing_mean(paths["relative_biomass"][..., :-1], study.steps_per_year)[..., -1]
    return stock, np.asarray(paths["relative_fishing"][..., -1])


def quantiles(draws: Float[np.ndarray, "draw"], prefix: str = "") -> dict[str, float]:
    """The median and the ends of the 90% interval, by names such as `q50` after the prefix."""
    return {f"{prefix}q{100 * level:02.0f}": float(np.quantile(draws, level)) for level in QUANTILES}


def by_species(study: Study, stock: ByDraw, fishing: ByDraw) -> dict[str, SpeciesStatus]:
    """The chances and the quantiles of `last_year`. A predator that nobody fishes cannot be overfished."""
    return {
        name: SpeciesStatus(
            p_overfished=float(np.mean(stock[:, s] < 1)),
            p_overfishing=float(np.mean(fishing[:, s] > 1)),
            B_Bmsy=quantiles(stock[:, s]),
            F_Fmsy=quantiles(fishing[:, s]),
        )
        for s, name in enumerate(study.species)
        if s in study.accounts.counted
    }


def status_columns(status: SpeciesStatus) -> dict[str, float]:
    """As the cells of one row, such as `B_Bmsy_q50`."""
    ratios = {"B_Bmsy": status["B_Bmsy"], "F_Fmsy": status["F_Fmsy"]}
    cells = {f"{name}_{key}": value for name, ratio in ratios.items() for key, value in ratio.items()}
    return cells | {"p_overfished": status["p_overfished"], "p_overfishing": status["p_overfishing"]}


def has_reference_points(fit: DrawTree) -> bool:
    return bool(fit.reference_points)


def fitted_paths(fit: DrawTree) -> Arrays:
    """`status_paths` of every draw, or a refusal."""
    study = fit.study
    if study.record is None:
        raise InputError(f"{study.name} has no record, and so no past status")
    if not has_reference_points(fit):
        raise InputError(
            f"the {study.dynamics.name} dynamics give no Bmsy and Fmsy here, so there is no status: "
            "the analysis `reference-points` seeks the equilibria of the whole fishery"
        )
    problem = build_problem(study, fitted=fit.sampler != "none")
    return status_paths(study, fitted_trajectories(fit, problem, fit.size)[0])


@in_float64
def status_draws(fit: DrawTree) -> xr.Dataset:
    """What `Fit.status` gives."""
    paths = fitted_paths(fit)
    ratios = {"B_Bmsy": paths["relative_biomass"][..., :-1], "F_Fmsy": paths["relative_fishing"]}
    variables = {name: (("time", "species"), np.swapaxes(ratio, 1, 2)) for name, ratio in ratios.items()}
    return by_chain(fit.study, variables, fit.posterior.sizes["chain"])
