"""The default model's MSY, status and Kobe II matrix, against published fits and against a known truth.

    python benchmarks/reference_points.py published --seed 1
    python benchmarks/reference_points.py simulated --seed 1

The first needs the reference records. The stocks of the second are simulated.
"""

import argparse
import os
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_mice as bm

STOCKS, YEARS, AHEAD, CAPACITY = 50, 40, 10, 1000.0
CATCHES = (0.0, 0.5, 0.8, 1.0, 1.2)
"""Of the matrix, as multiples of the true MSY."""
TRUE_FUTURES = 400


def published(seed: int) -> None:
    """Each assessment under the priors of JABBA's example, and with no study file."""
    folder, rows = Path(os.environ["BAYES_MICE_REFERENCE"]) / "data" / "published", {}
    for name in ("bigeye", "white_marlin"):
        jabba = tomllib.loads((folder / f"{name}.jabba-priors.toml").read_text(encoding="utf-8"))
        for model, settings in (("JABBA's priors", jabba), ("default", {})):
            fit = bm.calibrate(bm.load(folder / name, settings=settings), seed, progress=False)
            last = fit.status().isel(time=-1)
            closed = bm.advise(bm.sample_futures(fit, 4000, seed, years=21), 0, progress=False)
            rows[name, model] = {
                "converged": fit.converged,
                "MSY": np.median(fit.draws("MSY")),
                "B/Bmsy": last.B_Bmsy.median().item(),
                "F/Fmsy": last.F_Fmsy.median().item(),
                "overfished": (last.B_Bmsy < 1).mean().item(),
                "green after 20 closed years": closed.p_green.values[0, -1],
            }
    print(pd.DataFrame.from_dict(rows, orient="index").round(2).to_string())


def _grown(biomass: np.ndarray, catch: np.ndarray, rate: float, noise: np.ndarray) -> np.ndarray:
    return np.maximum(biomass + rate * biomass * (1 - biomass / CAPACITY) - catch, 1e-3) * np.exp(noise)


def _one_stock(random: np.random.Generator, seed: int) -> tuple[dict[str, float], np.ndarray]:
    """A Schaefer stock that is fished down and then eased. Also its matrix: stated and true (2, cell)."""
    rate, sd = np.exp(random.uniform(np.log(0.15), np.log(0.8))), random.uniform(0.03, 0.1)
    peak, last = random.uniform(1.4, 2.2), random.uniform(0.4, 1.2)
    harvest = np.interp(np.arange(YEARS), [0, 16, 22, 29], [0.1, peak, peak, last]) * rate / 2
    biomass = np.full(YEARS + 1, CAPACITY)
    for year, share in enumerate(harvest):
        biomass[year + 1] = _grown(biomass[year], share * biomass[year], rate, random.normal(0, sd))
    index = biomass[:-1] * random.lognormal(0, random.uniform(0.1, 0.25), YEARS)
    table = pd.DataFrame({"time": 1980 + np.arange(YEARS), "catch": harvest * biomass[:-1], "index": index})
    tables = {kind: table[["time", kind]] for kind in ("catch", "index")}
    fit = bm.calibrate(bm.load(tables=tables, settings={"simulated": True}), seed, progress=False)
    msy = rate * CAPACITY / 4
    catches = msy * np.array(CATCHES)
    stated = bm.advise(bm.sample_futures(fit, 1000, seed, years=AHEAD), catches, progress=False).p_green
    stock, green = np.full((catches.size, TRUE_FUTURES), biomass[-1]), []
    for _ in range(AHEAD):
        green.append(((stock >= CAPACITY / 2) & (catches[:, None] <= rate / 2 * stock)).mean(axis=1))
        stock = _grown(stock, catches[:, None], rate, random.normal(0, sd, TRUE_FUTURES))
    low, median, high = np.quantile(fit.draws("MSY"), [0.05, 0.5, 0.95])
    status = fit.status().B_Bmsy.isel(time=-1).median().item() / (2 * biomass[-2] / CAPACITY)
    row = {"converged": fit.converged, "MSY error": abs(median / msy - 1), "MSY held": low <= msy <= high}
    return row | {"B/Bmsy over the truth": status}, np.array([stated.values.T.ravel(), np.ravel(green)])


def simulated(seed: int) -> None:
    """The error of MSY; and the cells of all the matrices, grouped by the chance that they state."""
    random = np.random.default_rng(seed)
    rows, cells = zip(*(_one_stock(random, seed) for _ in range(STOCKS)), strict=True)
    table = pd.DataFrame(rows, dtype=float)
    print(pd.DataFrame({"mean": table.mean(), "median": table.median()}).round(3))
    chances = pd.DataFrame(np.hstack(cells).T, columns=["stated", "true"])
    groups = chances.groupby(pd.cut(chances.stated, np.linspace(0, 1, 6), include_lowest=True), observed=True)
    print(groups.mean().assign(cells=groups.size()).round(2))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("check", choices=["published", "simulated"])
    parser.add_argument("--seed", type=int, default=1)
    given = parser.parse_args()
    {"published": published, "simulated": simulated}[given.check](given.seed)
