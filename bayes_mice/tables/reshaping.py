"""Rows and columns rearranged into an ordinary table: by `where`, by measure, and from special layouts."""

from dataclasses import replace
from itertools import pairwise

from bayes_mice._util.errors import unknown
from bayes_mice._util.wording import counted, listed, quoted

from .columns import Columns
from .grid import NO_ROW, Cell, Grid, Log, Row, as_text, check_shape
from .header import SEARCHED_ROWS, Body, read_heading, times_across
from .layout import guess_label
from .names import name_key
from .numbers import is_missing, is_number, to_number
from .summing import dividers
from .table import LABELS, RECORD_KINDS, TableOptions
from .times import is_time
from .units import is_money
from .vocabulary import WORDS, account_item, fold, has_word, is_total, role_named


def _is_key(body: Body, place: int) -> bool:
    """Whether a column holds times or names, and not amounts."""
    if role_named(" ".join(body.headers[place])):
        return True
    cells = [cell for row in body.rows[:200] if (cell := row.at(place)) != ""]
    return bool(cells) and (not any(map(is_number, cells)) or (place == 0 and all(map(is_time, cells))))


def filled_down(body: Body, log: Log) -> Body:
    """A pivot table names each group on its first row alone, and so never twice in a row."""
    rows = body.rows
    for place in range(len(body.headers) - 2):
        if not (rows and _is_key(body, place) and _is_key(body, place + 1)):
            break
        cells = [row.at(place) for row in rows]
        if "" not in cells or cells[0] == "" or any(one == after != "" for one, after in pairwise(cells)):
            continue
        above: Cell = ""
        filled = []
        for row, cell in zip(rows, cells, strict=True):
            above = cell if cell != "" else above
            blank = cell == "" and len(row.cells) > place + 2 and not is_total(as_text(above))
            inner = blank and any(
                row.at(at) != ""
                for at in range(place + 1, len(row.cells))
                if at == place + 1 or _is_key(body, at)
            )
            filled.append(
                Row(row.number, [*row.cells[:place], above, *row.cells[place + 1 :]]) if inner else row
            )
        if filled != rows:
            log.note(f"blank cells under {quoted(' '.join(body.headers[place]))} repeat the one above them")
        rows = filled
    return replace(body, rows=rows)


def selected(body: Body, options: TableOptions, log: Log) -> Body:
    """The rows that hold, in each column of `where`, one of its values."""
    for header, wanted in options.where.items():
        columns = Columns.of(body)
        codes, cells = columns.distinct(columns.find(header, log))
        keys = [name_key(as_text(cell)) for cell in cells]
        for value in (value for value in wanted if name_key(value) not in keys):
            raise log.refusal(f"where.{header}: {unknown('value', value, sorted(map(as_text, cells)))}")
        chosen = {at for at, key in enumerate(keys) if key in map(name_key, wanted)}
        rows = [row for row, code in zip(body.rows, codes.tolist(), strict=True) if code in chosen]
        log.note(f"kept {len(rows):,} of {counted(len(body.rows), 'row')}, by {quoted(header)}")
        body = replace(body, rows=rows)
    return body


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


_SPICT_HEADERS = ("timestart", "timeend", "fleet", "obs")


def from_spict(body: Body, options: TableOptions, log: Log) -> Body:
    """SPiCT's file with the measure of each row. An index is timed at the middle of its interval."""
    folded = [fold(headers[-1]) for headers in body.headers]
    if not {*_SPICT_HEADERS} <= {*folded}:
        return body
    places, rows, lengths = [*map(folded.index, _SPICT_HEADERS)], [], dict[int, int]()
    for row in body.rows:
        start, end, fleet, value = (to_number(row.at(place), options.decimal or ".") for place in places)
        if start is None or end is None or not 0 <= end - start <= 1.001 or fleet not in range(1, 1000):
            rule = "time_start and time_end must be decimal years at most one apart, and fleet 1 to 999"
            log.problem("a faulty time or fleet", row.number, f"{rule}; correct them")
        elif value is None or value > 0:
            kind = "catch" if fleet == 1 else "effort" if fleet == 999 else "index"
            time, series = ((start + end) / 2, f"{fleet:g}") if kind == "index" else (start, "")
            rows.append(Row(row.number, [time, kind, series, row.at(places[3])]))
            if kind == log.kind != "index":
                lengths.setdefault(round((end - start) * 12), row.number)
    if len(lengths) > 1:
        raise log.refusal(
            f"the {log.kind} covers intervals of {listed(lengths)} months (rows {listed(lengths.values())}); "
            "sum it to one step throughout"
        )
    log.raise_problems()
    log.note("read as a SPiCT file, without stdevfac and values of zero or less")
    headers: list[tuple[str, ...]] = [("time",), ("measure",), ("series",), ("value",)]
    return replace(body, headers=headers, units=[None] * len(headers), rows=rows)


def from_times_across(body: Body, options: TableOptions, log: Log) -> tuple[Body, TableOptions]:
    """Where times head the columns: one row for each cell under them, and how to read those."""
    titles = [" ".join(headers) for headers in body.headers]
    if not (dated := times_across([headers[-1] for headers in body.headers])):
        return body, options
    across = [at for at in dated if titles[at] not in options.ignore]
    check_shape(len(body.rows) * len(across), 1, log)
    rows = [row for row in body.rows if not all(is_missing(row.at(at)) for at in across)]
    symbols = {at for at in across if fold("".join(titles[at + 1 : at + 2])) in WORDS["symbols"]}
    columns = Columns.of(replace(body, rows=rows))
    columns.free = [at for at in columns.free if at not in dated and at - 1 not in symbols]
    # A column of numbers on the right is a total. "Year" on the left heads the times, and not its column.
    kept = [at for at in columns.free if at < dated[0] or not columns.mostly(at, is_number)]
    names = {
        at: "name" if role_named(titles[at]) in ("time", "year") else titles[at] or "name" for at in kept
    }
    roles, measures = {"time": "time", "symbol": "symbol"}, measure_column(columns)
    if measures is None:
        roles["value"] = "value"
        labels, named = LABELS[log.kind], {*options.columns, *map(role_named, names.values())}
        taken = [
            *options.ignore,
            *options.sum,
            *(() if options.wide else map(titles.__getitem__, dividers(columns, log.kind))),
        ]
        for at in kept if labels and not named & {*labels} else ():
            if titles[at] not in taken and not (role_named(names[at]) or columns.mostly(at, is_number)):
                cells = [*dict.fromkeys(map(as_text, columns.filled(at)))]
                label = options.wide or guess_label(cells, [*labels])
                roles[label] = names[at]
                log.note(f"the rows {listed(map(quoted, cells))} are read as {label} names")
                break
    long = [
        Row(
            row.number,
            [body.headers[at][-1], row.at(at), row.at(at + 1) if at in symbols else "", *map(row.at, kept)],
        )
        for row in rows
        for at in across
    ]
    headers: list[tuple[str, ...]] = [(title,) for title in ("time", "value", "symbol", *names.values())]
    ignore = [title for title in options.ignore if fold(title) in map(fold, names.values())]
    keys = {"columns": options.columns | roles, "ignore": ignore, "wide": None}
    body = replace(body, headers=headers, units=[None] * len(headers), rows=long)
    return body, options.model_copy(update=keys)
