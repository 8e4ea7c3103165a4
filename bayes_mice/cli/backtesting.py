"""The command that tests forecasts against withheld years."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bayes_mice.wording import number, percent

from . import options as opt
from .running import cluster, stocks_folder
from .terminal import note, say, show_list, show_table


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
    from bayes_mice.forecasting.results import verdict
    from bayes_mice.pipeline import backtesting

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
    rows = (
        [
            str(one["lead"]),
            str(one["values"]),
            percent(one["coverage"]),
            percent(one["walk_coverage"]),
            number(one["score"]),
        ]
        for one in scores["by_lead"]
    )
    show_table(["years ahead", "values", "coverage", "the walk's", "score"], rows)
    show_list("Warnings", scores["warnings"], "bold yellow")
    say(f"\nReport: {out / backtesting.PAGE}")
