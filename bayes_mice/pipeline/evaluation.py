"""The scores and analyses of a study's strategies: made anew, or found finished."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace

import xarray as xr

from bayes_mice.advice.comparison import compare_strategies
from bayes_mice.advice.results import gather_evaluation
from bayes_mice.advice.summary import model_findings, stock_status
from bayes_mice.analysis import run_analyses
from bayes_mice.calibration.fit import QUICK_LOOK
from bayes_mice.diagnostics.loo import prior_weights
from bayes_mice.errors import whole_number
from bayes_mice.findings import Finding, finding
from bayes_mice.futures.futures import sample_futures
from bayes_mice.preflight import check_study, chosen_strategies, narrowed
from bayes_mice.progress import Progress
from bayes_mice.storage.contents import Contents
from bayes_mice.storage.fingerprints import results_recipe
from bayes_mice.storage.saving import checked
from bayes_mice.study.schema import MAX_FUTURES
from bayes_mice.study.study import BASE, Study
from bayes_mice.workers import Client

QUICK_FUTURES = 500
_STACKED = finding(
    "rough-weights",
    "The variants keep the weights that 0.1.0 gave them, which can favour a model that understates its "
    "errors: `run --fresh` weighs them anew.",
)


@dataclass(frozen=True)
class Scoring:
    """How strategies are scored; the fields are as for `run`."""

    seed: int = 1
    quick: bool = False
    futures: int | None = None
    strategies: Sequence[str] | None = None
    analyses: bool | Sequence[str] = True

    def checked(self, study: Study, calibration: bool | None = None) -> Scoring:
        """The same with every default filled in, or a refusal."""
        names, analyses = _names(self.strategies or ()), self.analyses
        analyses = analyses if isinstance(analyses, bool) else _names(analyses) or True
        check_study(study, names, analyses, calibration)
        usual = min(study.spec.run.futures, QUICK_FUTURES if self.quick else MAX_FUTURES)
        futures = whole_number("futures", usual if self.futures is None else self.futures, 1, MAX_FUTURES)
        seed = whole_number("seed", self.seed, 0)
        return Scoring(seed, self.quick, futures, names or list(study.strategies), analyses)


def _names(given: Sequence[str]) -> list[str]:
    return [given] if isinstance(given, str) else list(dict.fromkeys(given))


def model_weights(contents: Contents, found: list[Finding]) -> dict[str, float]:
    """Each model's share of the futures. Doubts on how it was chosen are added to `found`."""
    names = [BASE, *contents.rivals]
    if absent := [name for name in contents.fit.study.spec.variants if name not in names]:
        text = f"No futures come from the variants that were not fitted: {', '.join(absent)}."
        found.append(finding("left-out", text))
    if "comparison" in contents.checks:
        return {name: float(contents.checks["comparison"].weight.sel(model=name)) for name in names}
    if contents.rivals:
        text = (
            "The variants are assumed equally likely, but for any stated `weight`: they cannot be weighed by "
            "the same observations."
        )
        found.append(finding("rough-weights", text))
    return dict(zip(names, prior_weights([contents.fit, *contents.rivals.values()]).tolist(), strict=True))


def _stacked(contents: Contents) -> xr.Dataset | None:
    """The comparison that 0.1.0 stored for these very models, if there is one. It names no method."""
    stored = contents.checks.get("comparison")
    if stored is None or "method" in stored.attrs or set(stored.model.values) != {BASE, *contents.rivals}:
        return None
    return stored


def scored(
    contents: Contents, how: Scoring, tell: Progress, client: Client | None, as_saved: bool = False
) -> Contents:
    """With the study's strategies scored; the very same object if they already were, in this way.

    as_saved: the fits are those that were saved with the checks, and keep the weights that they had.
    """
    study, fits = contents.fit.study, [contents.fit, *contents.rivals.values()]
    recipe = results_recipe(study, fits, **asdict(how))
    if recipe and contents.evaluation and contents.evaluation.tree.attrs.get("recipe") == recipe:
        tell("Reusing the finished results", 0, None)
        return checked(contents, tell)
    stacked = _stacked(contents) if as_saved else None
    contents = checked(replace(contents, checks={}), tell, stacked)
    found = [QUICK_LOOK] if how.quick else []
    found += [] if stacked is None else [_STACKED]
    found += model_findings(contents.fit, contents.rivals)
    weights = model_weights(contents, found)
    study, dropped = narrowed(study, how.strategies or ()) if how.analyses else (study, [])
    if dropped:
        text = f"Not made, since they need a strategy that was left out: {', '.join(dropped)}."
        found.append(finding("left-out", text))
    futures = sample_futures(fits, how.futures or 0, how.seed, weights=list(weights.values()), study=study)
    comparison = compare_strategies(
        futures, chosen_strategies(study, how.strategies), how.quick, tell, client
    )
    extra = () if isinstance(how.analyses, bool) else how.analyses
    evaluation = gather_evaluation(
        comparison,
        run_analyses(comparison, extra) if how.analyses else {},
        found,
        stock_status(contents.fit, contents.checks),
    )
    evaluation.tree.attrs |= {"recipe": recipe, "seed": how.seed}
    if contents.rivals:
        evaluation.advice["weights"] = weights
    return replace(contents, evaluation=evaluation)
