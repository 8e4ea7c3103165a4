"""A fit for each stock of a table, from its source to its folder."""

import contextlib
import uuid
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

import pandas as pd

from bayes_mice._util.errors import InputError, one_of, whole_number
from bayes_mice._util.findings import Finding
from bayes_mice._util.progress import Progress, shown
from bayes_mice._util.runtime import in_float64, versions
from bayes_mice._util.wording import capital
from bayes_mice._util.workers import Client
from bayes_mice.checks.batch import (
    StockAssessment,
    StockBatch,
    assessment_of,
    batch_findings,
    pooled,
    stock_rows,
)
from bayes_mice.fitting.calibration import calibrate_numpyro
from bayes_mice.fitting.fit import Fit
from bayes_mice.study.study import Study
from bayes_mice.tables.stocks import FrameOrPath, read_groups

from .stocks import (
    STOCK_FAULTS,
    Overlay,
    StockJob,
    StockList,
    already_finished,
    each_stock,
    fault_of,
    list_stocks,
)
from .storage.contents import csv_bytes
from .storage.files import STOCK_JOBS
from .storage.fingerprints import digest, fit_recipe, study_id
from .storage.fits import fit_to_bytes
from .storage.saving import Place, open_fit
from .storage.stock_folder import StockFolder, fit_name, stamped_json, writing_stocks

PAGE = "batch.html"
_TABLES = {
    "stocks.csv": "stocks",
    "group-priors.csv": "group_priors",
    "borrowed-priors.csv": "borrowed_priors",
}


def _assess(study: Study, seed: int, quick: bool, tell: Progress) -> tuple[StockAssessment, Fit]:
    fit = calibrate_numpyro(study, seed, quick, tell)
    return assessment_of(fit), fit


def _jobs(
    stocks: StockList, seed: int, quick: bool, folder: StockFolder | None, problems: dict, names: list[str]
) -> Iterator[StockJob]:
    """Each stock that can be loaded. Why any other cannot is put in `problems`."""
    for name in names:
        try:
            study = stocks.study(name)
            recipe = fit_recipe(study, seed=seed, quick=quick)
        except STOCK_FAULTS as error:
            problems[name] = fault_of(error)
            continue
        # Own dynamics have no recipe, and so get one that is never met again.
        recipe = digest(recipe or uuid.uuid4().hex, study_id(study))
        lost = folder is not None and folder.fit_file(name, recipe) is None
        yield StockJob(name, name, partial(_assess, study, seed, quick), recipe, again=lost)


def _files(result: StockBatch, marks: Mapping[str, bool], about: Mapping[str, object]) -> dict[str, bytes]:
    from bayes_mice.report.many_stocks import render_batch

    labels = [mark for mark, applies in marks.items() if applies]
    frames = {file: getattr(result, name) for file, name in _TABLES.items()}
    converged = result.stocks.converged.map({True: "true", False: "false"})
    frames["stocks.csv"] = result.stocks.assign(converged=converged)
    return {file: csv_bytes(frame, "; ".join(labels)) for file, frame in frames.items()} | {
        PAGE: render_batch(result, [*map(capital, labels)]).encode(),
        "batch.json": stamped_json({**about, "findings": [vars(one) for one in result.findings]}),
    }


@in_float64
def batch(
    table: FrameOrPath,
    out: Place | None = None,
    *,
    priors: FrameOrPath | None = None,
    groups: FrameOrPath | None = None,
    by: str = "group",
    settings: Overlay = None,
    stocks: Sequence[str] | None = None,
    seed: int = 1,
    quick: bool = False,
    fresh: bool = False,
    replace: bool = False,
    progress: bool | Progress = True,
    client: Client | None = None,
) -> StockBatch:
    """Fit each stock of a long table, as `calibrate` would fit it alone.

    table: `stock,year,catch,index`, as a DataFrame or a path. priors: a table of priors by stock.
    groups, by: a table with `stock`, and its column that names each one's group; one group by default.
    out, settings, stocks, seed, quick, fresh, replace, progress, client: as for `backtest`.
    Returns a `StockBatch`. A stock that cannot be fitted is named in it, and does not stop the rest.

    >>> status = bm.batch("stocks.csv", "assessed").stocks  # doctest: +SKIP
    """
    seed = whole_number("seed", seed, 0)
    if not isinstance(table, pd.DataFrame) and not (isinstance(table, str | Path) and Path(table).is_file()):
        raise InputError(
            f"give a table with the columns stock, year, catch and index: {table!s:.80} is no file"
        )
    listed = list_stocks(table, settings, stocks, priors, long=True)
    if groups is None and by != "group":
        raise InputError("`by` names a column of the table of groups: give that table too")
    everyone = [*listed.names, *listed.unchosen]
    members, notes = ({"all": everyone}, ()) if groups is None else read_groups(groups, by, everyone)
    outcomes: dict[str, StockAssessment | str] = {}
    fits: dict[str, Fit] = {}
    names, holding = [*STOCK_JOBS["batch"], *map(fit_name, listed.names)], listed.holding("batch", quick)
    place = contextlib.nullcontext() if out is None else writing_stocks(out, "batch", names, holding, replace)
    with place as folder, shown(progress) as tell:

        def keep(job: StockJob, found: tuple[StockAssessment, Fit]) -> StockAssessment:
            if folder:
                folder.keep_fit(job.key, job.recipe, fit_to_bytes(found[1], recipe=job.recipe))
            else:
                fits[job.key] = found[1]
            return found[0]

        jobs = partial(_jobs, listed, seed, quick, folder, outcomes)
        done = already_finished(listed, jobs, folder)
        done += each_stock(jobs(listed.names), len(listed.names), folder, fresh, tell, client, keep)
        outcomes |= {job.key: result for job, result in done}
        fitted = {name: one for name, one in outcomes.items() if not isinstance(one, str)}
        if fitted.keys().isdisjoint(listed.names):
            raise InputError(
                *(f"{name}: {problem}" for name, problem in outcomes.items() if name not in fitted)
            )

        def fit_of(name: str) -> Fit:
            one_of("fitted stock", name, fitted)
            return open_fit(folder.path / fit_name(name)) if folder else fits[name]

        evidence = {
            name: one["evidence"]
            for name, one in fitted.items()
            if one["evidence"] and (one["converged"] or quick)
        }
        found: list[Finding] = [*batch_findings(outcomes, quick), *listed.findings, *notes]
        result = StockBatch(
            listed.name, stock_rows(outcomes), *pooled(evidence, members), fit_of, tuple(found)
        )
        if folder:
            tell("Writing the page and tables", 0, None)
            about = {"name": listed.name, "seed": seed, "quick": quick, "versions": versions()}
            files = _files(result, {"simulated data": listed.simulated, "quick look": quick}, about)
            paths = {job.key: folder.fit_file(job.key, job.recipe) for job, _ in done if job.key in fitted}
            folder.commit(files, fitted, {name: path for name, path in paths.items() if path})
    return result
