"""Cells as a file, a sheet or a DataFrame holds them, before any meaning is given to them."""

import datetime
import decimal
import numbers
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from bayes_mice.tables import limits
from bayes_mice.tables.log import Log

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


def check_shape(rows: int, columns: int, log: Log, cells: int = limits.MAX_CELLS) -> None:
    """Refuse a table that is past the limits."""
    log.limit(rows, limits.MAX_ROWS, "rows")
    log.limit(columns, limits.MAX_COLUMNS, "columns")
    log.limit(rows * columns, cells, "cells")
