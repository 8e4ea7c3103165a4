"""The two sets of checks: those that every run makes, and those that refit."""

from typing import Any

import numpy as np
import xarray as xr

from bayes_mice._util.datasets import described, result_dataset
from bayes_mice._util.errors import InputError, require, whole_number
from bayes_mice._util.findings import finding
from bayes_mice._util.progress import Progress, shown, under
from bayes_mice._util.runtime import in_float64
from bayes_mice._util.wording import counted, listed, number, step_name
from bayes_mice.fitting.draws import MOST_DRAWS, fitted_trajectories
from bayes_mice.fitting.fit import Fit
from bayes_mice.fitting.predictions import one_step_predictions
from bayes_mice.fitting.problem import build_problem
from bayes_mice.model.history import Trajectory

from . import predictive, recovery
from .links import effects_check, food_web_check
from .loo import loo_check
from .predictive import predictive_check
from .priors import prior_check
from .refits import Refitter, fit_peel, summarised, troubles
from .residuals import residual_check
from .retrospective import HINDCAST, RETROSPECTIVE, hindcast, retrospective
from .scores import skill
from .status import status_check
from .trial import FEWEST_YEARS, run_trial, spare_years, split

BACKTEST = "Backtest"
# Over fewer years it would add little to the hindcast, for the price of a compilation.
FEWEST_WITHHELD = 3


def backtest_check(refitter: Refitter, peels: int) -> xr.Dataset:
    """Withhold the peels' years at once, or raise why not.

    No peel can serve: each keeps the default priors that were scaled from the whole record.
    """
    study = refitter.study
    years = min(peels, spare_years(study))
    if years < FEWEST_WITHHELD:
        raise InputError(f"it needs {FEWEST_WITHHELD} peels or more, which leave {FEWEST_YEARS} years")
    parts = split(study, years)
    trial = run_trial(parts, refitter.seed, refitter.quick, under(BACKTEST, refitter.progress))
    found, held = skill(trial["values"]), sum(row["covered"] for row in trial["values"])
    doubt = "" if trial["converged"] or refitter.quick else "; that fit did not converge"
    sentence = (
        f"Fitted only up to {step_name(parts.cut - 1, study.steps_per_year)} and given the fishing of the "
        f"{years} years that followed, the model held {held} of {counted(found['values'], 'withheld value')} "
        f"in its 90% intervals, and its error (CRPS) was {number(found['score'], digits=2)} times a random "
        f"walk's{doubt}."
    )
    variables = {
        "years": described((), years, "years withheld"),
        "coverage": described((), found["coverage"], "share of values in the 90% interval"),
        "walk_coverage": described((), found["walk_coverage"], "the same for a random walk"),
        "score": described((), found["score"], "mean CRPS over a random walk's"),
    }
    return result_dataset(BACKTEST, [sentence], variables)


MOST_REFITS = 1000
QUICK_PEELS, QUICK_REFITS = 3, 5
_TITLES = {
    "retrospective": RETROSPECTIVE,
    "hindcast": HINDCAST,
    "self_test": recovery.TITLE,
    "predictive": predictive.TITLE,
    "backtest": BACKTEST,
}


def _marked(fit: Fit, checks: dict[str, xr.Dataset], quick: bool = False) -> dict[str, xr.Dataset]:
    """Say in each title what its figures rest on."""
    marks = {
        "simulated record": fit.study.simulated,
        "quick look": quick or fit.tree.attrs.get("quick"),
        "conditioned on summaries": fit.study.summaries and fit.sampler != "none",
        "point fit": fit.sampler == "least-squares",
        "not calibrated": fit.sampler == "none",
        "fit not converged": fit.converged is False,
    }
    if words := ", ".join(mark for mark, holds in marks.items() if holds):
        for check in checks.values():
            check.attrs["title"] += f" ({words})"
    return checks


@in_float64
def fit_checks(fit: Fit) -> dict[str, xr.Dataset]:
    """Make the checks that need no refit.

    fit: a point fit has `residuals` and `status`, an uncalibrated one `status`, and one with no record none.
    Returns the Datasets `priors`, `residuals`, `status` and `loo` by name; and `food_web` and `effects`,
    where the model has links or effects. The attrs of each hold its `title`,
    and its `findings` and `warnings` as JSON lists.

    >>> overfished = bm.fit_checks(fit)["status"].overfished
    """
    require(fit, Fit, "calibrate")
    study, checks, unidentified = fit.study, {}, []
    if study.record is None:
        return {}
    problem = build_problem(study, fitted=fit.sampler != "none")
    runs, steps = fitted_trajectories(fit, problem)
    if fit.verdict is not None:
        checks["priors"] = priors = prior_check(fit, problem)
        if "identified" in priors:
            unidentified = priors.parameter.values[~priors.identified.values].tolist()
    if fit.sampler != "none":
        predictions = one_step_predictions(fit, problem)
        checks["residuals"] = residual_check(study, problem, runs, steps, predictions)
    unknown = [one.subject for one in fit.findings if one.code == "status-unknown"]
    checks["status"] = status_check(study, runs, unidentified, unknown)
    if study.dynamics.links and len(study.species) > 1 and fit.reference_points:
        checks["food_web"] = food_web_check(fit, problem, runs, checks.get("priors"))
    if fit.verdict is not None and (effects := effects_check(fit)) is not None:
        checks["effects"] = effects
    if fit.verdict is not None and "log_likelihood" in fit.tree.children:
        checks["loo"] = loo_check(study, problem, predictions)
    return _marked(fit, checks)


def _not_run(reason: str, *keys: str) -> dict[str, xr.Dataset]:
    return {
        key: result_dataset(_TITLES[key], [finding("not-made", f"Not run: {reason}.")], {}) for key in keys
    }


def _peel_checks(fit: Fit, refitter: Refitter, fitted: Trajectory, asked: int) -> dict[str, xr.Dataset]:
    study, problem, keys = fit.study, refitter.problem, ("retrospective", "hindcast")
    count = min(asked, spare_years(study))
    if count < 1:
        return _not_run(
            f"a peel must leave {FEWEST_YEARS} years" if asked else "no peels were asked for", *keys
        )
    # A fit from PyMC may hold terms of the user's own, which the peels lack: compare like with like.
    years = range(int(fit.sampler == "numpyro"), count + 1)
    peels = refitter.each("Peeling", fit_peel, years)
    notes = troubles("peel", years, [not peel.paths for peel in peels], [peel.sound for peel in peels])
    if count < asked:
        notes.append(f"Only {count} of {asked} peels were made, so that each keeps {FEWEST_YEARS} years.")
    full = summarised(study, problem, 0, fitted, True) if peels[0].years or not peels[0].paths else peels[0]
    peels = [peel for peel in peels if peel.years and peel.paths]
    if not peels:
        return _not_run("no peel could be fitted", *keys)
    ends = [
        np.reshape(series.seen, (-1, study.past.time.size)).any(axis=0)
        for series in problem.observed.values()
    ]
    silent = min(int(np.flip(seen).argmax()) for seen in ends) // study.steps_per_year
    if silent:
        notes.append(
            f"Nothing is observed in the last {silent} years, so peeling those withholds only catches."
        )
    pinned = np.array(study.species)[problem.exact[:, -(count + 1) * study.steps_per_year :].any(axis=1)]
    exact = f"The biomass of {listed(pinned)} is taken as exact, so its rho is 0 whatever the model's faults."
    return {
        "retrospective": retrospective(study, full, peels, [*notes, exact] if pinned.size else notes),
        "hindcast": hindcast(study, problem, peels, notes),
    }


@in_float64
def diagnose(
    fit: Fit,
    *,
    peels: int = 5,
    refits: int = 20,
    seed: int = 0,
    quick: bool = False,
    progress: bool | Progress = True,
    client: Any = None,
) -> dict[str, xr.Dataset]:
    """Make the checks that simulate or refit.

    fit: from `calibrate`. seed: fixes the refits. progress: as for `calibrate`.
    peels: years to withhold, one more each time; from 3 on, a backtest also withholds them all at once.
    refits: simulated records for the self-test. 0 skips either.
    quick: at most 3 peels and 5 refits, with few draws. client: a `dask.distributed.Client` to refit on.
    Returns the Datasets `retrospective`, `hindcast`, `self_test`, `predictive` and `backtest` by name. A
    check that cannot be made is empty, with the reason in its `findings`.

    >>> rho = bm.diagnose(fit, peels=1, refits=0, quick=True)["retrospective"].mohn_rho
    """
    require(fit, Fit, "calibrate")
    peels, refits = (
        whole_number("peels", peels, 0, MOST_REFITS),
        whole_number("refits", refits, 0, MOST_REFITS),
    )
    study, seed = fit.study, whole_number("seed", seed, 0)
    if study.record is None:
        return _not_run("the study has no record", *_TITLES)
    if fit.verdict is None:
        return _not_run("these checks need a posterior, so calibrate the study first", *_TITLES)
    if quick:
        peels, refits = min(peels, QUICK_PEELS), min(refits, QUICK_REFITS)
    problem = build_problem(study)
    with shown(progress) as report:
        report("Simulating records", 0, None)
        runs, steps = fitted_trajectories(fit, problem)
        predicted = predictive_check(study, problem, (runs, steps), 200 if quick else MOST_DRAWS, seed)
        refitter = Refitter(study, problem, seed, quick, report, client)
        checks = _not_run("no refits were asked for", *_TITLES) | {"predictive": predicted}
        if not problem.observed:
            reason = "with catch alone there is no observation to withhold or to simulate"
            checks |= _not_run(reason, "retrospective", "hindcast", "self_test", "backtest")
        else:
            checks |= _peel_checks(fit, refitter, runs, peels)
            if refits:
                checks["self_test"] = recovery.self_test(refitter, runs, refits)
            try:
                checks["backtest"] = backtest_check(refitter, peels)
            except InputError as error:
                checks |= _not_run("; ".join(error.problems), "backtest")
    return _marked(fit, checks, quick)
