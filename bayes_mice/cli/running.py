"""The commands that write results. Each calls one job of the pipeline, and prints what it gave."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from bayes_mice.errors import InputError
from bayes_mice.workers import Client, connected

from . import options as opt
from . import terminal


def _scoring(
    futures: int | None, strategies: list[str] | None, analyses: list[str] | None, no_analyses: bool
) -> dict[str, Any]:
    """The options that `run` and `evaluate` share, as the pipeline takes them."""
    if analyses and no_analyses:
        raise InputError("give --analysis or --no-analyses, not both")
    return {"futures": futures, "strategies": strategies, "analyses": analyses or not no_analyses}


def stocks_folder(job: str, source: str | Path, settings: Path | None) -> Path:
    """The default folder of a batch or a backtest."""
    from bayes_mice.pipeline.stocks import list_stocks
    from bayes_mice.storage.holdings import default_folder, held_stocks

    holding = list_stocks(source, settings, None, long=job == "batch").holding(job, False)
    return default_folder(f"{Path(source).resolve().stem[:50]}-{job}", str(source), holding, held_stocks)


@contextlib.contextmanager
def cluster(address: str | None) -> Iterator[Client | None]:
    """A client of the scheduler at `address`, if there is one."""
    with connected(address) as client:
        if client is not None and not client.nthreads():
            terminal.note(f"the scheduler at {address} has no worker yet: the work will wait for one")
        yield client


def run(
    study: opt.StudyName,
    out: opt.Out = None,
    seed: opt.Seed = 1,
    sampler: opt.SamplerName = opt.Sampler.numpyro,
    dynamics: opt.DynamicsName = None,
    no_calibration: opt.NoCalibration = False,
    quick: opt.Quick = False,
    futures: opt.FutureCount = None,
    strategy: opt.Strategies = None,
    analysis: opt.Analyses = None,
    no_analyses: opt.NoAnalyses = False,
    fresh: opt.Fresh = False,
    replace: opt.Replace = False,
    scheduler: opt.Scheduler = None,
) -> None:
    """Fit a study, score its strategies, and write a report."""
    from bayes_mice.study.loading import load

    scoring, loaded = _scoring(futures, strategy, analysis, no_analyses), load(study, dynamics=dynamics)
    from bayes_mice import pipeline
    from bayes_mice.storage.holdings import default_folder, held_fit, holding_of

    from .outcome import finish, show_results

    out = out or default_folder(loaded.name, study, holding_of(loaded, True), held_fit)
    with cluster(scheduler) as client:
        results = pipeline.run(
            loaded,
            out,
            seed=seed,
            sampler=sampler.value,
            calibration=not no_calibration,
            quick=quick,
            fresh=fresh,
            replace=replace,
            client=client,
            **scoring,
        )
    show_results(results.summary, loaded)
    finish(results.summary, out)


def calibrate(
    study: opt.StudyName,
    out: opt.Out = None,
    seed: opt.Seed = 1,
    sampler: opt.SamplerName = opt.Sampler.numpyro,
    dynamics: opt.DynamicsName = None,
    no_calibration: opt.NoCalibration = False,
    quick: opt.Quick = False,
    fresh: opt.Fresh = False,
    replace: opt.Replace = False,
) -> None:
    """Fit a study, and score no strategy."""
    from bayes_mice.study.loading import load

    loaded = load(study, dynamics=dynamics)
    from bayes_mice import pipeline
    from bayes_mice.storage.holdings import default_folder, held_fit, holding_of

    from .outcome import finish, show_fit

    out = out or default_folder(loaded.name, study, holding_of(loaded, True), held_fit)
    how = pipeline.Fitting(seed, sampler.value, not no_calibration, quick)
    summary = pipeline.calibrate_into(loaded, out, how, fresh=fresh, replace=replace).summary
    show_fit(summary)
    finish(summary, out)


def diagnose(
    folder: opt.Saved,
    peels: Annotated[int, Option(metavar="N", min=0, help="Years to peel from the record.")] = 5,
    refits: Annotated[int, Option(metavar="N", min=0, help="Simulated records to refit.")] = 20,
    seed: opt.SavedSeed = None,
    quick: opt.Quick = False,
    scheduler: opt.Scheduler = None,
) -> None:
    """Retrospective, hindcast and other checks that refit."""
    from bayes_mice import pipeline

    from .outcome import finish, show_checks

    with cluster(scheduler) as client:
        contents = pipeline.diagnose_saved(
            folder, seed=seed, quick=quick, client=client, peels=peels, refits=refits
        )
    show_checks(contents.summary, contents.diagnostics)
    finish(contents.summary, folder, quick)


def evaluate(
    folder: opt.Saved,
    study: Annotated[
        str | None,
        Option(
            "--study", metavar="FILE", help="An edited study: other goals, prices, scenarios or strategies."
        ),
    ] = None,
    out: Annotated[
        Path | None, Option("--out", metavar="DIR", help="Write here, and leave DIR as it is.")
    ] = None,
    seed: opt.SavedSeed = None,
    quick: opt.Quick = False,
    futures: opt.FutureCount = None,
    strategy: opt.Strategies = None,
    analysis: opt.Analyses = None,
    no_analyses: opt.NoAnalyses = False,
    fresh: opt.Fresh = False,
    replace: opt.Replace = False,
    scheduler: opt.Scheduler = None,
) -> None:
    """Draw futures from a saved fit, and score the strategies."""
    from bayes_mice import pipeline

    from .outcome import finish, show_results

    scoring = _scoring(futures, strategy, analysis, no_analyses)
    with cluster(scheduler) as client:
        results = pipeline.evaluate_saved(
            folder,
            out,
            study=study,
            seed=seed,
            quick=quick,
            fresh=fresh,
            replace=replace,
            client=client,
            **scoring,
        )
    show_results(results.summary, results.fit.study)
    finish(results.summary, out or folder)


def report(folder: opt.Saved) -> None:
    """Write report.html again from the saved files."""
    from bayes_mice import pipeline

    from .outcome import finish

    finish(pipeline.report_saved(folder).summary, folder)
