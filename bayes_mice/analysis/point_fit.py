"""What a point estimate claims for its best plan, beside what the posterior gives that plan."""

from dataclasses import replace

import numpy as np
import xarray as xr

from bayes_mice.advice.comparison import Comparison
from bayes_mice.calibration.ensemble import ensemble
from bayes_mice.calibration.fit import Fit
from bayes_mice.calibration.least_squares import least_squares
from bayes_mice.datasets import described, result_dataset
from bayes_mice.errors import InputError
from bayes_mice.model.process_noise import PROCESS_NOISE
from bayes_mice.study.strategy_schema import OptimizedSpec
from bayes_mice.wording import percent

from .planning import reoptimized, rescored


def _chosen(comparison: Comparison, strategy: str | None) -> tuple[str | None, OptimizedSpec]:
    """The strategy to find anew at the point, and its name in the comparison if it has one."""
    stated = comparison.futures.study.strategies
    if strategy is None:
        robust = (
            name for name in comparison.optima if getattr(stated.get(name), "kind", "") == "max-robustness"
        )
        strategy = next(robust, None)
    if strategy is None:
        return None, OptimizedSpec(kind="max-robustness")
    if strategy not in comparison.optima:
        listed = ", ".join(comparison.optima) or "none"
        raise InputError(
            f"point-fit.strategy: '{strategy}' is not optimised; the optimised ones are: {listed}"
        )
    return strategy, comparison.optima[strategy].spec


def _point(fit: Fit, seed: int) -> tuple[Fit, str]:
    if fit.sampler == "none":
        return ensemble(fit.study, 0.0, seed), "the study's own values"
    return least_squares(fit.study, seed), "the least-squares fit"


def point_fit(comparison: Comparison, *, strategy: str | None = None) -> xr.Dataset:
    """Optimise at a point estimate, as the papers do, and score that plan both there and on the posterior.

    The point is the least-squares fit, or the study's own values where it was not calibrated. Both scores use
    the same climate, oil and random numbers.

    strategy: the optimised strategy to find anew; by default the first that maximises robustness.
    """
    futures = comparison.futures
    name, spec = _chosen(comparison, strategy)
    comparison.progress("Fitting the point", 0, None)
    fit = futures.fits[int(np.argmax(futures.weights))]
    point, source = _point(fit, futures.seed)
    at_point = replace(futures, fits=(point,), weights=np.ones(1))
    plans = {"point fit": reoptimized(comparison, spec, futures=at_point, progress=comparison.progress)}
    if name is not None:
        plans["posterior"] = comparison.strategies[name]
    scores = [[rescored(comparison, plan, None, on) for plan in plans.values()] for on in (at_point, futures)]
    (claimed, *_), (given, *rival) = scores
    doubt = {"none": "Over the study's assumed spread", "least-squares": "On the run's own point fit"}
    findings = [
        f"At {source}, the best {name or spec.kind} plan claims a robustness of "
        f"{percent(claimed.robustness)}. {doubt.get(fit.sampler, 'Over the posterior')}, "
        f"that same plan has {percent(given.robustness)}."
    ]
    if rival:
        findings.append(f"The plan chosen with the uncertainty in view has {percent(rival[0].robustness)}.")
    if point.sampler == "least-squares":
        if not np.any(PROCESS_NOISE.sd(point.values())):
            findings.append(
                "The point fit leaves out process noise as well as uncertainty in parameters and stocks."
            )
        findings += [one.text for one in point.findings if one.code in ("poor-starts", "on-bound")]

    def table(attribute: str, long_name: str, units: str = "") -> xr.Variable:
        values = [[getattr(score, attribute) for score in row] for row in scores]
        return described(("chosen_on", "scored_on"), np.transpose(values), long_name, units)

    return result_dataset(
        "What a point fit claims, and what it achieves",
        findings,
        {
            "robustness": table("robustness", "probability that every goal holds throughout"),
            "robustness_se": table("robustness_se", "Monte Carlo standard error of robustness"),
            "mean_catch": table(
                "mean_catch", "mean catch", f"{futures.study.units.get('mass') or 'mass'} a year"
            ),
        },
        chosen_on=plans,
        scored_on=("point fit", "posterior"),
    )
