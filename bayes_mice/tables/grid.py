"""Cells as a source holds them, and the log of the guesses and problems met in reading them."""

import datetime
import decimal
import json
import numbers
import re
import shlex
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeAlias

import pandas as pd

from bayes_mice._util.errors import InputError
from bayes_mice._util.findings import Finding, finding

from .table import MAX_CELLS, MAX_COLUMNS, MAX_ROWS, TableOptions

OptionKeys: TypeAlias = dict[str, Any]
_MOST_OF_ONE_CAUSE, _MOST_TRIALS = 10, 25
_NO_FLAG = {"file", "money", "se_file", "se_sheet"}
_SUM_IT = "sum it to the time step, or delete what is not needed"


@dataclass
class Log:
    """`source` starts every message; `kind` names the table in the study file.

    trial: reads the file again with further options, and gives all that it took to succeed, or else None.
    doubt, money: as in `Table`. key: the table's section, if that is not the one of its kind.
    """

    source: str
    kind: str
    trial: Callable[[OptionKeys], OptionKeys | None] = lambda keys: None
    doubt: str | None = None
    money: Literal["unclear"] | None = None
    key: str = ""
    findings: list[Finding] = field(default_factory=list)
    faulty_rows: set[int] = field(default_factory=set)
    _problems: list[str] = field(default_factory=list)
    _causes: Counter[str] = field(default_factory=Counter)

    @property
    def table(self) -> str:
        """What `setting` takes."""
        return self.key or self.kind

    def note(self, text: str, code: str = "guess") -> None:
        self.findings.append(finding(code, f"{self.source}: {text}", self.source))

    def problem(self, cause: str, row: int, text: str) -> None:
        """Record a fault of one row. Past the first few, faults with the same `cause` are only counted."""
        self.faulty_rows.add(row)
        self._causes[cause] += 1
        if self._causes[cause] <= _MOST_OF_ONE_CAUSE:
            self._problems.append(f"{self.source}, row {row}: {text}")

    def refusal(self, text: str | None = None, row: int | None = None) -> InputError:
        """The error that holds every problem so far, and `text`."""
        problems = self._problems + [
            f"{self.source}: {count - _MOST_OF_ONE_CAUSE:,} more with {cause}"
            for cause, count in self._causes.items()
            if count > _MOST_OF_ONE_CAUSE
        ]
        if text:
            problems.append(f"{self.source}{'' if row is None else f', row {row}'}: {text}")
        return InputError(*dict.fromkeys(problems))

    def limit(self, size: float, most: float, what: str, mend: str = _SUM_IT) -> None:
        """Refuse a table that has more of something than the limit."""
        if size > most:
            raise self.refusal(f"it has {size:,.0f} {what}, and the limit is {most:,.0f} {what}; {mend}")

    def raise_problems(self) -> None:
        if self._problems:
            raise self.refusal()

    def offer(self, purpose: str, **keys: object) -> str:
        """A further sentence for a refusal, if the file can be read with these options; or else nothing."""
        working = self.trial(keys)
        return f". {purpose}, set {setting(self.table, **working)}" if working else ""


def trying_log(
    read: Callable[[TableOptions, Log], object], options: TableOptions, source: str, kind: str, key: str = ""
) -> Log:
    """A log that tries each offer with `read`. Where one leads to a refusal, its first offer is added."""
    stated, outcomes = options.model_dump(), dict[str, OptionKeys | None]()

    def trial(keys: OptionKeys, earlier: OptionKeys) -> OptionKeys | None:
        whole = earlier | {name: _added((stated | earlier)[name], value) for name, value in keys.items()}
        if (label := json.dumps(whole)) not in outcomes and len(outcomes) < _MOST_TRIALS:
            outcomes[label], offered = None, list[OptionKeys]()
            with suppress(InputError):
                read(TableOptions.model_validate(stated | whole), log := Log(source, kind, offered.append))
                outcomes[label] = None if log.doubt or log.faulty_rows else whole
            if offered and not outcomes[label]:
                outcomes[label] = trial(offered[0], whole)
        return outcomes.get(label)

    return Log(source, kind, lambda keys: trial(keys, {}), key=key)


def _added(before: Any, value: object) -> object:
    if isinstance(value, list):
        return [*dict.fromkeys(before + value)]
    return before | value if isinstance(value, dict) else value


def setting(kind: str, **keys: object) -> str:
    """How to set options of a table, in the study file and with the flags of `bayes-mice read`.

    kind: or the dotted key of a table that has its section elsewhere.
    """
    section = kind if "." in kind else f"tables.{kind}"
    stated = " and ".join(f"`{name} = {_toml(value)}`" for name, value in keys.items())
    flags = "" if keys.keys() & _NO_FLAG else f" (or `{' '.join(map(_flags, keys, keys.values()))}`)"
    return f"{stated} under `[{section}]` in the study file{flags}"


def _toml(value: object) -> str:
    if not isinstance(value, dict):
        return json.dumps(value, ensure_ascii=False)
    keys = (key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _toml(key) for key in value)
    pairs = (f"{key} = {_toml(one)}" for key, one in zip(keys, value.values(), strict=True))
    return f"{{ {', '.join(pairs)} }}"


def _flags(name: str, value: object) -> str:
    if name == "dayfirst":
        return "--dayfirst" if value else "--monthfirst"
    if isinstance(value, dict):
        value = [
            f"{key}={one}" for key, own in value.items() for one in ([own] if isinstance(own, str) else own)
        ]
    words = map(str, value if isinstance(value, list) else [value])
    flag = "--column" if name == "columns" else f"--{name}"
    return " ".join(f"{flag}{'=' if word.startswith('-') else ' '}{shlex.quote(word)}" for word in words)


Cell = str | float
"""A float is a number that was stored as one. Text is stripped; dates are ISO text; empty is ""."""
NO_RESULT = "#FORMULA"
"""Stands for a formula whose result was never saved."""
NO_ROW = "#n/A"
"""Stands for a measure that no row gave, in a table that had a row for each."""


class Row(NamedTuple):
    number: int
    cells: list[Cell]

    def at(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Grid:
    """The rows that hold something. `separator` is None for a sheet or a DataFrame."""

    rows: list[Row]
    separator: str | None = None
    in_memory: bool = False


class Sheet(NamedTuple):
    """Every row of a sheet. merged: the first row, the last row and the column of each merged stack."""

    rows: list[list[Cell]]
    merged: list[tuple[int, int, int]]


def as_percentage(value: float) -> str:
    """A stored 0.2 that is shown as 20%."""
    return f"{100 * value:.12g}%"


def to_cell(value: object) -> Cell:
    """A stored value of any type as a cell."""
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, bool):
        return str(value)
    if pd.isna(value) is True:
        return ""
    if isinstance(value, numbers.Real | decimal.Decimal):
        try:
            return float(value)
        except OverflowError:
            return float("inf")
    if isinstance(value, datetime.date):
        return f"{value.year:04}-{value.month:02}-{value.day:02}"
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()


def as_text(cell: Cell) -> str:
    """A cell as a person would type it."""
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")


def filled_rows(rows: Iterable[tuple[int, list[Cell]]]) -> list[Row]:
    """Numbered rows, without the empty ones."""
    return [Row(number, cells) for number, cells in rows if cells.count("") < len(cells)]


def check_shape(rows: int, columns: int, log: Log, cells: int = MAX_CELLS) -> None:
    """Refuse a table that is past the limits."""
    log.limit(rows, MAX_ROWS, "rows")
    log.limit(columns, MAX_COLUMNS, "columns")
    log.limit(rows * columns, cells, "cells")
