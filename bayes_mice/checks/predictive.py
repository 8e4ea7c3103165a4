"""Prior and posterior predictive checks: do records made by the model look like the real one?"""

import numpy as np
import xarray as xr

from bayes_mice._util.datasets import described, result_dataset
from bayes_mice._util.findings import Finding, finding
from bayes_mice._util.wording import listed, percent
from bayes_mice.fitting.posterior import QUANTILES
from bayes_mice.fitting.problem import Problem
from bayes_mice.fitting.replicates import replicates
from bayes_mice.model.history import OneStep, Trajectory
from bayes_mice.study.study import Study

from .series import ObservedSeries, autocorrelation, mean_over_time, observed_series
from .simulation import observe_anew, run_forwards

TITLE = "Predictive checks"
EXTREME = 0.01
FEWEST_BORNE = 0.05


def _band(series: ObservedSeries, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Quantiles (quantile, series, time) of replicates, and the share of observations within them."""
    band, seen = np.quantile(logs, QUANTILES, axis=0), np.isfinite(series.log_value)
    inside = (series.log_value >= band[0]) & (series.log_value <= band[-1])
    return np.exp(np.where(seen, np.minimum(band, 700.0), np.nan)), mean_over_time(inside, seen)


def tail_chances(real: np.ndarray, replicated: np.ndarray) -> tuple[float, float]:
    """How often replicated errors (draw, observation) exceed real ones in size, and in autocorrelation."""
    if real.shape[1] < 3:
        return np.nan, np.nan
    larger = np.abs(replicated).sum(axis=1) > np.abs(real).sum(axis=1)
    return larger.mean(), (autocorrelation(replicated) > autocorrelation(real)).mean()


def _replicates(
    series: ObservedSeries, problem: Problem, runs: Trajectory, steps: OneStep, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Log replicates, their standardised errors, and those of the real record (draw, series, time)."""
    centre, scale, errors = map(series.stack, replicates(problem, runs, steps, random))
    return centre + scale * errors, errors, (series.log_value - centre) / np.where(scale > 0, scale, np.nan)


def predictive_check(
    study: Study, problem: Problem, fitted: tuple[Trajectory, OneStep], count: int, seed: int
) -> xr.Dataset:
    """Bands of replicated observations under `count` draws of the priors, and under the posterior."""
    random = np.random.default_rng([seed, 6])
    runs, chance = run_forwards(study, problem, count, random)
    findings: list[Finding | str] = [
        f"{percent(chance.mean())} of draws from the priors give stocks that "
        "could have survived the record's fishing."
    ]
    if chance.mean() < FEWEST_BORNE:
        findings.append("So the catches themselves push the fit toward larger or more productive stocks.")
    variables = {
        "prior_borne": described((), chance.mean(), "share of prior draws that survive the record's fishing")
    }
    finite = np.isfinite(runs.biomass).all(axis=(1, 2))
    if not problem.observed or not finite.any():
        return result_dataset(TITLE, findings, variables)

    series = observed_series(study, problem)
    names, each, bands = np.array(series.names), ("series",), ("quantile", "series", "time")
    band, coverage = _band(series, series.stack(observe_anew(problem, runs.take(finite), random)))
    if (coverage < 0.5).any():
        findings.append(
            f"Most of {listed(names[coverage < 0.5])} lies outside what the "
            "priors expect: check them and their units."
        )
    more = {
        "observed": described(("series", "time"), np.exp(series.log_value), "observed", "as tabled"),
        "prior": described(bands, band, "prior predictive", "as tabled"),
        "prior_coverage": described(each, coverage, "share of observations in the prior's 90% band"),
    }
    logs, replicated, real = _replicates(series, problem, *fitted, random)
    band, coverage = _band(series, logs)
    seen = np.isfinite(series.log_value)
    scatter, lagged = np.array(
        [tail_chances(real[:, s, at], replicated[:, s, at]) for s, at in enumerate(seen)]
    ).T
    findings.append(
        f"{percent(np.nansum(coverage * seen.sum(axis=1)) / seen.sum())} of "
        "observations lie in the posterior's 90% "
        "band. More than 90% is usual, since the states were fitted to them."
    )
    faults = (
        ("scatter more than the model allows", scatter < EXTREME),
        ("scatter less than the model expects", scatter > 1 - EXTREME),
        ("stray from the fit for longer spells than the model allows", lagged < EXTREME),
    )
    findings += [f"These series {fault}: {listed(names[bad])}." for fault, bad in faults if bad.any()]
    if (worst := np.fmin(scatter, lagged) < EXTREME / len(names)).any():
        text = f"Records simulated from the fit do not look like the real {listed(names[worst])}."
        findings.append(finding("poor-replicates", text))
    more |= {
        "posterior": described(bands, band, "posterior predictive", "as tabled"),
        "posterior_coverage": described(each, coverage, "share of observations in the posterior's 90% band"),
        "spread_p": described(each, scatter, "chance that a replicate has larger errors"),
        "autocorrelation_p": described(
            each, lagged, "chance that a replicate's errors are more autocorrelated"
        ),
    }
    return result_dataset(
        TITLE, findings, variables | more, series=names, time=study.past.time, quantile=QUANTILES
    )
