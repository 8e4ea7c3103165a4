"""The diet table: a row for each predator and prey, or an Ecopath matrix with a column for each predator."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_mice._util.wording import quoted

from .grid import Cell, Grid, Log, Row, as_text
from .names import name_key
from .numbers import Numbers, is_missing, is_number
from .table import Table, TableOptions, unescape
from .vocabulary import DIET_WORDS, fold, is_total, role_named, split_brackets

# Published shares are rounded, and may add up to a little more than 1.
_LARGEST_SUM = 1.02


class _Entry(NamedTuple):
    """ecopath: whether it comes from a matrix, which lists more groups than a study has."""

    row: int
    time: Cell
    predator: str
    prey: str
    share: Cell
    ecopath: bool


def _role(title: str, options: TableOptions) -> str | None:
    word = fold(split_brackets(title)[0])
    stated = [role for role, header in options.columns.items() if fold(header) == fold(title)]
    role = next(iter([*stated, *(role for role, words in DIET_WORDS.items() if word in words)]), None)
    return "time" if (role or role_named(title)) in ("time", "year") else role


def _name(cell: Cell) -> str:
    return unescape(as_text(cell))


def _listed(header: Row, rows: Sequence[Row], roles: list[str | None], log: Log) -> Iterator[_Entry]:
    if "share" not in roles:
        raise log.refusal("head the column of each prey's part of the whole diet `share`", header.number)
    percent = "%" * ("%" in as_text(header.at(roles.index("share"))))
    for row in rows:
        cell = {role: row.at(at) for at, role in enumerate(roles)}
        share = as_text(cell["share"]).rstrip("%") + "%" if percent and cell["share"] else cell["share"]
        names = _name(cell["predator"]), _name(cell["prey"])
        if not all(names) or is_missing(share):
            log.problem("an empty cell", row.number, "give the predator, the prey and the share")
        else:
            yield _Entry(row.number, cell.get("time", ""), *names, share, cell.get("ecopath") in (1, "1"))


def _in_matrix(header: Row, rows: Sequence[Row], roles: list[str | None], log: Log) -> Iterator[_Entry]:
    """Ecopath numbers its groups, and heads each column with that number alone."""
    named = next((at for at in (0, 1) if rows and not any(is_number(row.at(at)) for row in rows)), None)
    if named is None or not any(is_number(cell) for row in rows for cell in row.cells[named + 1 :]):
        raise log.refusal(
            "give the columns predator, prey and share; or a matrix with a row for each prey and a column "
            "for each predator"
        )
    rows = [row for row in rows if not (is_total(name := _name(row.at(named))) or "sum" in fold(name)[-3:])]
    numbered = {
        as_text(row.at(0)) if named else str(at): _name(row.at(named)) for at, row in enumerate(rows, 1)
    }
    for place, title in enumerate(map(_name, header.cells)):
        for row in rows if place > named and title and not is_total(title) else ():
            pair = numbered.get(title, title), _name(row.at(named))
            predator, prey = pair[::-1] if roles[named] == "predator" else pair
            yield _Entry(row.number, "", predator, prey, row.at(place), True)


def read_diet_table(grid: Grid, options: TableOptions, log: Log) -> Table:
    """Its frame has `time` (NaN if undated), `predator`, `prey`, the share as `diet`, and `ecopath`."""
    rows = [row for row in grid.rows if not as_text(row.at(0)).startswith("#")]
    rows = [
        row for row in rows if len(row.cells) - row.cells.count("") > 1 or (row is rows[0] and not row.at(0))
    ]
    if len(rows) < 2:
        raise log.refusal("it has no rows of data; fill them in, or leave this table out")
    roles = [_role(as_text(title), options) for title in rows[0].cells]
    entries = list(
        (_listed if {"predator", "prey"} <= {*roles} else _in_matrix)(rows[0], rows[1:], roles, log)
    )
    numbers = Numbers(options.missing, log)
    shares = [
        (one.row, one.share.rstrip("% ") if isinstance(one.share, str) else one.share) for one in entries
    ]
    numbers.choose_mark(shares, (), grid.separator, options.decimal)
    frame = pd.DataFrame(entries, columns=_Entry._fields).assign(
        time=[np.nan if one.time == "" else numbers.read(one.time, one.row, "time") for one in entries],
        diet=[
            numbers.read(cell, row, "share") / (100 if as_text(one.share).endswith("%") else 1)
            for one, (row, cell) in zip(entries, shares, strict=True)
        ],
    )
    keys = [frame["time"], frame["predator"].map(name_key), frame["prey"].map(name_key)]
    for one in frame[pd.concat(keys, axis=1).duplicated()].itertuples():
        log.problem("a repeat", one.row, f"{one.prey} is listed twice for {one.predator}; keep one")
    for _, own in frame.groupby(keys[:2], dropna=False):
        if (summed := own["diet"].sum()) > _LARGEST_SUM or own["diet"].max() > 1:
            mend = "write 0.4 or 40%, and not 40" if own["diet"].max() > 1 else "correct them"
            mend += ". In a matrix, each predator has a column" * bool(own["ecopath"].any())
            text = f"the shares of {quoted(own['predator'].iloc[0])} add up to {summed:.4g}, which is above 1"
            log.problem("shares above 1", own["row"][own["diet"].idxmax()], f"{text}: {mend}")
    log.raise_problems()
    frame = (
        frame[["time", "predator", "prey", "diet", "ecopath"]]
        .fillna({"diet": 0.0})
        .astype({"ecopath": float})
    )
    return Table(log.kind, frame.sort_values(["time", "predator", "prey"], ignore_index=True), log.source)
