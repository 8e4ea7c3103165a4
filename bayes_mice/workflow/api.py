"""The verbs of the Python API that join several subpackages."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import xarray as xr

from bayes_mice._util.datasets import with_findings
from bayes_mice._util.errors import InputError, one_of, require, unknown, whole_number
from bayes_mice._util.findings import as_attributes, findings_in
from bayes_mice._util.progress import Progress, shown
from bayes_mice._util.runtime import in_float64
from bayes_mice._util.workers import Client
from bayes_mice.fitting.calibration import calibrate_numpyro
from bayes_mice.fitting.ensemble import ensemble
from bayes_mice.fitting.fit import Fit
from bayes_mice.management.advice.catch_options import catch_options
from bayes_mice.management.applying import apply_to
from bayes_mice.management.mse import evaluate_procedures
from bayes_mice.management.optimiser.optimum import Optimum, find_optimum
from bayes_mice.management.optimiser.search import FULL, QUICK
from bayes_mice.management.resolve import Resolver
from bayes_mice.management.rules import Rule
from bayes_mice.projection import paths
from bayes_mice.projection.evaluator import Evaluator
from bayes_mice.projection.futures import Futures
from bayes_mice.projection.viability import Viability
from bayes_mice.study.goals import Goal
from bayes_mice.study.parsing import validate, validate_strategy
from bayes_mice.study.strategies import OptimizedSpec, check_strategy
from bayes_mice.study.study import Study

from .usual import USUAL_LIMIT

Goals = Goal | Iterable[Goal] | Mapping[str, Goal]
_OBJECTIVES = {
    "robustness": "max-robustness",
    "yield": "max-yield",
    "npv": "max-npv",
    "eco-viability": "eco-viability",
}


@in_float64
def calibrate(
    study: Study,
    seed: int = 0,
    *,
    sampler: str = "numpyro",
    model: Any = None,
    quick: bool = False,
    progress: bool | Progress = True,
) -> Fit:
    """Sample the posterior of a study's parameters and past states.

    study: from `load`. With no record, its values are spread as its `[ensemble]` says.
    seed: fixes the draws. sampler: `numpyro` or `pymc`. quick: few draws, for a first look.
    model: a `pymc_model` of this study that you have added to; it is sampled by PyMC.
    progress: whether to show it, or a function of (label, done, total) to tell.
    Returns a `Fit`, whose `verdict` says whether it converged.

    >>> fit = bm.calibrate(study, seed=1, quick=True)
    """
    require(study, Study, "load")
    seed = whole_number("seed", seed, 0)
    one_of("sampler", sampler, ("numpyro", "pymc"))
    if study.record is None:
        return ensemble(study, study.spec.ensemble.spread, seed)
    with shown(progress) as report:
        if sampler == "pymc" or model is not None:
            from bayes_mice.fitting.interop.pymc_route import calibrate_pymc

            return calibrate_pymc(study, seed, quick, report, model)
        return calibrate_numpyro(study, seed, quick, report)


@in_float64
def assume(study: Study, seed: int = 0, *, spread: float = 0.0) -> Fit:
    """Take a study's `[parameters]` as known, with no calibration.

    study: from `load`. seed: fixes the draws. spread: moves each entry by a uniform share of up to ± this.
    Returns a `Fit` of 4,000 draws, each run through the record if there is one.

    >>> fit = bm.assume(bm.load("guiana-climate"), spread=0.1)
    """
    require(study, Study, "load")
    return ensemble(study, spread, whole_number("seed", seed, 0))


@in_float64
def project(futures: Futures, strategy: object) -> xr.Dataset:
    """Run every future forward under a strategy, and keep its path.

    futures: from `sample_futures`.
    strategy: one of `study.strategies` or its name; the keys of a strategy section; a DataFrame of efforts;
    what `optimize` returned; or your own `Strategy`. One that must be optimised is optimised first.
    Returns a Dataset over `future`, `time`, `species` and `fleet`, in the study's units. `biomass` is at the
    start of each step, and `catch`, `effort` and `profit` are those of the step.

    >>> median = bm.project(futures, "status-quo").biomass.median("future")
    """
    require(futures, Futures, "sample_futures")
    resolver = Resolver(futures)
    findings, found = resolver.findings(strategy), paths.project(futures, resolver.strategy(strategy))
    return found.assign_attrs(as_attributes([*findings, *findings_in(found.attrs)]))


@in_float64
def evaluate(
    futures: Futures,
    strategy: object,
    goals: Goals | None = None,
    *,
    progress: bool | Progress = False,
    client: Client | None = None,
) -> Viability:
    """`viability(project(futures, strategy), goals)`, many times faster and with no path kept in memory.

    futures, strategy: as for `project`. goals: some of a study's; all of the futures' own by default.
    progress: as for `calibrate`, but not shown by default.
    client: a `dask.distributed.Client` to share the work with.
    Returns a `Viability`.

    >>> robustness = bm.evaluate(futures, "closure").robustness
    """
    require(futures, Futures, "sample_futures")
    with shown(progress) as report:
        resolver = Resolver(futures, progress=report, client=client)
        findings = resolver.findings(strategy)
        report("Scoring the futures", 0, None)
        score = Evaluator(futures, goals).score(resolver.strategy(strategy), client, warned=True)
    return replace(score, findings=(*findings, *score.findings))


@in_float64
def optimize(
    futures: Futures,
    objective: object = "robustness",
    *,
    goals: Goals | None = None,
    quick: bool = False,
    progress: bool | Progress = True,
    client: Client | None = None,
    **options: object,
) -> Optimum:
    """Find the best strategy for an objective, on other futures than those that score it.

    futures: from `sample_futures`. goals, client: as for `evaluate`.
    objective: `robustness`, `eco-viability`, `yield` or `npv`; or a study's optimised strategy, or its name.
    options: the keys of its section in the study file, such as `rule`, `block_years` or `robustness_floor`.
    quick: a short search. progress: as for `calibrate`.
    Returns an `Optimum`, which can stand wherever a strategy is asked for.

    >>> plan = bm.optimize(futures, "robustness", block_years=10, quick=True).plan
    """
    require(futures, Futures, "sample_futures")
    stated = futures.study.strategies.get(objective, objective) if isinstance(objective, str) else objective
    if isinstance(stated, OptimizedSpec):
        keys = stated.model_dump(exclude_unset=True)
    elif isinstance(objective, str) and objective in (*_OBJECTIVES, *_OBJECTIVES.values()):
        keys = {"kind": _OBJECTIVES.get(objective, objective)}
    else:
        raise InputError(unknown("objective", str(objective), _OBJECTIVES))
    spec = validate_strategy(keys | options, "optimize")
    if futures.controls and not isinstance(stated, OptimizedSpec):
        check_strategy(futures.study, spec, "optimize", typed=True)
    with shown(progress) as report:
        return find_optimum(futures, spec, goals, QUICK if quick else FULL, report, client)


@in_float64
def advise(
    futures: Futures,
    catch: float | Iterable[float] | None = None,
    *,
    interim: float | None = None,
    progress: bool | Progress = True,
) -> xr.Dataset:
    """The Kobe II matrix of some constant catches, and the risks of next year's options.

    futures: from `sample_futures`. catch: totals in mass a year; a usual range by default.
    interim: the catch assumed in the first year, before the advice starts. progress: as for `calibrate`.
    Returns a Dataset with `p_stock`, `p_fishing` and `p_green` by `catch` and `year`, and risks by `option`.

    >>> green = bm.advise(futures, [500, 1000]).p_green.to_pandas()  # doctest: +SKIP
    """
    require(futures, Futures, "sample_futures")
    catches = catch if catch is None or isinstance(catch, Iterable) else [catch]
    with shown(progress) as report:
        return catch_options(futures, catches, interim, report)


@in_float64
def mse(
    futures: Futures,
    strategies: Mapping[str, object] | Iterable[str],
    *,
    trials: Mapping[str, Mapping[str, object]] | None = None,
    fits: Mapping[str, Fit] | None = None,
    monitoring: str = "same",
    limit: float = USUAL_LIMIT,
    quick: bool = False,
    progress: bool | Progress = True,
) -> xr.Dataset:
    """Management strategy evaluation: measures as fitted, under trials and with other surveys.

    futures: from `sample_futures`. strategies: names; or by name, anything that `project` takes.
    trials: the keys of `[trials.NAME]` sections, by name; by default the study's, or else four usual ones.
    fits: other fits of the fishery by name, each a further trial.
    monitoring: with other surveys, a procedure stays the `same`; or `retune` it; or `skip` that part.
    limit: the share of Bmsy that a stock must stay above. quick, progress: as for `optimize`.
    Returns a Dataset over `strategy`, `trial`, `year` and `species`.

    >>> green = bm.mse(futures, ["assessment", "status-quo"]).p_green  # doctest: +SKIP
    """
    require(futures, Futures, "sample_futures")
    one_of("monitoring", monitoring, ("same", "retune", "skip"))
    names = [strategies] if isinstance(strategies, str) else strategies
    named = dict(names) if isinstance(names, Mapping) else {name: name for name in names}
    if not named or not all(isinstance(name, str) for name in named):
        raise InputError("strategies: give some names, or a dict from names to strategies")
    if not (isinstance(limit, int | float) and 0 < limit < 10):
        raise InputError(f"limit is a share of Bmsy, such as 0.4, and not {limit!r}")
    for fit in (fits or {}).values():
        require(fit, Fit, "calibrate")
    shocks = None if trials is None else validate({"trials": trials}, "mse").trials
    with shown(progress) as report:
        return evaluate_procedures(futures, named, shocks, fits or {}, monitoring, limit, quick, report)


@in_float64
def apply_procedure(futures: Futures, procedure: object, study: Study) -> xr.Dataset:
    """This year's catch or effort under a procedure, from tables that go on past its fit.

    futures: those on which it was tested. procedure: as for `project`. study: `load` of the new tables.
    Returns a Dataset with `limit` by `species`; and by `year` and `series`, what was `observed` beside
    `tested_low` and `tested_high`. Its attribute `within_tested` is 0 if the warnings name a surprise.

    >>> limit = bm.apply_procedure(futures, "assessment", bm.load("my-fishery")).limit  # doctest: +SKIP
    """
    require(futures, Futures, "sample_futures")
    require(study, Study, "load")
    resolver = Resolver(futures)
    resolver.findings(procedure)
    if not (isinstance(built := resolver.strategy(procedure), Rule) and built.needs.series):
        raise InputError(
            'only a procedure can be applied: one of kind "assessment" or "index", or one so tuned'
        )
    tested = procedure.viability.findings if isinstance(procedure, Optimum) else ()
    return with_findings(apply_to(futures, built, study), (one for one in tested if one.severity != "note"))
