"""Tables that name each measure in a row, or in a row of their header, rewritten with a column for each."""

from dataclasses import replace

from bayes_mice.tables.columns import Columns
from bayes_mice.tables.dates import is_time
from bayes_mice.tables.grid import NO_ROW, Cell, Grid, Row, as_text
from bayes_mice.tables.header import SEARCHED_ROWS, Body
from bayes_mice.tables.headings import read_heading
from bayes_mice.tables.log import Log
from bayes_mice.tables.numbers import is_missing, is_number
from bayes_mice.tables.table import RECORD_KINDS, TableOptions
from bayes_mice.tables.units import is_money
from bayes_mice.tables.vocabulary import account_item, fold, has_word, role_named
from bayes_mice.wording import quoted

_MOST_MEASURES = 300


def _measure(cell: Cell) -> str | None:
    """The kind of table, the item of the accounts or such that a cell names."""
    if not isinstance(cell, str) or is_number(cell) or len(cell) < 2:
        return None
    if item := account_item(cell) or (
        "revenue" if is_money(cell) else has_word(cell, "discards") and "discards"
    ):
        return item
    headings = {kind: read_heading(0, (cell,), None, kind) for kind in RECORD_KINDS}
    kind = max(headings, key=lambda kind: headings[kind].strength * (headings[kind].measure == "value"))
    named = headings[kind].strength > 1 and not headings[kind].names
    return kind if named else {"cv": "cv", "se": "se"}.get(headings[kind].measure)


def measure_column(columns: Columns) -> int | None:
    """The column whose cells name the most measures: two, or one under a header such as `variable`."""
    found = {}
    for place in columns.free:
        title, cells = columns.title(place), {*columns.filled(place)}
        role = role_named(title)
        if role in (None, "series", "time", "year") and len(cells) <= _MOST_MEASURES:
            named = {*filter(None, map(_measure, cells))}
            if len(named) + has_word(title, "variables") > 1 and (role != "series" or "catch" in named):
                found[place] = len(named), has_word(title, "variables"), len(cells)
    return max(found, key=found.__getitem__, default=None)


def with_measures_as_columns(body: Body, options: TableOptions, log: Log) -> Body:
    """Rows that differ only in their measure become one. A cell that no row gave is `NO_ROW`."""
    columns = Columns.of(body)
    amounts = [
        at for at in columns.free if columns.mostly(at, is_number) and not role_named(columns.title(at))
    ]
    if not amounts or (named := measure_column(columns)) is None:
        return body
    if fold(columns.title(named)) in map(fold, (*options.columns.values(), *options.ignore, *options.sum)):
        return body
    value = max(
        amounts, key=lambda at: (has_word(columns.title(at), "values"), bool(_measure(columns.title(at))), at)
    )
    codes, measures = columns.spelt_alike(named)
    units = [body.units[value] or read_heading(0, body.headers[value], None, log.kind).unit] * len(measures)
    keys = []
    for at in (at for at in columns.free if at not in (named, value)):
        role, (own, cells) = role_named(columns.title(at)), columns.spelt_alike(at)
        pairs = {*zip(codes.tolist(), own.tolist(), strict=True)}
        # A column that follows the measure, as its code or its unit does, tells no rows apart.
        if len(pairs) > len(measures) or at in amounts or (role != "unit" and (role or len(cells) == 1)):
            keys.append(at)
        elif role == "unit":
            units = [None if is_missing(cells[unit]) else as_text(cells[unit]) for _, unit in sorted(pairs)]
    joined: dict[tuple[Cell, ...], list[Row]] = {}
    origins = {}
    for row, code in zip(body.rows, codes.tolist(), strict=True):
        key, place = tuple(map(row.at, keys)), len(keys) + code
        if measures[code] == "" and is_number(row.at(value)) and any(map(is_time, key)):
            log.problem("no measure", row.number, f"{quoted(columns.title(named))} is empty; fill it in")
        rows = joined.setdefault(key, [])
        if not rows or rows[-1].cells[place] is not NO_ROW:
            rows.append(Row(row.number, [*key, *[NO_ROW] * len(measures)]))
        rows[-1].cells[place], origins[rows[-1].number, place] = row.at(value), row.number
    log.note(f"{quoted(columns.title(named))} says what each row measures")
    return replace(
        body,
        headers=[*(body.headers[at] for at in keys), *((as_text(name),) for name in measures)],
        units=[*(body.units[at] for at in keys), *units],
        rows=sorted((row for rows in joined.values() for row in rows), key=lambda row: row.number),
        origins=origins,
    )


def with_header_rows_as_columns(grid: Grid) -> Grid:
    """Where rows above the data describe each column, and one names its measure: a row for each value."""
    top = grid.rows[:SEARCHED_ROWS]
    start = next((at for at, row in enumerate(top) if row.cells[0] == "" or is_time(row.cells[0])), 0)
    above, data = [row for row in top[:start] if any(row.cells[1:])], grid.rows[start:]
    measures = [row for row in above if has_word(as_text(row.cells[0]), "variables")]
    if len(above) < 2 or not any(_measure(cell) for row in measures for cell in row.cells[1:]):
        return grid
    time = int(data[0].cells[0] == "")
    header = Row(above[0].number, ["time", "value", *(row.cells[0] for row in above)])
    rows = [
        Row(row.number, [row.at(time), cell, *(own.at(at) for own in above)])
        for row in data
        for at, cell in enumerate(row.cells)
        if at > time and cell != ""
    ]
    return replace(grid, rows=[header, *rows])
