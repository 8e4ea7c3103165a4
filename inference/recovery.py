"""How often 90% intervals hold the truth, over the shipped simulated records and fresh ones."""

import runpy
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from claims import SEED, Row, main

import bayes_mice as bm

FRESH_SEEDS = range(1, 8)
CAUSES: dict[str, str] = {}


def covered(fit: bm.Fit, truth: Mapping[str, float]) -> dict[str, np.ndarray]:
    """By kind of quantity, whether each entry's interval holds the truth. Catch identifies the first four."""
    posterior = fit.posterior.stack(sample=("chain", "draw"))
    posterior["final_biomass"] = posterior.biomass.isel(state_time=-1, drop=True)
    draws: dict[str, dict[tuple[str, ...], np.ndarray]] = {}
    for key, value in truth.items():
        name, labels = key.rstrip("]").split("[")
        labels = tuple(labels.split(","))
        draws.setdefault(name, {})[labels] = posterior[name].loc[labels].values / value
    # Each draw is a multiple of the truth, so an interval holds the truth if it holds 1.
    q, first, last = draws["q"], draws["initial_biomass"], draws["final_biomass"]
    kinds = {
        "catch per effort, first": [ratio * first[pair[:1]] for pair, ratio in q.items()],
        "catch per effort, last": [ratio * last[pair[:1]] for pair, ratio in q.items()],
        "last over first biomass": [last[species] / first[species] for species in first],
        "catch error": list(draws.pop("catch_sd").values()),
        "other parameters and stocks": [ratio for entries in draws.values() for ratio in entries.values()],
    }
    ends = {kind: np.quantile(ratios, [0.05, 0.95], axis=1) for kind, ratios in kinds.items()}
    return {kind: (low <= 1) & (high >= 1) for kind, (low, high) in ends.items()}


def compare(quick: bool) -> Iterator[Row]:
    records = runpy.run_path(str(Path(__file__).resolve().parents[1] / "data" / "simulate.py"))["RECORDS"]
    for folder, simulate in records.items():
        study, shares, converged = bm.load(folder.replace("_", "-")), [], []
        for tables, truth in [simulate(), *map(simulate, FRESH_SEEDS[: 1 if quick else None])]:
            fit = bm.calibrate(bm.load(study, tables=tables), SEED, quick=quick)
            hits = covered(fit, truth)
            shares.append({kind: hit.mean() for kind, hit in hits.items()})
            converged.append(fit.converged)
        for kind, share in pd.DataFrame(shares).items():
            yield {
                "Study": f"`{study.name}`",
                "Quantity": kind,
                "Shipped record": f"{hits[kind].size * share[0]:.0f} of {hits[kind].size}",
                "All records": f"{share.mean():.0%} ± {share.sem():.0%}",
                "Fits converged": f"{sum(converged)} of {len(converged)}",
            }


if __name__ == "__main__":
    main(compare, CAUSES)
