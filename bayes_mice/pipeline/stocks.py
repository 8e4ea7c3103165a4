"""What jobs over many stocks share: a study for each stock, and work that resumes stock by stock."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, TypeAlias, cast

import pandas as pd

from bayes_mice.errors import InputError, refuse, unknown
from bayes_mice.findings import Finding
from bayes_mice.progress import Progress
from bayes_mice.runtime import Result
from bayes_mice.storage.saving import Place
from bayes_mice.storage.stock_folder import StockFolder
from bayes_mice.study.loading import load
from bayes_mice.study.parsing import read_settings, validate
from bayes_mice.study.study import Study
from bayes_mice.study.table_files import is_simulated
from bayes_mice.tables import TableOptions
from bayes_mice.tables.folder import TABLE_SUFFIXES
from bayes_mice.tables.stocks import read_stocks

StockSource: TypeAlias = Study | pd.DataFrame | Place
Overlay: TypeAlias = Mapping[str, object] | Place | None

STOCK_FAULTS = (ValueError, ArithmeticError, RuntimeError)
"""What one stock's numbers can cause. A full disk or an interruption stops them all."""


class StockList(NamedTuple):
    """Stocks by name. `study` loads one, or raises its faults. `settings` are laid over each."""

    name: str
    names: list[str]
    study: Callable[[str], Study]
    settings: dict[str, object]
    simulated: bool
    findings: tuple[Finding, ...]


def _overlay(settings: Overlay) -> tuple[dict[str, object], str]:
    if settings is None or isinstance(settings, Mapping):
        return dict(settings or {}), "settings"
    if not isinstance(settings, str | os.PathLike):
        raise InputError(f"settings: give a dict or the path of a TOML file, not {type(settings).__name__}")
    return read_settings(Path(settings)), Path(settings).name


def _of_table(source: Path | pd.DataFrame, settings: dict[str, object], label: str) -> StockList:
    spec = validate(settings, label)
    options = {kind: getattr(spec.tables, kind) or TableOptions() for kind in ("catch", "index")}
    table = read_stocks(source, options["catch"])
    simulated = spec.simulated or (isinstance(source, Path) and is_simulated(source))

    def study(stock: str) -> Study:
        own = {**settings, "name": stock, "simulated": simulated, "tables": None}
        return load(settings=own, tables=table.tables(stock, options))

    name = source.stem if isinstance(source, Path) else "stocks"
    return StockList(name, list(table.grids), study, settings, simulated, table.findings)


def list_stocks(source: StockSource, settings: Overlay, chosen: Sequence[str] | None) -> StockList:
    """The stocks of a long table, or one study as a list of one."""
    stated, label = _overlay(settings)
    if isinstance(source, pd.DataFrame):
        stocks = _of_table(source, stated, label)
    elif not isinstance(source, Study | str | os.PathLike):
        raise InputError(f"give a study or a table of stocks, not {type(source).__name__}")
    elif not isinstance(source, Study) and _names_a_table(Path(source)):
        stocks = _of_table(Path(source), stated, label)
    else:
        one = source if isinstance(source, Study) and not stated else load(source, settings=stated)
        stocks = StockList(one.name, [one.name], lambda _: one, stated, one.simulated, ())
    if not chosen:
        return stocks
    names = [chosen] if isinstance(chosen, str) else sorted(set(map(str, chosen)))
    refuse(unknown("stock", name, stocks.names) for name in names if name not in stocks.names)
    return stocks._replace(names=names)


def _names_a_table(path: Path) -> bool:
    return path.suffix.lower() in TABLE_SUFFIXES and ".toml" not in path.name.lower() and not path.is_dir()


def fault_of(error: Exception) -> str:
    """Why a stock was left out, on one line."""
    return "; ".join(error.problems) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


def counting(label: str, done: int, total: int, progress: Progress) -> Progress:
    """One stage for each of many pieces of work; but the stages of its own, for the only one."""
    if total == 1:
        return progress
    return lambda *_: progress(f"{label} ({done + 1} of {total})", done, total)


def resumed(work: Callable[[], Result], recipe: str, folder: StockFolder | None, fresh: bool) -> Result:
    """What the folder keeps under `recipe`; or the plain data that `work` gives, which it then keeps."""
    if folder and recipe and not fresh and (kept := folder.finished(recipe)) is not None:
        return cast(Result, kept)
    result = work()
    if folder and recipe:
        folder.keep(recipe, result)
    return result
