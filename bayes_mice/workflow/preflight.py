"""All that can be refused before anything compiles, found at once."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace

from bayes_mice._util.errors import InputError, collecting, refuse, unknown
from bayes_mice.analysis.catalogue import ANALYSES, check_analyses
from bayes_mice.study.fitted import observations, stated_values
from bayes_mice.study.loading import examine, uncalibrated, variants
from bayes_mice.study.registry import find_strategy
from bayes_mice.study.strategies import BY_NAME_ALONE, CustomSpec, ProcedureSpec, TransitionSpec
from bayes_mice.study.study import BASE, Study, same_fishery


def checked_variants(study: Study) -> dict[str, Study]:
    """The study's rival models, each of which must describe the same fishery."""
    problems, rivals = [], variants(study)
    if BASE in rivals:
        problems.append(f"variants.{BASE}: this is the name of the study's own model; choose another")
    mend = "a variant must keep the species, fleets, step and end of the record; make it a study of its own"
    for name, rival in rivals.items():
        if not same_fishery(study, rival):
            problems.append(f"variants.{name}: {mend}")
    refuse(problems)
    return rivals


def checked_models(study: Study, calibration: bool = True) -> dict[str, Study]:
    """The models that a run fits, by name. With no calibration, that is the study's own alone."""
    models, problems = (
        {BASE: study} | checked_variants(study) if calibration else {BASE: uncalibrated(study)},
        [],
    )
    for name, model in models.items():
        try:
            if calibration and model.record:
                observations(model)
            else:
                stated_values(model)
        except InputError as error:
            if name == BASE:
                raise
            problems += [f"variants.{name}: {problem}" for problem in error.problems]
    refuse(problems)
    return models


def chosen_strategies(study: Study, names: Sequence[str] | None) -> dict[str, object]:
    """The strategies to score: all of the study's, or those named, which may be built-in kinds too."""
    problems, chosen = [], {}
    for name in names or study.strategies:
        if name not in study.strategies and name not in BY_NAME_ALONE:
            problems.append(unknown("strategy", name, dict.fromkeys([*study.strategies, *BY_NAME_ALONE])))
        chosen[name] = needed = study.strategies.get(name, name)
        if isinstance(needed, TransitionSpec):
            needed = study.strategies.get(needed.toward)
        if isinstance(needed, CustomSpec):
            with collecting(problems):
                find_strategy(needed.name, needed.options)
        if isinstance(needed, ProcedureSpec):
            with collecting(problems):
                needed.own_hcr(f"strategies.{name}")
    refuse(problems)
    return chosen


def narrowed(study: Study, names: Sequence[str]) -> tuple[Study, list[str]]:
    """The study without the analyses that need a strategy outside `names`, and the names of those."""

    def keeping(analyses: dict[str, dict]) -> Study:
        run = study.spec.run.model_copy(update={"analyses": analyses})
        return replace(study, spec=study.spec.model_copy(update={"run": run}))

    kept = {}
    for name, options in study.spec.run.analyses.items():
        with contextlib.suppress(InputError):
            check_analyses(replace(keeping({name: options}), strategies=dict.fromkeys(names)))
            kept[name] = options
    dropped = [name for name in study.spec.run.analyses if name not in kept]
    return keeping(kept) if dropped else study, dropped


def check_study(
    study: Study,
    strategies: Sequence[str] | None = None,
    analyses: bool | Sequence[str] = True,
    calibration: bool | None = True,
) -> None:
    """Refuse, with every fault, a study whose variants, strategies or analyses a run could not make.

    calibration: whether the study is to be calibrated; None where it already has its fit.
    """
    problems: list[str] = []
    if calibration is not None:
        with collecting(problems):
            checked_models(study, calibration)
    with collecting(problems):
        chosen_strategies(study, strategies)
    if analyses is not False:
        with collecting(problems):
            check_analyses(study, () if analyses is True else analyses)
    if strategies and not problems and not isinstance(analyses, bool):
        lost = (name for name in narrowed(study, strategies)[1] if name in analyses)
        problems += [
            f"run.analyses.{name} needs a strategy that is left out: score that one too" for name in lost
        ]
    refuse(problems)


def checked_study(source: str, dynamics: str | None = None, calibration: bool = True) -> Study:
    """The study; or a refusal with the faults of its file, its tables and a run of it, all together."""
    spec, study, problems = examine(source, dynamics=dynamics)
    if study is not None:
        with collecting(problems):
            check_study(study, calibration=calibration)
    else:
        valid = ANALYSES
        stray = (name for name in spec.run.analyses if name not in valid)
        problems += [f"run.analyses: {unknown('analysis', name, valid)}" for name in stray]
        for strategy in spec.strategies.values():
            if isinstance(strategy, CustomSpec):
                with collecting(problems):
                    find_strategy(strategy.name, strategy.options)
    if study is None or problems:
        raise InputError(*problems)
    return study
