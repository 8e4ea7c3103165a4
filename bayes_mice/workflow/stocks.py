"""What jobs over many stocks share: a study for each stock, and work that resumes stock by stock."""

import contextlib
import os
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import pandas as pd

from bayes_mice._util.errors import InputError, refuse, unknown
from bayes_mice._util.findings import Finding
from bayes_mice._util.progress import Progress
from bayes_mice._util.workers import Client, as_finished
from bayes_mice.model.priors import FAMILIES
from bayes_mice.study.loading import examine, load, origin_of
from bayes_mice.study.parsing import read_settings, validate
from bayes_mice.study.study import Study
from bayes_mice.study.table_files import is_simulated
from bayes_mice.tables import TableOptions
from bayes_mice.tables.folder import TABLE_SUFFIXES
from bayes_mice.tables.stocks import FrameOrPath, read_priors, read_stocks

from .storage.fingerprints import digest
from .storage.holdings import Holding, holding_of
from .storage.saving import Place
from .storage.stock_folder import StockFolder

StockSource: TypeAlias = Study | pd.DataFrame | Place
Overlay: TypeAlias = Mapping[str, object] | Place | None

_PRIOR_KEYS = (
    "dist",
    *dict.fromkeys(key for one in FAMILIES.values() for key in one.arguments),
    "lower",
    "upper",
)
STOCK_FAULTS = (ValueError, ArithmeticError, RuntimeError)
"""What one stock's numbers can cause. A full disk or an interruption stops them all."""


class StockList(NamedTuple):
    """Stocks by name. `study` loads one, or raises its faults. `settings` are laid over each.

    unchosen: the source's other stocks. table, decimal: the source if it is a table, and its stated mark.
    variants: how many rival models each has.
    """

    name: str
    names: list[str]
    study: Callable[[str], Study]
    settings: dict[str, object]
    simulated: bool
    findings: tuple[Finding, ...]
    known_by: Holding
    unchosen: Sequence[str] = ()
    table: FrameOrPath | None = None
    decimal: str | None = None
    variants: int = 0

    def holding(self, job: str, quick: bool) -> Holding:
        """What a folder with this job's results holds."""
        origin = self.known_by.origin and f"{job} {self.known_by.origin}"
        return self.known_by._replace(name=f"{job} of {self.name}", origin=origin, full=not quick)


def _overlay(settings: Overlay) -> tuple[dict[str, object], str]:
    if settings is None or isinstance(settings, Mapping):
        return dict(settings or {}), "settings"
    if not isinstance(settings, str | os.PathLike):
        raise InputError(f"settings: give a dict or the path of a TOML file, not {type(settings).__name__}")
    return read_settings(Path(settings)), Path(settings).name


def _own_priors(rows: Sequence[Mapping[str, object]]) -> dict[str, object]:
    """A stock's rows of the table of priors, as its `[priors]`."""
    priors = {str(row.get("parameter", "")): {"dist": "lognormal", **row} for row in rows}
    if len(priors) < len(rows):
        raise InputError("the table of priors has two rows for one parameter of this stock")
    return {
        name: {key: value for key, value in row.items() if key != "parameter"} for name, row in priors.items()
    }


def _of_table(
    source: FrameOrPath,
    settings: dict[str, Any],
    label: str,
    priors: FrameOrPath | None,
    further: Collection[str],
) -> StockList:
    spec = validate(settings, label)
    table = read_stocks(source, spec.tables.catch or TableOptions(), further)
    path = None if isinstance(source, pd.DataFrame) else Path(source)
    simulated = spec.simulated or bool(path and is_simulated(path))
    decimal = spec.tables.catch.decimal if spec.tables.catch else None
    stated, found = (
        ({}, ()) if priors is None else read_priors(priors, list(table.bodies), _PRIOR_KEYS, decimal)
    )
    reading = settings.get("tables", {}) | {"catch": table.options.model_dump(exclude_defaults=True)}

    def study(stock: str) -> Study:
        own = {**settings, "name": stock, "simulated": simulated, "tables": reading}
        if stock in stated:
            own["priors"] = {**settings.get("priors", {}), **_own_priors(stated[stock])}
        return examine(None, own, {"catch": table.bodies[stock]}, of_many=True).sound()

    firsts = {stock: sorted(str(row.cells) for row in body.rows)[:5] for stock, body in table.bodies.items()}
    marks = {
        f"{stock} {at}": digest(row)[:8] for stock, rows in firsts.items() for at, row in enumerate(rows)
    }
    return StockList(
        path.stem if path else "stocks",
        list(table.bodies),
        study,
        settings,
        simulated,
        (*table.findings, *found),
        Holding("", origin_of(path) if path else "", marks, True),
        table=source if table.further else None,
        decimal=decimal,
        variants=len(spec.variants),
    )


def list_stocks(
    source: StockSource,
    settings: Overlay,
    chosen: Sequence[str] | None,
    priors: FrameOrPath | None = None,
    long: bool = False,
    further: Collection[str] = (),
) -> StockList:
    """The stocks of a long table, or one study as a list of one.

    long: it is a table, whatever its suffix. further: columns of it that the caller reads.
    """
    stated, label = _overlay(settings)
    if not isinstance(source, Study | pd.DataFrame | str | os.PathLike):
        raise InputError(f"give a study or a table of stocks, not {type(source).__name__}")
    if not isinstance(source, Study) and (
        isinstance(source, pd.DataFrame) or long or _names_a_table(Path(source))
    ):
        stocks = _of_table(source, stated, label, priors, further)
    elif priors is not None:
        raise InputError("a table of priors goes with a table of stocks: a study has its own [priors]")
    else:
        one = source if isinstance(source, Study) and not stated else load(source, settings=stated)
        stocks = StockList(
            one.name,
            [one.name],
            lambda _: one,
            stated,
            one.simulated,
            (),
            holding_of(one, True),
            variants=len(one.spec.variants),
        )
    if not chosen:
        return stocks
    names = [chosen] if isinstance(chosen, str) else sorted(set(map(str, chosen)))
    refuse(unknown("stock", name, stocks.names) for name in names if name not in stocks.names)
    return stocks._replace(names=names, unchosen=sorted({*stocks.names} - {*names}))


def _names_a_table(path: Path) -> bool:
    return path.suffix.lower() in TABLE_SUFFIXES and ".toml" not in path.name.lower() and not path.is_dir()


def fault_of(error: Exception) -> str:
    """Why a stock was left out, on one line."""
    return "; ".join(error.problems) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


class StockJob(NamedTuple):
    """One piece of work. recipe: equal for work that gives the same result; empty if that cannot be told.

    work: a function of the progress. again: whether to do it even if its result was kept.
    """

    key: Any
    label: str
    work: Any
    recipe: str
    again: bool = False


def _attempt(work: Callable[[Progress], Any], tell: Progress) -> Any:
    """Its result, or its fault as text."""
    try:
        return work(tell)
    except STOCK_FAULTS as error:
        return fault_of(error)


def already_finished(
    stocks: StockList, jobs: Callable[[list[str]], Iterable[StockJob]], folder: StockFolder | None
) -> list[tuple[StockJob, Any]]:
    """The folder's results for the stocks that were not chosen, which must all still be valid."""
    if folder is None:
        return []
    found, lost = [], []
    for name in sorted({*stocks.unchosen} & {*folder.earlier}):
        own = [(job, None if job.again else folder.finished(job.recipe)) for job in jobs([name])]
        if own and all(result is not None for _, result in own):
            found += own
        else:
            lost.append(name)
    folder.allow_dropping(lost)
    return found


def each_stock(
    jobs: Iterable[StockJob],
    total: int,
    folder: StockFolder | None,
    fresh: bool,
    tell: Progress,
    client: Client | None,
    plain: Callable[[StockJob, Any], Any] = lambda _, result: result,
) -> list[tuple[StockJob, Any]]:
    """Each job, without its work, with its result or else its fault as text, in any order.

    A result is kept in the folder as soon as it comes, as the data that `plain` makes of it.
    """
    results: list[tuple[StockJob, Any]] = []

    def unfinished() -> Iterator[StockJob]:
        for job in jobs:
            reused = (
                folder.finished(job.recipe) if folder and job.recipe and not (fresh or job.again) else None
            )
            if reused is None:
                yield job
            else:
                results.append((job._replace(work=None), reused))

    def count(latest: str) -> None:
        tell(f"{len(results)} of {total} done{latest}", len(results), total)

    def finish(job: StockJob, result: Any) -> None:
        if not isinstance(result, str):
            result = plain(job, result)
            if folder and job.recipe:
                folder.keep(job.recipe, result)
        results.append((job._replace(work=None), result))

    if total == 1 and client is None:
        # The only job shows its own stages.
        for job in unfinished():
            finish(job, _attempt(job.work, tell))
        return results
    count("")
    tasks = ((job, partial(_attempt, job.work)) for job in unfinished())
    with contextlib.closing(as_finished(tasks, client)) as done:
        for job, result in done:
            finish(job, result)
            count(f"; the last was {job.label}")
    return results
