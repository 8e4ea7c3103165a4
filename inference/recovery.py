"""How often 90% intervals hold the true values behind the two simulated records."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
from claims import SEED, Row, Runs, main

import bayes_mice as bm

DATA = Path(__file__).resolve().parents[1] / "data"
CAUSES: dict[str, str] = {}


def covered(fit: bm.Fit, truth: Mapping[str, float]) -> dict[str, np.ndarray]:
    """By kind, whether each quantity's interval holds the truth. Catch identifies all kinds but the last."""
    final = fit.posterior.biomass.isel(state_time=-1, drop=True)
    posterior = fit.posterior.assign(final_biomass=final).stack(sample=("chain", "draw"))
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


def _counts(runs: Runs, name: str) -> dict[str, str]:
    # The printed summaries are of the real fishery, and say nothing of a simulated truth.
    fit, path = (
        bm.calibrate(bm.load(name, settings={"summaries": None}), SEED, quick=runs.quick),
        DATA / name.replace("-", "_") / "true_values.json",
    )
    *identified, others = covered(fit, json.loads(path.read_text(encoding="utf-8"))).items()
    pooled = "**all of those**", np.concatenate([hits for _, hits in identified])
    counts = {
        kind: f"{hits.sum()} of {hits.size} ({hits.mean():.0%})"
        for kind, hits in (*identified, pooled, others)
    }
    return counts | {"the fit converged": "yes" if fit.converged else "no"}


def compare(runs: Runs) -> Iterator[Row]:
    columns = {f"`{name}`": _counts(runs, name) for name in ("guiana-illegal", "guiana-foodweb")}
    for kind in columns["`guiana-illegal`"]:
        yield {"Quantity": kind} | {name: counts[kind] for name, counts in columns.items()}


if __name__ == "__main__":
    main(compare, CAUSES)
