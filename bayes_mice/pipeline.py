"""Whole jobs, from a study to a folder of results. Each command of the command line is one function here."""

from __future__ import annotations

import contextlib
import json
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

from bayes_mice import api, diagnostics
from bayes_mice.advice.comparison import compare_strategies
from bayes_mice.advice.results import Results, gather_results
from bayes_mice.analysis import run_analyses
from bayes_mice.calibration.bayes import QUICK_WARNING
from bayes_mice.calibration.fit import Fit
from bayes_mice.dynamics import BUILT_IN, Dynamics
from bayes_mice.errors import InputError
from bayes_mice.futures.futures import sample_futures, whole_number
from bayes_mice.preflight import (
    BASE,
    check_study,
    checked_models,
    checked_variants,
    chosen_strategies,
    narrowed,
)
from bayes_mice.progress import Progress, shown
from bayes_mice.storage import contents as stored
from bayes_mice.storage.contents import Contents
from bayes_mice.storage.fingerprints import fit_inputs, fit_recipe, results_recipe
from bayes_mice.storage.fits import (
    fit_to_bytes,
    read_draws,
    stamp,
    with_attributes,
    with_recipe,
    with_study,
)
from bayes_mice.storage.folder import (
    CHECKS,
    DIAGNOSTICS,
    FIT,
    REPORT,
    Folder,
    readable,
    writing,
)
from bayes_mice.storage.netcdf import read_attributes
from bayes_mice.storage.saving import Place
from bayes_mice.storage.studies import edited_study
from bayes_mice.study.loading import load
from bayes_mice.study.schema import MAX_FUTURES
from bayes_mice.study.study import Study

QUICK_FUTURES = 500


@dataclass(frozen=True)
class Fitting:
    """How a study is fitted. With `calibration` off, its `[parameters]` are taken as they stand."""

    seed: int = 1
    sampler: str = "numpyro"
    calibration: bool = True
    quick: bool = False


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


@contextlib.contextmanager
def _claimed(out: Place) -> Iterator[Folder]:
    with writing(out) as folder:
        folder.claim()
        folder.discard_damaged()
        yield folder


def _fit(study: Study, how: Fitting, folder: Folder | None, fresh: bool, tell: Progress) -> Fit:
    """One fit: a finished one from the folder, or a new one, which is at once kept there."""
    recipe = fit_recipe(study, **asdict(how))
    for path in folder.fit_files() if folder and recipe and not fresh else ():
        if read_attributes(path).get("recipe") == recipe:
            # A file whose draws are damaged is fitted again.
            with contextlib.suppress(InputError):
                finished = read_draws(path, study)
                tell("Reusing the finished fit", 0, None)
                return finished
    if how.calibration:
        fit = api.calibrate(study, how.seed, sampler=how.sampler, quick=how.quick, progress=tell)
    else:
        fit = api.assume(study, how.seed)
    fit = with_recipe(fit, recipe)
    if folder and not folder.files():
        folder.commit({FIT: fit_to_bytes(fit)}, stamp(fit, {}))
    elif folder and recipe:
        folder.set_aside(recipe, fit_to_bytes(fit))
    return fit


def _fitted(study: Study, how: Fitting, folder: Folder | None, fresh: bool, tell: Progress) -> Contents:
    """The fits of a study and its variants, with whatever the folder holds that is still true of them."""
    how, fits = replace(how, seed=whole_number("seed", how.seed, 0)), {}
    for name, member in checked_models(study, how.calibration).items():

        def told(label: str, done: int, total: int | None, name: str = name) -> None:
            tell(label if name == BASE else f"Variant {name}: {label.lower()}", done, total)

        fits[name] = _fit(member, how, folder, fresh, told)
    fit = fits.pop(BASE)
    if folder is None or fresh:
        return Contents(fit, fits)
    evaluation = stored.read_evaluation(folder.path, fit)
    checks = {} if evaluation is None else stored.read_checks(folder.path / CHECKS, fit)
    return Contents(fit, fits, checks, stored.read_checks(folder.path / DIAGNOSTICS, fit), evaluation)


def _weights(contents: Contents) -> tuple[dict[str, float], list[str]]:
    """Each model's share of the futures, and warnings on how it was chosen."""
    names = [BASE, *contents.rivals]
    absent = [name for name in contents.fit.study.spec.variants if name not in names]
    warnings = [f"No futures come from the variants that were not fitted: {', '.join(absent)}."] * bool(
        absent
    )
    if "comparison" in contents.checks:
        return {name: float(contents.checks["comparison"].weight.sel(model=name)) for name in names}, warnings
    if contents.rivals:
        warnings.append(
            "The variants are assumed equally likely: they share no observations to be weighed by."
        )
    return dict.fromkeys(names, 1 / len(names)), warnings


def _scored(contents: Contents, how: Scoring, tell: Progress, client: Any) -> Contents:
    """With the study's strategies scored; the very same object if they already were, in this way."""
    study, fits = contents.fit.study, [contents.fit, *contents.rivals.values()]
    recipe = results_recipe(study, fits, **asdict(how))
    if recipe and contents.evaluation is not None and contents.evaluation.attrs.get("recipe") == recipe:
        tell("Reusing the finished results", 0, None)
        return contents if contents.checks else contents.checked(tell)
    contents = contents.checked(tell)
    weights, warnings = _weights(contents)
    study, dropped = narrowed(study, how.strategies or ()) if how.analyses else (study, [])
    if dropped:
        warnings.append(f"Not made, since they need a strategy that was left out: {', '.join(dropped)}.")
    futures = sample_futures(fits, how.futures or 0, how.seed, weights=list(weights.values()), study=study)
    comparison = compare_strategies(
        futures, chosen_strategies(study, how.strategies), how.quick, tell, client
    )
    extra = () if isinstance(how.analyses, bool) else how.analyses
    results = gather_results(comparison, run_analyses(comparison, extra) if how.analyses else {})
    summary = results.summary | ({"weights": weights} if contents.rivals else {})
    summary["warnings"] = list(dict.fromkeys([*[QUICK_WARNING] * how.quick, *summary["warnings"], *warnings]))
    evaluation = with_attributes(results.tree, summary=json.dumps(summary), recipe=recipe, seed=how.seed)
    return replace(contents, evaluation=evaluation)


def _write(folder: Folder, contents: Contents, tell: Progress) -> None:
    tell("Writing the report and tables", 0, None)
    stored.write_contents(folder, contents)


def run(
    study: Study | Place,
    out: Place | None = None,
    *,
    seed: int = 1,
    sampler: str = "numpyro",
    calibration: bool = True,
    quick: bool = False,
    futures: int | None = None,
    strategies: Sequence[str] | None = None,
    analyses: bool | Sequence[str] = True,
    fresh: bool = False,
    progress: bool | Progress = True,
    client: Any = None,
) -> Results:
    """Fit a study and its variants, check the fit, score every strategy, and analyse the scores.

    out: the folder to write to, or None to write nothing. Finished work there is reused, unless `fresh`.
    calibration: False takes the study's `[parameters]` as they stand. quick: a first look.
    futures: how many, if not the study's number. strategies: the names of those to score, if not all.
    analyses: False for none, or names to add to the study's. client: a `dask.distributed.Client`.
    """
    study = study if isinstance(study, Study) else load(study)
    scoring = Scoring(seed, quick, futures, strategies, analyses).checked(study, calibration)
    with contextlib.nullcontext() if out is None else _claimed(out) as folder, shown(progress) as tell:
        found = _fitted(study, Fitting(seed, sampler, calibration, quick), folder, fresh, tell)
        contents = _scored(found, scoring, tell, client)
        if folder and not (contents is found and folder.is_whole()):
            _write(folder, contents, tell)
    assert contents.results is not None
    return contents.results


def calibrate_into(
    study: Study, out: Place, how: Fitting, *, fresh: bool = False, progress: bool | Progress = True
) -> Contents:
    """Fit a study and its variants, and write the fits with their checks and report."""
    with _claimed(out) as folder, shown(progress) as tell:
        contents = _fitted(study, how, folder, fresh, tell).checked(tell)
        _write(folder, contents, tell)
    return contents


def _under(contents: Contents, study: Study) -> Contents:
    """The same fits under an edited study, which must leave every posterior as it is."""
    edited, problems = checked_variants(study), []
    pairs = {BASE: (contents.fit, study)} | {
        name: (rival, edited[name]) for name, rival in contents.rivals.items() if name in edited
    }
    for name, (fit, member) in pairs.items():
        before, after = fit_inputs(fit.study), fit_inputs(member)
        if changed := [part for part in before if before[part] != after[part]]:
            problems.append(
                f"{'the study' if name == BASE else f'variants.{name}'} differs from the saved fit in its "
                f"{'; '.join(changed)}: these need a new fit, so use `run`"
            )
    if problems:
        raise InputError(problems[0])
    fits = {name: with_study(fit, member) for name, (fit, member) in pairs.items()}
    return replace(contents, fit=fits.pop(BASE), rivals=fits)


def evaluate_saved(
    saved: Place,
    out: Place | None = None,
    *,
    study: Study | Place | None = None,
    seed: int | None = None,
    quick: bool = False,
    futures: int | None = None,
    strategies: Sequence[str] | None = None,
    analyses: bool | Sequence[str] = True,
    fresh: bool = False,
    progress: bool | Progress = True,
    client: Any = None,
) -> Results:
    """Score strategies on the fit in the folder `saved`, and write to `out`, by default that same folder.

    study: one with other goals, prices, scenarios or strategies, but the fit's record, model and priors.
    seed: the fit's by default. A quick fit is evaluated quickly. The rest are as for `run`.
    """
    source = readable(saved)
    with _claimed(source if out is None else out) as folder, shown(progress) as tell:
        own = study.dynamics if isinstance(study, Study) else None
        contents = stored.read_contents(source, None if type(own) in BUILT_IN.values() else own)
        if study is not None:
            edited = study if isinstance(study, Study) else edited_study(study, contents.fit.study)
            contents = _under(contents, edited)
        made = contents.fit.tree.attrs
        seed, quick = int(made["seed"]) if seed is None else seed, quick or bool(made["quick"])
        scoring = Scoring(seed, quick, futures, strategies, analyses).checked(contents.fit.study)
        contents = _scored(replace(contents, evaluation=None) if fresh else contents, scoring, tell, client)
        _write(folder, contents, tell)
    assert contents.results is not None
    return contents.results


def diagnose_saved(
    saved: Place,
    *,
    seed: int | None = None,
    quick: bool = False,
    dynamics: Dynamics | None = None,
    progress: bool | Progress = True,
    client: Any = None,
    **options: Any,
) -> Contents:
    """Add the checks that refit to the files of a folder. `options` go to `diagnose`."""
    with _claimed(readable(saved)) as folder, shown(progress) as tell:
        contents = stored.read_contents(folder.path, dynamics)
        made = contents.fit.tree.attrs
        seed, quick = int(made["seed"]) if seed is None else seed, quick or bool(made["quick"])
        found = diagnostics.diagnose(
            contents.fit, seed=seed, quick=quick, progress=tell, client=client, **options
        )
        found = {name: check.assign_attrs(seed=seed) for name, check in found.items()}
        contents = replace(contents if contents.checks else contents.checked(tell), diagnostics=found)
        _write(folder, contents, tell)
    return contents


def report_saved(saved: Place, *, dynamics: Dynamics | None = None) -> Contents:
    """Write a folder's `report.html` again from its other files."""
    with writing(readable(saved)) as folder:
        folder.claim([REPORT])
        contents = stored.read_contents(folder.path, dynamics)
        contents = contents if contents.checks else contents.checked()
        stored.write_report(folder, contents)
    return contents
