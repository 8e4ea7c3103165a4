"""Decide which columns give the time and the labels."""

from collections.abc import Callable
from dataclasses import dataclass, field
from operator import itemgetter

import numpy as np
import pandas as pd

from bayes_mice._util.errors import unknown
from bayes_mice._util.wording import listed, quoted

from .grid import Cell, Log, as_text
from .header import Body
from .names import name_key
from .numbers import is_missing, is_number
from .table import LABELS, RUN_LABELS, SNAPSHOTS, TIME_ROLES, TableOptions
from .times import is_serial, is_time, period_named, period_number
from .vocabulary import fold, kind_named, role_named, split_brackets, tokens

_SEASONS = ("season", "saison", "period", "periode", "q")
_SAMPLE = 5000
_OWN_ROLES = {"catch": ("landings", "discards", "fate"), "price": ("revenue", "catch")}


@dataclass
class Columns:
    """The columns of a body. `roles` maps a role to a position; `free` are the positions with none yet."""

    body: Body
    roles: dict[str, int] = field(default_factory=dict)
    free: list[int] = field(default_factory=list)
    summed: list[int] = field(default_factory=list)
    """Those that the option `sum` names."""
    _distinct: dict[int, tuple[np.ndarray, list[Cell]]] = field(default_factory=dict)

    @classmethod
    def of(cls, body: Body) -> "Columns":
        """With every column still free."""
        return cls(body, free=list(range(len(body.headers))))

    def title(self, place: int) -> str:
        return " ".join(self.body.headers[place])

    def distinct(self, place: int) -> tuple[np.ndarray, list[Cell]]:
        """A column's different cells, and before them the position of each row's among those."""
        if place not in self._distinct:
            try:
                cells = list(map(itemgetter(place), map(itemgetter(1), self.body.rows)))
            except IndexError:
                cells = [row.at(place) for row in self.body.rows]
            codes, found = pd.factorize(np.array(cells, dtype=object))
            self._distinct[place] = codes, found.tolist()
        return self._distinct[place]

    def spelt_alike(self, place: int) -> tuple[np.ndarray, list[Cell]]:
        """As `distinct`, with one cell for all that differ only in case and spacing."""
        codes, cells = self.distinct(place)
        alike = pd.factorize(np.array([name_key(as_text(cell)) for cell in cells], dtype=object))[0]
        return alike[codes], [cells[at] for at in np.unique(alike, return_index=True)[1]]

    def each(self, place: int, meaning: Callable[[Cell], object], kind: type = object) -> np.ndarray:
        """Something of each row's cell, worked out once for each different one."""
        codes, cells = self.distinct(place)
        return np.array([meaning(cell) for cell in cells], dtype=kind)[codes]

    def filled(self, place: int) -> list[Cell]:
        """The cells that hold something; of a long column, an even sample of them."""
        rows = self.body.rows[:: len(self.body.rows) // _SAMPLE + 1]
        cells = [cell for row in rows if not is_missing(cell := row.at(place))]
        return cells or [cell for cell in self.distinct(place)[1] if not is_missing(cell)]

    def mostly(self, place: int, test: Callable[[Cell], bool]) -> bool:
        cells = self.filled(place)
        cells = cells[:: len(cells) // 200 + 1]
        return bool(cells) and sum(map(test, cells)) >= len(cells) / 2

    def counts_rows(self, place: int) -> bool:
        """A first column that runs 1, 2, 3 or 0, 1, 2, whatever its header."""
        cells = [as_text(cell) for row in self.body.rows[:_SAMPLE] if not is_missing(cell := row.at(place))]
        runs = ([str(first + count) for count in range(len(cells))] for first in (0, 1))
        return place == 0 and len(cells) > 1 and cells in runs

    def take(self, role: str, place: int) -> None:
        self.roles[role] = place
        self.free.remove(place)

    def find(self, header: str, log: Log) -> int:
        """The free column that an option names."""
        for key in (str.strip, fold, lambda text: fold(split_brackets(text)[0])):
            for place in self.free:
                if key(self.title(place)) == key(header):
                    return place
        titles = [self.title(place) for place in self.free]
        raise log.refusal(unknown("column", header, filter(None, titles)), self.body.header_row)


def assign_roles(body: Body, options: TableOptions, log: Log) -> Columns:
    """Give out the roles of time, labels and unit, and those that the options name."""
    columns = Columns.of(body)
    for header in options.ignore:
        title = columns.title(columns.find(header, log))
        columns.free = [place for place in columns.free if columns.title(place) != title]
    for role, header in options.columns.items():
        role = "value" if role == log.kind else _label_for(role, log.kind)
        usual = (*TIME_ROLES, *LABELS[log.kind], "value", "cv", "se", "unit", "symbol")
        if role not in (*usual, *_OWN_ROLES.get(log.kind, ())):
            raise log.refusal(f"a {log.kind} table has no {role} column; take it out of the `columns` option")
        columns.take(role, columns.find(header, log))
    for header in (header for header in options.sum if header.casefold() not in ("rows", "columns")):
        columns.summed.append(columns.find(header, log))
        columns.free.remove(columns.summed[-1])
    columns.free = [place for place in columns.free if columns.title(place) or columns.filled(place)]

    named: dict[str, list[int]] = {}
    for place in columns.free:
        named.setdefault(role_named(columns.title(place)) or "", []).append(place)
    _assign_time(columns, named, log)
    for role in ("species", "series", "fleet", *RUN_LABELS, "unit", "fate"):
        label = _label_for(role, log.kind)
        places = [place for place in named.get(role, ()) if place in columns.free]
        if role == "series":  # a column of numbers headed "survey" is the index itself
            places = [place for place in places if not _holds_amounts(columns, place)]
        if role == "unit":  # and one headed "unit" is a code
            places = [place for place in places if not columns.mostly(place, is_number)]
        for place in [place for place in places if columns.distinct(place)[1] == [""]]:
            log.note(f"column {quoted(columns.title(place))} is empty")
            places.remove(place)
            columns.free.remove(place)
        if (
            places
            and label in (*LABELS[log.kind], "unit", *_OWN_ROLES.get(log.kind, ()))
            and label not in columns.roles
        ):
            columns.take(
                label,
                min(places, key=lambda at: (fold(columns.title(at)) != role, columns.mostly(at, is_number))),
            )
    return columns


def _holds_amounts(columns: Columns, place: int) -> bool:
    others = [other for other in columns.free if other != place and kind_named(columns.title(other))]
    cells = columns.filled(place)
    codes = all(as_text(cell).isdecimal() for cell in cells) and len(set(cells)) <= (len(cells) + 1) / 2
    exact = fold(columns.title(place)) == "series"
    return columns.mostly(place, is_number) and not (others and (codes or exact))


def _label_for(role: str, kind: str) -> str:
    return "series" if (role, kind) == ("fleet", "index") else role


def _assign_time(columns: Columns, named: dict[str, list[int]], log: Log) -> None:
    def dated(cell: Cell) -> bool:
        return is_time(cell) or is_serial(cell)

    roles = columns.roles
    if not {"time", "year"} & set(roles):
        times = [place for place in named.get("time", ()) if columns.mostly(place, dated)]
        # In English, "data" is no date.
        named = {
            role: found
            for role, found in named.items()
            if times or role != "time" or fold(columns.title(found[0])) != "data"
        }
        years = named.get("year", [])
        if times and years and len({*columns.filled(times[0])}) < len({*columns.filled(years[0])}):
            times = []  # such as the date of the export
        if (
            len(years) > 1
            and not times
            and log.kind not in SNAPSHOTS
            and columns.filled(years[0]) != columns.filled(years[1])
        ):
            raise log.refusal(
                "two columns give the year; keep one table in a file or sheet", columns.body.header_row
            )
        if times or years or "time" in named:
            columns.take("time" if times or not years else "year", (times or years or named["time"])[0])
        else:
            _guess_time(columns, dated, log)
    for role in ("quarter", "month", "day"):
        places = [place for place in named.get(role, ()) if place in columns.free]
        if places and role not in roles:
            columns.take(role, places[0])
    for place in [place for place in columns.free if fold(columns.title(place)) in _SEASONS]:
        cells = set(columns.filled(place))
        quarters = {period_number(cell, "quarter") for cell in cells}
        # Seasons 1 and 2 could be halves of the year.
        if (
            cells
            and not {"quarter", "month"} & set(roles)
            and None not in quarters
            and (4 in quarters or not any(map(is_number, cells)))
        ):
            log.note(f"column {quoted(columns.title(place))} is read as the quarter")
            columns.take("quarter", place)


def _guess_time(columns: Columns, dated: Callable[[Cell], bool], log: Log) -> None:
    """No header names the time, so take the first column that is full of times."""
    for place in columns.free:
        title = columns.title(place)
        hinted = any(role_named(word) in ("time", "year") for word in tokens(title))
        if kind_named(title) or (period_named(title) and columns.mostly(place, is_number)):
            continue
        if columns.mostly(place, dated if hinted else is_time):
            if not hinted and any(
                columns.title(left) and columns.mostly(left, is_number)
                for left in columns.free
                if left < place and place > 1
            ):
                break
            log.note(f"{f'column {quoted(title)}' if title else 'the unnamed column'} is read as the time")
            columns.take("time", place)
            return
    timed = [columns.title(at) for at in columns.free if columns.title(at) and columns.mostly(at, dated)]
    raise log.refusal(
        f"no column gives the time (found {listed(quoted(columns.title(place)) for place in columns.free)}); "
        "head one `year` or `date`"
        + "".join(
            log.offer(f"If {quoted(title)} is the time", columns={"time": title}) for title in timed[:2]
        ),
        columns.body.header_row,
    )
