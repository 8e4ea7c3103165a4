"""The scored strategies as options for a manager: next year's catch, the choke species, and cautions."""

from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr

from bayes_mice.calibration.status import SpeciesStatus
from bayes_mice.findings import Finding, finding
from bayes_mice.futures.futures import Futures
from bayes_mice.strategies.cautions import plan_cautions

from .comparison import Comparison
from .recommendation import Option, Recommendation, in_trouble, recommend


def _chokes(paths: xr.Dataset) -> dict[str, dict[str, float]]:
    """By fleet, the share of steps and futures in which each species' limit stops it."""
    found = {}
    for fleet in paths.fleet.values.tolist():
        stops = paths.choke.sel(fleet=fleet).values
        shares = {name: float((stops == s).mean()) for s, name in enumerate(paths.species.values.tolist())}
        if shares := {name: share for name, share in shares.items() if share}:
            found[fleet] = shares
    return found


def _change(futures: Futures, paths: xr.Dataset) -> float:
    """How far the controls lie from the status quo, as a share of their typical levels."""
    if not futures.controls:
        return 0.0
    usual, typical = np.array([(control.level, control.typical) for control in futures.controls]).T
    return float(np.nan_to_num(np.abs(np.median(paths.control.values, axis=0) - usual) / typical).mean())


def option_of(comparison: Comparison, name: str, paths: xr.Dataset) -> Option:
    """A strategy's figures, with those that need its `paths`."""
    study, score = comparison.futures.study, comparison.scores[name].summary()
    first = paths.landings.values[:, : study.steps_per_year].sum(axis=1)
    first = first[np.isfinite(first)]
    score["first_year_catch"] = float(np.median(first)) if first.size else None
    if "choke" in paths and len(study.species) > 1:
        score["choke"] = _chokes(paths)
    if name in comparison.optima:
        score["section"] = comparison.optima[name].section
    return Option(score, _change(comparison.futures, paths))


def recommendation_among(
    comparison: Comparison, options: Mapping[str, Option], status: Mapping[str, SpeciesStatus]
) -> tuple[str, Recommendation]:
    """The strategy to recommend, against the status quo whether or not that is one of them."""
    study, (scored, name) = comparison.futures.study, comparison.baseline("status-quo")
    usual = (options[name] if scored is comparison else option_of(scored, name, scored.paths(name))).score
    today, cut_below = study.last_year_landings, None
    rebuilding = "rebuild" in study.goals and not study.spec.goals
    overfished = rebuilding and any(own["p_overfished"] > 0.5 for own in status.values())
    if rebuilding and in_trouble(status):
        cut_below = min(usual["first_year_catch"] or 0.0, today or np.inf)
    chosen, reason = recommend(options, usual, study.spec.advice, cut_below, overfished)
    figures = usual.copy()
    del figures["by_climate"], figures["by_oil"]
    return chosen, Recommendation(reason=reason, status_quo=figures, last_year_catch=today)


def cautions_on(
    comparison: Comparison, name: str, plan: xr.DataArray, recommended: bool
) -> Iterator[Finding]:
    """Those on an optimised or a recommended strategy. What a user's own plan does is no news."""
    score, optimum = comparison.scores[name], comparison.optima.get(name)
    if (
        recommended
        and not score.mean_catch
        and any(control.fishes for control in comparison.futures.controls)
    ):
        rivals = [other.robustness for other in comparison.scores.values() if other.mean_catch]
        others = "no plan tried that goes on fishing holds nearly as well" if rivals else "no other was tried"
        yield finding(
            "closure-advised", f"The plan closes the fishery. It is recommended only because {others}."
        )
    elif optimum or recommended:
        yield from plan_cautions(comparison.futures, plan, score, optimum.spec if optimum else None)
