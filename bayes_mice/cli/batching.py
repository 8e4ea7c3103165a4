"""The command that fits many stocks."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from . import options as opt
from .running import cluster, stocks_folder
from .terminal import note, say, show_list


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
    from bayes_mice.pipeline import batching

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
