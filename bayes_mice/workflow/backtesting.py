"""The backtest of a study or a table of stocks, from its source to its folder."""

import contextlib
import itertools
import json
from collections.abc import Iterator, Sequence
from functools import partial

from bayes_mice._util.errors import InputError, whole_number
from bayes_mice._util.findings import Finding
from bayes_mice._util.progress import Progress, shown
from bayes_mice._util.runtime import in_float64, versions
from bayes_mice._util.workers import Client
from bayes_mice.checks.backtest import FIGURES, Attempt, Backtest, Design, gather_backtest
from bayes_mice.checks.trial import FEWEST_YEARS, Split, cut_step, run_trial, split
from bayes_mice.study.goals import MAX_HORIZON_YEARS
from bayes_mice.study.loading import variants
from bayes_mice.study.study import BASE
from bayes_mice.tables.stocks import FrameOrPath, read_official

from .stocks import (
    STOCK_FAULTS,
    Overlay,
    StockJob,
    StockList,
    StockSource,
    already_finished,
    each_stock,
    fault_of,
    list_stocks,
)
from .storage.contents import csv_bytes
from .storage.files import STOCK_JOBS
from .storage.fingerprints import digest, fit_recipe, study_id
from .storage.saving import Place
from .storage.stock_folder import stamped_json, writing_stocks

PAGE, SCORES = "backtest.html", "backtest.json"
_TABLES = ("forecasts", "stocks", "events")


def _recipe(parts: Split, design: Design) -> str:
    """Equal for trials that give the same result. Empty for own dynamics, whose code may change."""
    fit = fit_recipe(parts.earlier, seed=design["seed"], quick=design["quick"])
    return fit and digest(fit, study_id(parts.earlier), parts.whole.data_hash, parts.cut)


def _jobs(
    stocks: StockList, design: Design, refused: list[Attempt], notes: list[Finding], names: list[str]
) -> Iterator[StockJob]:
    """Each stock at each cut-off. What cannot be tried is added to `refused`, and what is not to `notes`."""
    ends = [0, *design["earlier"]]
    for name in names:
        try:
            study = stocks.study(name)
            models = {BASE: study, **variants(study)}
        except STOCK_FAULTS as error:
            refused += [Attempt(name, None, None, fault_of(error))] * len(ends)
            continue
        notes += [one for one in study.findings if one.code == "left-out"]
        for (variant, model), earlier in itertools.product(models.items(), ends):
            cut_off = cut_step(study, design["years"], earlier) / study.steps_per_year
            try:
                parts = split(model, design["years"], design["last"], earlier)
                recipe = _recipe(parts, design)
            except STOCK_FAULTS as error:
                refused.append(Attempt(name, cut_off, None, fault_of(error), variant))
                continue
            work = partial(run_trial, parts, design["seed"], design["quick"])
            yield StockJob(Attempt(name, cut_off, None, "", variant), name, work, recipe)


def _files(result: Backtest) -> dict[str, bytes]:
    from bayes_mice.report.many_stocks import render_backtest

    scores = result.scores
    marks = {"simulated data": scores["simulated_data"], "quick look": scores["quick"]}
    caveat = "; ".join(mark for mark, applies in marks.items() if applies)
    files = {f"{name}.csv": csv_bytes(getattr(result, name), caveat) for name in _TABLES}
    return files | {
        PAGE: render_backtest(result).encode(),
        SCORES: stamped_json({**scores, "versions": versions()}),
    }


@in_float64
def backtest(
    source: StockSource,
    years: int = 5,
    out: Place | None = None,
    *,
    last: int | None = None,
    earlier: Sequence[int] = (),
    settings: Overlay = None,
    priors: FrameOrPath | None = None,
    official: FrameOrPath | None = None,
    stocks: Sequence[str] | None = None,
    seed: int = 1,
    quick: bool = False,
    fresh: bool = False,
    replace: bool = False,
    progress: bool | Progress = True,
    client: Client | None = None,
) -> Backtest:
    """Fit without the last years, forecast those under the fishing that followed, and score the forecasts.

    source: a study, or what `load` takes; or a table `stock,year,catch,index`, as a DataFrame or a path.
    years: how many to withhold. last: use only so many last years of each record, the withheld ones included.
    earlier: further cut-offs, each so many years before the first. stocks: the names to test, if not all.
    settings: keys of a study file, or the path of one, to lay over every stock.
    priors: a table of priors by stock. client: a `dask.distributed.Client` to share the stocks among.
    official: a table by stock with `msy`, or also by year with `b_bmsy` or `f_fmsy`, to score the fits
    against. The table of stocks may hold these columns itself.
    out: the folder to write to, or None to write nothing. fresh: reuse no stock that is finished there.
    replace: as for `run`. With `stocks`, the folder keeps the results of the others.
    seed: fixes each fit and its futures. quick: few draws, for a first look. progress: as for `calibrate`.
    Returns a `Backtest`. A stock that cannot be tested is named in it, and does not stop the rest.

    >>> score = bm.backtest(study, years=3, quick=True).scores["score"]  # doctest: +SKIP
    """
    years = whole_number("years", years, 1, MAX_HORIZON_YEARS)
    last = None if last is None else whole_number("last", last, years + FEWEST_YEARS, 10_000)
    given = earlier if isinstance(earlier, Sequence) else [earlier]
    ends = sorted({whole_number("earlier", one, 0, 10_000) for one in given} - {0})
    seed, listed = (
        whole_number("seed", seed, 0),
        list_stocks(source, settings, stocks, priors, further=FIGURES),
    )
    tables = [table for table in (listed.table, official) if table is not None]
    figures, doubts = read_official(tables, [*listed.names, *listed.unchosen], FIGURES, listed.decimal)
    design = Design(
        name=listed.name,
        years=years,
        last=last,
        earlier=ends,
        settings=json.loads(json.dumps(listed.settings, default=str)),
        seed=seed,
        quick=quick,
        simulated_data=listed.simulated,
    )
    names, holding = STOCK_JOBS["backtest"], listed.holding("backtest", quick)
    place = (
        contextlib.nullcontext() if out is None else writing_stocks(out, "backtest", names, holding, replace)
    )
    with place as folder, shown(progress) as tell:
        notes, attempts = [*listed.findings, *doubts], list[Attempt]()
        jobs, total = partial(_jobs, listed, design, attempts, notes), len(listed.names) * (1 + len(ends))
        total *= 1 + listed.variants
        done = already_finished(listed, jobs, folder)
        for job, found in [*done, *each_stock(jobs(listed.names), total, folder, fresh, tell, client)]:
            attempts.append(job.key._replace(**{"problem" if isinstance(found, str) else "trial": found}))
        if not any(one.trial for one in attempts if one.stock in listed.names and one.variant == BASE):
            raise InputError(
                *dict.fromkeys(f"{one.stock}: {one.problem}" for one in attempts if not one.trial)
            )
        result = gather_backtest(design, attempts, list(dict.fromkeys(notes)), figures.of)
        if folder:
            tell("Writing the page and tables", 0, None)
            folder.commit(_files(result), {one.stock for one in attempts if one.trial}, {})
    return result
