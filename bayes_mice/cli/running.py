"""The commands that write results. Each calls one job of the workflow, and prints what it gave."""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from bayes_mice._util.display import ReportTable
from bayes_mice._util.errors import InputError
from bayes_mice._util.wording import number
from bayes_mice.workflow.usual import USUAL_LIMIT, USUAL_TERMS

from . import options as opt
from . import terminal
from .terminal import note, say, show_list, show_table


def _scoring(
    futures: int | None, strategies: list[str] | None, analyses: list[str] | None, no_analyses: bool
) -> dict[str, Any]:
    """The options that `run` and `evaluate` share, as the pipeline takes them."""
    if analyses and no_analyses:
        raise InputError("give --analysis or --no-analyses, not both")
    return {"futures": futures, "strategies": strategies, "analyses": analyses or not no_analyses}


def stocks_folder(job: str, source: str | Path, settings: Path | None) -> Path:
    """The default folder of a batch or a backtest."""
    from bayes_mice.workflow.stocks import list_stocks
    from bayes_mice.workflow.storage.holdings import default_folder, held_stocks

    holding = list_stocks(source, settings, None, long=job == "batch").holding(job, False)
    return default_folder(f"{Path(source).resolve().stem[:50]}-{job}", str(source), holding, held_stocks)


@contextlib.contextmanager
def cluster(address: str | None) -> Iterator[Any]:
    """A client of the scheduler at `address`, if there is one."""
    from bayes_mice._util.workers import connected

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
    from bayes_mice.workflow import runs
    from bayes_mice.workflow.storage.holdings import default_folder, held_fit, holding_of

    from .outcome import finish, show_results

    out = out or default_folder(loaded.name, study, holding_of(loaded, True), held_fit)
    with cluster(scheduler) as client:
        results = runs.run(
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
    show_results(results)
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
    from bayes_mice.workflow import runs
    from bayes_mice.workflow.storage.holdings import default_folder, held_fit, holding_of

    from .outcome import finish, show_fit

    out = out or default_folder(loaded.name, study, holding_of(loaded, True), held_fit)
    how = runs.Fitting(seed, sampler.value, not no_calibration, quick)
    contents = runs.calibrate_into(loaded, out, how, fresh=fresh, replace=replace)
    show_fit(summary := contents.summary, contents.fit)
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
    from bayes_mice.workflow import runs

    from .outcome import finish, show_checks

    with cluster(scheduler) as client:
        contents = runs.diagnose_saved(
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
    from bayes_mice.workflow import runs

    from .outcome import finish, show_results

    scoring = _scoring(futures, strategy, analysis, no_analyses)
    with cluster(scheduler) as client:
        results = runs.evaluate_saved(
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
    show_results(results)
    finish(results.summary, out or folder)


def report(folder: opt.Saved) -> None:
    """Write report.html again from the saved files."""
    from bayes_mice.workflow import runs

    from .outcome import finish

    finish(runs.report_saved(folder).summary, folder)


def advise(
    folder: opt.Saved,
    catch: Annotated[
        list[float] | None,
        Option(
            metavar="X", help="A catch a year, in the tables' unit. Repeatable.  [default: a usual range]"
        ),
    ] = None,
    interim: Annotated[
        float | None,
        Option(metavar="X", help="The catch assumed in the first year, before the advice starts."),
    ] = None,
    years: Annotated[int | None, Option(metavar="N", min=1, help="The horizon, if not the study's.")] = None,
    futures: Annotated[int, Option(metavar="N", min=1, help="How many simulations.")] = 4000,
    seed: opt.SavedSeed = None,
) -> None:
    """The Kobe II matrix and next year's catch options, from a saved fit."""
    from bayes_mice._util.datasets import sentences
    from bayes_mice.report.catch_advice import TITLES, advice_opening, kobe_matrix
    from bayes_mice.workflow.advising import advise_saved
    from bayes_mice.workflow.storage.files import ADVICE_PAGE, KOBE_MATRIX

    from .outcome import finish, show_answer, show_heading

    contents, advice = advise_saved(
        folder, catch or None, interim=interim, years=years, futures=futures, seed=seed
    )
    show_heading(contents.summary)
    show_table(kobe_matrix(contents.fit.study, advice, advice.p_green, TITLES["p_green"]))
    first = advice_opening(contents.fit, contents.summary, advice)
    show_answer(first.answer, first.stocks)
    show_list("Warnings", sentences(advice, "warnings"), "bold yellow")
    say(f"\nMatrix: {folder / KOBE_MATRIX}")
    finish(contents.summary, folder, page=ADVICE_PAGE)


def mse(
    folder: opt.Saved,
    strategy: opt.Strategies = None,
    rule: Annotated[
        list[str] | None,
        Option(
            metavar="NAME", help="Tune assessment, index-slope, index-target or constant-catch. Repeatable."
        ),
    ] = None,
    floor: Annotated[
        float | None,
        Option(
            metavar="P",
            min=0,
            max=1,
            help=f"The least robustness of a tuned rule.  [default: {USUAL_TERMS['robustness_floor']}]",
        ),
    ] = None,
    every: Annotated[
        int | None, Option(metavar="N", min=1, help="Years between its decisions.  [default: 1]")
    ] = None,
    max_change: Annotated[
        str | None,
        Option(metavar="RATE", help="Its fastest change, which holds back a cut too.  [default: none]"),
    ] = None,
    max_rise: Annotated[
        str | None, Option(metavar="RATE", help=f"Its fastest rise.  [default: {USUAL_TERMS['max_rise']}]")
    ] = None,
    against: Annotated[
        list[Path] | None, Option(metavar="DIR", help="Another fit of this fishery, as a trial. Repeatable.")
    ] = None,
    limit: Annotated[
        float, Option(metavar="X", help="The share of Bmsy that a stock must stay above.")
    ] = USUAL_LIMIT,
    retune: Annotated[
        bool, Option("--retune", help="Tune anew for each survey that is tried. Slow.")
    ] = False,
    futures: Annotated[int, Option(metavar="N", min=1, help="How many simulations.")] = 4000,
    seed: opt.SavedSeed = None,
    quick: opt.Quick = False,
    replace: opt.Replace = False,
) -> None:
    """Tune management procedures on a saved fit, and test them in a closed loop."""
    from bayes_mice._util.datasets import sentences
    from bayes_mice.report.mse import measures_table, procedures_opening, trials_table, with_labels
    from bayes_mice.study.parsing import regulation
    from bayes_mice.workflow.advising import mse_saved, safe_floor
    from bayes_mice.workflow.storage.files import MSE_PAGE

    from .outcome import finish, show_answer, show_heading

    asked = {"robustness_floor": floor, "every_years": every, "max_change": max_change, "max_rise": max_rise}
    terms = {key: value for key, value in asked.items() if value is not None}
    contents, tested = mse_saved(
        folder,
        strategies=strategy or (),
        rules=rule or (),
        terms=terms,
        against=against or (),
        futures=futures,
        seed=seed,
        monitoring="retune" if retune else "same",
        limit=limit,
        quick=quick,
        replace=replace,
    )
    show_heading(contents.summary)
    tested = with_labels(contents.fit.study, tested)
    show_table(measures_table(tested, "Performance").transposed())
    if tested.sizes["trial"] > 1:
        show_table(trials_table(tested))
    for name, section in json.loads(tested.sections).items():
        show_list(f"The rule of {name}", regulation(contents.fit.study, section))
    first = procedures_opening(contents.fit, contents.summary, tested, safe_floor(terms))
    show_answer(first.answer, first.stocks)
    show_list("Warnings", sentences(tested, "warnings"), "bold yellow")
    finish(contents.summary, folder, page=MSE_PAGE)


def apply(
    saved: Annotated[Path, Argument(metavar="DIR", help="A folder that `mse` wrote, or its procedures.nc.")],
    study: Annotated[
        str, Argument(metavar="STUDY", help="The study or folder of tables, with the new years.")
    ],
    strategy: Annotated[
        str | None, Option(metavar="NAME", help="The procedure, if several were tested.")
    ] = None,
) -> None:
    """This year's catch or effort under a tested procedure."""
    from bayes_mice._util.datasets import sentences
    from bayes_mice.study.parsing import regulation
    from bayes_mice.workflow.advising import apply_saved

    tested, name, found = apply_saved(saved, study, strategy)
    fitted, section = tested.fit.study, tested.sections[name]
    what = "Effort" if section.get("sets") == "effort" else "Catch limit"
    say(f"\n{fitted.name}{' [SIMULATED DATA]' if fitted.simulated else ''}", style="bold")
    show_list(f"The rule of {name}", regulation(fitted, section))
    columns = (found[key].values for key in ("limit", "last_limit", "estimated_stock"))
    rows = (
        [stock, *(number(value, digits=4) for value in values)]
        for stock, *values in zip(found.species.values.tolist(), *columns, strict=True)
    )
    seen = "index" if section["kind"] == "index" else "estimated status"
    title = f"{what} for {found.advice_year} ({found.limit.units})"
    show_table(ReportTable.plain(title, ["", str(found.advice_year), "the year before", seen], rows))
    say(
        f"\n{'' if found.is_new else 'No decision is due this year. '}The "
        f"next is due for {found.next_decision}."
    )
    if not found.within_tested:
        say(
            "The new data lie OUTSIDE what was tested: review the procedure before you use this figure.",
            style="bold yellow",
        )
    else:
        say(
            "The new data lie within what was tested."
            if found.sizes["year"]
            else "The tables hold no new year."
        )
    show_list("Warnings", sentences(found, "warnings"), "bold yellow")


def batch(
    table: Annotated[Path, Argument(metavar="TABLE", help="A table with stock,year,catch,index.")],
    out: Annotated[
        Path | None, Option("--out", metavar="DIR", help="Where to write.  [default: results/<name>-batch]")
    ] = None,
    priors: opt.PriorsTable = None,
    groups: Annotated[
        Path | None,
        Option(metavar="FILE", help="A table that puts each stock in a group, for priors to borrow."),
    ] = None,
    by: Annotated[str, Option(metavar="HEADER", help="Its column that names the groups.")] = "group",
    settings: opt.StockSettings = None,
    stock: opt.StockNames = None,
    seed: opt.Seed = 1,
    quick: opt.Quick = False,
    fresh: opt.Fresh = False,
    replace: opt.Replace = False,
    scheduler: opt.Scheduler = None,
) -> None:
    """Fit each stock of a long table, and give their status."""
    from bayes_mice.workflow import batching

    out = out or stocks_folder("batch", table, settings)
    with cluster(scheduler) as client:
        result = batching.batch(
            table,
            out,
            priors=priors,
            groups=groups,
            by=by,
            settings=settings,
            stocks=stock,
            seed=seed,
            quick=quick,
            fresh=fresh,
            replace=replace,
            client=client,
        )
    note(*result.notes)
    say(f"\nBatch of {result.name}", style="bold")
    say(*result.verdict)
    show_list("Warnings", result.warnings, "bold yellow")
    say(f"\nTable: {out / 'stocks.csv'}", f"Report: {out / batching.PAGE}")


def backtest(
    source: Annotated[
        str, Argument(metavar="STUDY_OR_TABLE", help="A study, or a table with stock,year,catch,index.")
    ],
    years: Annotated[int, Option(metavar="N", min=1, help="Years to withhold.")] = 5,
    out: Annotated[
        Path | None,
        Option("--out", metavar="DIR", help="Where to write.  [default: results/<name>-backtest]"),
    ] = None,
    last: Annotated[
        int | None, Option(metavar="N", help="Use only the last N years, the withheld ones included.")
    ] = None,
    earlier: Annotated[
        list[int] | None, Option(metavar="N", help="Add a cut-off N years before the first. Repeatable.")
    ] = None,
    settings: opt.StockSettings = None,
    priors: opt.PriorsTable = None,
    official: Annotated[
        Path | None,
        Option(metavar="FILE", help="Official figures by stock: msy, or by year b_bmsy and f_fmsy."),
    ] = None,
    stock: opt.StockNames = None,
    seed: opt.Seed = 1,
    quick: opt.Quick = False,
    fresh: opt.Fresh = False,
    replace: opt.Replace = False,
    scheduler: opt.Scheduler = None,
) -> None:
    """Withhold the last years, forecast them, and score the forecasts."""
    from bayes_mice.checks.backtest import verdict
    from bayes_mice.report.many_stocks import leads_table, variants_table
    from bayes_mice.workflow import backtesting

    out = out or stocks_folder("backtest", source, settings)
    with cluster(scheduler) as client:
        scores = backtesting.backtest(
            source,
            years,
            out,
            last=last,
            earlier=earlier or (),
            settings=settings,
            priors=priors,
            official=official,
            stocks=stock,
            seed=seed,
            quick=quick,
            fresh=fresh,
            replace=replace,
            client=client,
        ).scores
    note(*(one["text"] for one in scores["findings"] if one["severity"] == "note"))
    say(f"\nBacktest of {scores['name']}", style="bold")
    say(*verdict(scores))
    show_table(leads_table(scores["by_lead"]))
    if scores["variants"]:
        show_table(variants_table(scores["variants"]))
    show_list("Warnings", scores["warnings"], "bold yellow")
    say(f"\nReport: {out / backtesting.PAGE}")
