"""Differences between strategies, paired future by future so that the futures' own spread cancels."""

from __future__ import annotations

import numpy as np
import xarray as xr

from bayes_mice.advice.comparison import Comparison

from .dataset import analysis_dataset, described
from .options import StrategyName
from .outcomes import WORDS, Z95, amount, by_future, estimate, units


def paired_proportions(difference: np.ndarray) -> tuple[float, float, float]:
    """The mean of differences of −1, 0 or 1 (future), and its 95% interval.

    The interval is Bonett and Price's adjusted Wald, which keeps a width where no future differs.
    """
    n = difference.size + 2
    wins, losses = ((difference > 0).sum() + 1) / n, ((difference < 0).sum() + 1) / n
    half = Z95 * np.sqrt((wins + losses - (wins - losses) ** 2) / n)
    return float(difference.mean()), max(wins - losses - half, -1.0), min(wins - losses + half, 1.0)


def _paired_means(difference: np.ndarray) -> tuple[float, float, float]:
    mean, se = estimate(difference)
    return mean, mean - Z95 * se, mean + Z95 * se


def _sentence(
    name: str, baseline: str, rows: dict[str, tuple[float, float, float]], unit: str, hopeless: bool
) -> str:
    mean, low, high = rows["robustness"]
    verdict = "is more robust than" if low > 0 else "is less robust than" if high < 0 else None
    text = (
        f"{name} {verdict} {baseline}, by {abs(mean):.3f} (95% interval {min(abs(low), abs(high)):.3f} "
        f"to {max(abs(low), abs(high)):.3f})"
        if verdict
        else f"{name} cannot be told from {baseline} in robustness (95% interval {low:+.3f} to {high:+.3f})"
    )
    if hopeless:
        text = f"Like {baseline}, {name} is viable in no future"
    mean, low, high = rows["mean_catch"]
    if low > 0 or high < 0:
        text += f"; its mean catch is {'higher' if mean > 0 else 'lower'} by {amount(abs(mean), unit)}"
    return text + "."


def differences(comparison: Comparison, *, baseline: StrategyName | None = None) -> xr.Dataset:
    """Each strategy minus `baseline` (the most robust by default), over `strategy` and `bound`.

    The intervals hold Monte Carlo error alone: more futures narrow them, more data do not.
    """
    study, baseline = comparison.futures.study, baseline or comparison.best
    base = by_future(comparison.scores[baseline], study)
    outcomes: list[str] = [name for name in ("robustness", "mean_catch", "npv") if name in base]
    rows, rescued = {}, []
    for name, score in comparison.scores.items():
        own = by_future(score, study)
        rows[name] = {
            outcome: (paired_proportions if outcome == "robustness" else _paired_means)(
                own[outcome] - base[outcome]
            )
            for outcome in outcomes
        }
        rescued.append((own["robustness"] > base["robustness"]).mean())
    rows[baseline] = dict.fromkeys(outcomes, (0.0, 0.0, 0.0))
    variables = {
        outcome: described(
            ("strategy", "bound"),
            [row[outcome] for row in rows.values()],
            f"{WORDS[outcome]} minus that of {baseline}, with its 95% Monte Carlo interval",
            units(study, outcome),
        )
        for outcome in outcomes
    }
    variables["rescued"] = described(
        "strategy", rescued, f"share of futures in which it is viable and {baseline} is not"
    )
    hopeless = {name for name, score in comparison.scores.items() if not score.robustness}
    findings = [
        _sentence(name, baseline, row, units(study, "mean_catch"), {name, baseline} <= hopeless)
        for name, row in rows.items()
        if name != baseline
    ]
    return analysis_dataset(
        f"Differences from {baseline}",
        findings or [f"There is no other strategy to compare with {baseline}."],
        variables,
        strategy=rows,
        bound=("estimate", "low", "high"),
    )
