"""The commands. Each reads its options, calls one function of the package, and prints what it gave."""

from __future__ import annotations

import contextlib
import re
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from bayes_mice import __version__
from bayes_mice.errors import InputError
from bayes_mice.workers import connected

from . import NOT_CONVERGED, terminal
from . import options as opt

app = typer.Typer(
    help="Bayesian bio-economic fishery models: from tables to the probability that a plan holds.",
    epilog="Exit status: 0 done; 2 bad input; 3 results written, but the fit did not converge.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["--help", "-h"]},
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"bayes-mice {__version__}")
        raise typer.Exit


@app.callback()
def _before(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Holds the options that come before a command."""


def default_folder(name: str) -> Path:
    """The folder for a study's results. No name leads out of `results`."""
    return Path("results") / (re.sub(r"[^\w.-]+", "-", name).strip(".-")[:60] or "study")


def _analyses(added: list[str] | None, none: bool) -> bool | list[str]:
    if added and none:
        raise InputError("give --analysis or --no-analyses, not both")
    return added or not none


@contextlib.contextmanager
def _cluster(address: str | None) -> Iterator[Any]:
    with connected(address) as client:
        if client is not None and not client.nthreads():
            terminal.note(f"the scheduler at {address} has no worker yet: the work will wait for one")
        yield client


def _finish(summary: Mapping[str, Any], folder: Path, quick: bool = False) -> None:
    from bayes_mice.storage.contents import converged

    terminal.say(f"\nReport: {folder / 'report.html'}")
    if not (converged(summary) or summary["quick"] or quick):
        terminal.complain("the fit did not converge: the results are written, but do not advise on them")
        raise typer.Exit(NOT_CONVERGED)


@app.command()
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
    scheduler: opt.Scheduler = None,
) -> None:
    """Fit a study, score its strategies, and write a report."""
    from bayes_mice.study.loading import load

    analyses, loaded = _analyses(analysis, no_analyses), load(study, dynamics=dynamics)
    from bayes_mice import pipeline

    from .outcome import show_results

    out = out or default_folder(loaded.name)
    with _cluster(scheduler) as client:
        results = pipeline.run(
            loaded,
            out,
            seed=seed,
            sampler=sampler.value,
            calibration=not no_calibration,
            quick=quick,
            futures=futures,
            strategies=strategy,
            analyses=analyses,
            fresh=fresh,
            client=client,
        )
    show_results(results.summary, loaded)
    _finish(results.summary, out)


@app.command()
def calibrate(
    study: opt.StudyName,
    out: opt.Out = None,
    seed: opt.Seed = 1,
    sampler: opt.SamplerName = opt.Sampler.numpyro,
    dynamics: opt.DynamicsName = None,
    no_calibration: opt.NoCalibration = False,
    quick: opt.Quick = False,
    fresh: opt.Fresh = False,
) -> None:
    """Fit a study, and score no strategy."""
    from bayes_mice.study.loading import load

    loaded = load(study, dynamics=dynamics)
    from bayes_mice import pipeline

    from .outcome import show_fit

    out, how = (
        out or default_folder(loaded.name),
        pipeline.Fitting(seed, sampler.value, not no_calibration, quick),
    )
    summary = pipeline.calibrate_into(loaded, out, how, fresh=fresh).summary
    show_fit(summary)
    _finish(summary, out)


@app.command()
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

    from .outcome import show_checks

    with _cluster(scheduler) as client:
        contents = pipeline.diagnose_saved(
            folder, seed=seed, quick=quick, client=client, peels=peels, refits=refits
        )
    show_checks(contents.summary, contents.diagnostics)
    _finish(contents.summary, folder, quick)


@app.command()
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
    scheduler: opt.Scheduler = None,
) -> None:
    """Draw futures from a saved fit, and score the strategies."""
    from bayes_mice import pipeline

    from .outcome import show_results

    analyses = _analyses(analysis, no_analyses)
    with _cluster(scheduler) as client:
        results = pipeline.evaluate_saved(
            folder,
            out,
            study=study,
            seed=seed,
            quick=quick,
            futures=futures,
            strategies=strategy,
            analyses=analyses,
            fresh=fresh,
            client=client,
        )
    show_results(results.summary, results.fit.study)
    _finish(results.summary, out or folder)


@app.command()
def report(folder: opt.Saved) -> None:
    """Write report.html again from the saved files."""
    from bayes_mice import pipeline

    _finish(pipeline.report_saved(folder).summary, folder)


@app.command()
def read(
    file: Annotated[Path, Argument(metavar="FILE", help="A text table or a workbook.")],
    kind: Annotated[
        str,
        Option(
            "--as", metavar="KIND", help="catch, effort, index, biomass, temperature, price, oil or patrols."
        ),
    ],
    sheet: Annotated[str | None, Option(metavar="NAME", help="The sheet of a workbook.")] = None,
    decimal: Annotated[str | None, Option(metavar="MARK", help="The decimal mark: '.' or ','.")] = None,
    dayfirst: Annotated[
        bool | None, Option("--dayfirst/--monthfirst", help="Whether 01/04/2015 is 1 April or 4 January.")
    ] = None,
    encoding: Annotated[str | None, Option(metavar="NAME", help="The encoding, such as cp1251.")] = None,
    missing: Annotated[
        list[str] | None, Option(metavar="CODE", help="A code for a missing value, such as -999. Repeatable.")
    ] = None,
) -> None:
    """Print a file as the tidy table that a study would use."""
    from bayes_mice.tables import TableOptions, read_table, table_to_csv

    if decimal not in (None, ".", ","):
        raise InputError(f"--decimal is '.' or ',', not '{decimal}'")
    stated = {"sheet": sheet, "decimal": decimal, "dayfirst": dayfirst, "encoding": encoding}
    table = read_table(file, kind, TableOptions.model_validate(stated | {"missing": missing or []}))
    terminal.note(*table.notes, *([f"{table.source}: the unit is {table.unit}"] if table.unit else []))
    # As bytes: the table is UTF-8 whatever the terminal's encoding.
    sys.stdout.buffer.write(table_to_csv(table.frame).encode())
    sys.stdout.flush()


@app.command()
def check(
    study: opt.StudyName, dynamics: opt.DynamicsName = None, no_calibration: opt.NoCalibration = False
) -> None:
    """Show what was understood of a study, with no sampling."""
    from bayes_mice.preflight import check_study
    from bayes_mice.study.loading import load

    from .understood import show_study

    loaded = load(study, dynamics=dynamics)
    check_study(loaded, calibration=not no_calibration)
    show_study(loaded)


@app.command("list")
def list_studies() -> None:
    """List the bundled studies."""
    from bayes_mice.study.bundled import bundled_files
    from bayes_mice.study.parsing import read_settings

    files = bundled_files().items()
    terminal.show_pairs((name, read_settings(path).get("description", "")) for name, path in files)


@app.command()
def new(
    name: Annotated[str, Argument(metavar="NAME", help="A bundled study.")],
    folder: Annotated[Path, Argument(metavar="DIR", help="The folder to copy it to.")],
) -> None:
    """Copy a bundled study and its tables, to edit."""
    from bayes_mice.study.bundled import copy_bundled

    written = copy_bundled(name, folder)
    terminal.say(*map(str, written), f"\nEdit them, then: bayes-mice run {folder}")
