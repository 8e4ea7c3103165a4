"""Whether a prior on r from the rest of its family helps to forecast a stock that has a short record.

python benchmarks/borrowing.py [SEED …]

It needs BAYES_MICE_REFERENCE. Each assessed stock is fitted to 10 years and forecast for the next 10, with
the default prior and with the borrowed one. The lenders are the other stocks of its family, each fitted to
the 25 years before its own withheld ones. A run that is stopped resumes.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from commands import reference_data

import bayes_mice as bm
from bayes_mice.checks.batch import FEWEST_STOCKS

OUT = Path("results/borrowing")
WITHHELD, LENDERS_YEARS, OWN_YEARS = 10, 25, 10


def compare(seed: int) -> None:
    table = pd.read_csv(reference_data("stocks/assessed.csv"), usecols=["stock", "year", "catch", "index"])
    families = pd.read_csv(reference_data("stocks/assessed_stocks.csv"), usecols=["stock", "family"])
    families = families[families.groupby("family").stock.transform("size") > FEWEST_STOCKS]
    table = table[table.stock.isin(families.stock)]
    before_end = table.groupby("stock").year.transform("max") - table.year
    earlier = table[before_end.between(WITHHELD, WITHHELD + LENDERS_YEARS - 1)]
    lenders = bm.batch(earlier, OUT / f"lenders-{seed}", groups=families, by="family", seed=seed)
    print(lenders.group_priors.to_string(index=False))

    errors, priors = {}, lenders.borrowed_priors
    for name, stated in (("default", None), ("borrowed", priors)):
        options = {"last": OWN_YEARS + WITHHELD, "priors": stated, "stocks": list(priors.stock), "seed": seed}
        tested = bm.backtest(table, WITHHELD, OUT / f"{name}-{seed}", **options)
        print(f"Seed {seed}, {name}:", {key: tested.scores[key] for key in ("stocks", "converged", "score")})
        print("  late coverage", tested.scores["late_coverage"])
        errors[name] = tested.forecasts.groupby("stock").crps.sum()
    default, borrowed = pd.DataFrame(errors).dropna().to_numpy().T
    resampled = np.random.default_rng(0).integers(default.size, size=(4000, default.size))
    low, high = np.quantile(borrowed[resampled].sum(axis=1) / default[resampled].sum(axis=1), [0.05, 0.95])
    print(
        f"Error with the borrowed prior over that without: {borrowed.sum() / default.sum():.3f} "
        f"({low:.3f} to {high:.3f}); smaller in {(borrowed < default).sum()} of {default.size} stocks",
        flush=True,
    )


if __name__ == "__main__":
    for seed in map(int, sys.argv[1:] or (1, 2)):
        compare(seed)
