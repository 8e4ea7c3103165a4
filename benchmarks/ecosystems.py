"""The checks of linked species.

python benchmarks/ecosystems.py backtest [default | diet | temperature | fisheries] [SEED]
python benchmarks/ecosystems.py fits SEED
python benchmarks/ecosystems.py recovery [RECORDS]
"""

from __future__ import annotations

import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from commands import reference_data

import bayes_mice as bm

NO_DIET: dict[str, Any] = {"tables": {"leave_out": ["diet"]}}
MODELS: dict[str, dict[str, Any]] = {
    "default": NO_DIET,
    "diet": {},
    "fisheries": {},
    "temperature": NO_DIET | {"effects": {"temperature": {"covariate": "temperature"}}},
}


# Those with the longest records of effort.
FISHERIES = ("guiana_shrimp", "guinea_artisanal", "northern_prawn", "wcpfc_tuna")
# A score settles long before the slowest parameter of a large food web does.
SHORT = {model: {"calibration": {"budget": 0.05}} for model in ("diet", "temperature")}


def systems(model: str) -> list[Path]:
    if model == "fisheries":
        return [Path(reference_data(name)) for name in FISHERIES]
    folders = sorted(Path(reference_data("ecosystems")).glob("*/"))
    return [folder for folder in folders if model != "diet" or (folder / "diet.csv").exists()]


def backtest(model: str = "default", seed: str = "1") -> None:
    """Withhold the last five years of each system, and of an ecosystem again five years earlier."""
    rows = []
    for folder in systems(model):
        settings, earlier = MODELS[model] | SHORT.get(model, {}), [] if model == "fisheries" else [5]
        scores = bm.backtest(
            folder, earlier=earlier, settings=settings, seed=int(seed), progress=False
        ).scores
        print(folder.name, {key: scores[key] for key in ("converged", "coverage", "score")}, flush=True)  # type: ignore[literal-required]
        rows += [
            {"system": folder.name, "of": name, "converged": scores["converged"]}
            | {key: (own[key] or 0) * own["values"] for key in ("coverage", "crps", "walk_crps")}  # type: ignore[literal-required]
            | {"values": own["values"]}
            for name, own in (("species", scores), ("their mean", scores["joint"]))
        ]
    for keys in (["system", "of"], ["of"]):
        sums = pd.DataFrame(rows).groupby(keys).sum(numeric_only=True)
        print(
            pd.DataFrame(
                {"coverage": sums["coverage"] / sums["values"], "score": sums["crps"] / sums["walk_crps"]}
            )
        )


def fits(seed: str) -> None:
    for model in ("default", "diet"):
        for folder in systems(model):
            started, study = time.perf_counter(), bm.load(folder, settings=MODELS[model])
            verdict = bm.calibrate(study, seed=int(seed), progress=False).verdict
            print(f"{folder.name}, {model}: {time.perf_counter() - started:.0f} s, {verdict}", flush=True)


def simulated_web(seed: int, effect: float, years: int = 40) -> tuple[bm.Study, np.ndarray]:
    """Cod that eat sprat, whose growth follows the cold of a year before; and the share of sprat eaten.

    It shares no code with the package, and has other equations: the predators hunt in a foraging arena of
    Ecosim's form, and take their prey by Baranov's equation.
    """
    random, time = np.random.default_rng(seed), np.arange(1980, 1980 + years)
    cold = random.standard_normal(years + 1)
    fishing = np.array([0.14 + 0.13 * np.sin((time - 1980) / 4), 0.15 + 0.1 * np.cos((time - 1980) / 3)]).T
    biomass, stocks, catches, eaten = np.array([300.0, 1200.0]), [], [], []
    for year in range(years):
        killing = 0.7 * biomass[0] / (300 + biomass[0])
        catches.append(fishing[year] * biomass)
        stocks.append(biomass)
        eaten.append(-np.expm1(-killing))
        growth = np.array([0.4 * (1 - biomass[0] / 450), 1.1 * (1 - biomass[1] / 2400)])
        outside = np.array([0.0, effect * cold[year] - killing]) + 0.05 * random.standard_normal(2)
        biomass = (biomass * (1 + growth) - catches[-1]) * np.exp(outside)
    stock, catch = np.array(stocks), np.array(catches)
    cod, sprat = np.exp(np.log(stock).mean(axis=0))
    share = 0.7 * cod / (300 + cod) * sprat / (3 * cod)
    rows = {"time": time.repeat(2), "species": ["cod", "sprat"] * years}
    tables = {
        "catch": pd.DataFrame(rows | {"catch": catch.ravel()}),
        "index": pd.DataFrame(rows | {"index": stock.ravel() * random.lognormal(0, 0.12, stock.size)}),
        "diet": pd.DataFrame(
            {"predator": ["cod"], "prey": "sprat", "share": share * random.lognormal(0, 0.2)}
        ),
        "covariates": pd.DataFrame({"time": np.append(1979, time), "cold": cold}),
    }
    settings = {
        "simulated": True,
        "series": {name: {"absolute": True} for name in ("cod", "sprat")},
        "effects": {"cold": {"covariate": "cold", "lag_years": 1}},
    }
    return bm.load(tables=tables, settings=settings), np.array([np.mean(eaten), effect * cold[1:].std()])


def recovered(fit: bm.Fit, tail: float = 0.05) -> np.ndarray:
    """Interval and median (3, 3) of the share of sprat eaten, and of the effects on sprat and on cod."""
    eaten = -np.expm1(-fit.posterior["link_mortality"].sel(predator="cod", prey="sprat").values)
    effects = fit.posterior["cold_effect"].sel(species=["sprat", "cod"]).values.transpose(2, 0, 1)
    return np.quantile([eaten, *effects], [tail, 0.5, 1 - tail], axis=(1, 2))


def recovery(records: str = "20") -> None:
    rows = []
    for seed in range(int(records)):
        study, truth = simulated_web(seed, 0.1)
        fit = bm.calibrate(study, progress=False)
        rows += [
            {"of": name, "truth": true, "median": middle, "width": high - low, "held": low <= true <= high}
            | {"converged": fit.converged, "claimed": " of cod by" in bm.fit_checks(fit)["effects"].findings}
            for name, true, (low, middle, high) in zip(
                ("predation", "effect", "no effect"), (*truth, 0.0), recovered(fit).T, strict=True
            )
        ]
    print(pd.DataFrame(rows).groupby("of").mean())


if __name__ == "__main__":
    {"backtest": backtest, "fits": fits, "recovery": recovery}[sys.argv[1]](*sys.argv[2:])  # type: ignore[operator]
