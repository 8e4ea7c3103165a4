"""One function for each command that writes a folder of results."""

import contextlib
import dataclasses
from collections.abc import Iterator, Sequence

from bayes_mice import diagnostics
from bayes_mice.advice.results import Results
from bayes_mice.calibration.fit import Fit
from bayes_mice.dynamics import is_built_in
from bayes_mice.model.dynamics import Dynamics
from bayes_mice.progress import Progress, shown
from bayes_mice.runtime import in_float64
from bayes_mice.storage import contents as stored
from bayes_mice.storage.contents import Contents
from bayes_mice.storage.folder import REPORT, Folder, readable, writing
from bayes_mice.storage.holdings import protect_from
from bayes_mice.storage.saving import Place, checked, report_bytes
from bayes_mice.storage.studies import edited_study
from bayes_mice.study.loading import load
from bayes_mice.study.study import Study
from bayes_mice.workers import Client

from .evaluation import Scoring, scored
from .fitting import Fitting, fitted, protect_fit, under_study


@contextlib.contextmanager
def _claimed(out: Place) -> Iterator[Folder]:
    with writing(out) as folder:
        folder.claim()
        folder.discard_damaged()
        yield folder


def _write(folder: Folder, contents: Contents, tell: Progress) -> None:
    tell("Writing the report and tables", 0, None)
    stored.write_contents(folder, contents, report_bytes(contents))


def _seed_and_quick(fit: Fit, seed: int | None, quick: bool) -> tuple[int, bool]:
    """Work on a saved fit takes its seed by default, and is quick if the fit was."""
    return int(fit.tree.attrs["seed"]) if seed is None else seed, quick or bool(fit.tree.attrs["quick"])


@in_float64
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
    replace: bool = False,
    progress: bool | Progress = True,
    client: Client | None = None,
) -> Results:
    """Fit a study and its variants, check the fit, score every strategy, and analyse the scores.

    study: from `load`, or what `load` takes. seed, sampler, progress: as for `calibrate`.
    out: the folder to write to, or None to write nothing. fresh: reuse no finished work from there.
    replace: allow another study's results there to be replaced, or a full fit by a lesser one.
    calibration: False takes the study's `[parameters]` as they stand. quick: a first look.
    futures: how many, if not the study's number. strategies: the names of those to score, if not all.
    analyses: False for none, or names to add to the study's. client: a `dask.distributed.Client`.
    Returns the `Results`.

    >>> table = bm.run(study, "results", quick=True, strategies=["status-quo"], analyses=False).table()
    """
    study = study if isinstance(study, Study) else load(study)
    scoring = Scoring(seed, quick, futures, strategies, analyses).checked(study, calibration)
    with contextlib.nullcontext() if out is None else _claimed(out) as folder, shown(progress) as tell:
        how = Fitting(seed, sampler, calibration, quick)
        if folder and not replace:
            protect_fit(folder.path, study, how)
        found = fitted(study, how, folder, fresh, tell)
        contents = scored(found, scoring, tell, client)
        if folder and not (contents is found and folder.is_whole()):
            _write(folder, contents, tell)
    assert contents.results is not None
    return contents.results


@in_float64
def calibrate_into(
    study: Study,
    out: Place,
    how: Fitting,
    *,
    fresh: bool = False,
    replace: bool = False,
    progress: bool | Progress = True,
) -> Contents:
    """Fit a study and its variants, and write the fits with their checks and report."""
    with _claimed(out) as folder, shown(progress) as tell:
        if not replace:
            protect_fit(folder.path, study, how)
        contents = checked(dataclasses.replace(fitted(study, how, folder, fresh, tell), checks={}), tell)
        _write(folder, contents, tell)
    return contents


@in_float64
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
    replace: bool = False,
    progress: bool | Progress = True,
    client: Client | None = None,
) -> Results:
    """Score strategies on the fit in the folder `saved`, and write to `out`, by default that same folder.

    study: one with other goals, prices, scenarios or strategies, but the fit's record, model and priors.
    seed: the fit's by default. A quick fit is evaluated quickly. The rest are as for `run`.
    """
    source = readable(saved)
    with _claimed(source if out is None else out) as folder, shown(progress) as tell:
        own = study.dynamics if isinstance(study, Study) else None
        contents = stored.read_contents(source, None if is_built_in(own) else own)
        if not replace:
            protect_from(folder.path, contents.fit)
        if study is not None:
            edited = study if isinstance(study, Study) else edited_study(study, contents.fit.study)
            contents = under_study(contents, edited)
        seed, quick = _seed_and_quick(contents.fit, seed, quick)
        scoring = Scoring(seed, quick, futures, strategies, analyses).checked(contents.fit.study)
        contents = dataclasses.replace(contents, evaluation=None) if fresh else contents
        contents = scored(contents, scoring, tell, client, as_saved=True)
        _write(folder, contents, tell)
    assert contents.results is not None
    return contents.results


@in_float64
def diagnose_saved(
    saved: Place,
    *,
    seed: int | None = None,
    quick: bool = False,
    dynamics: Dynamics | None = None,
    progress: bool | Progress = True,
    client: Client | None = None,
    **options: int,
) -> Contents:
    """Add the checks that refit to the files of a folder. `options` go to `diagnose`."""
    with _claimed(readable(saved)) as folder, shown(progress) as tell:
        contents = stored.read_contents(folder.path, dynamics)
        seed, quick = _seed_and_quick(contents.fit, seed, quick)
        found = diagnostics.diagnose(
            contents.fit, seed=seed, quick=quick, progress=tell, client=client, **options
        )
        found = {name: check.assign_attrs(seed=seed) for name, check in found.items()}
        contents = dataclasses.replace(checked(contents, tell), diagnostics=found)
        _write(folder, contents, tell)
    return contents


@in_float64
def report_saved(saved: Place, *, dynamics: Dynamics | None = None) -> Contents:
    """Write a folder's `report.html` again from its other files."""
    with writing(readable(saved)) as folder:
        folder.claim([REPORT])
        contents = checked(stored.read_contents(folder.path, dynamics))
        others = [name for name in folder.files() if name != REPORT]
        folder.commit({REPORT: report_bytes(contents)}, contents.stamp, keep=others)
    return contents
