"""Rewrite two special layouts as ordinary ones: SPiCT's file, and times that run across the page."""

from dataclasses import replace

from bayes_mice.tables.columns import Columns
from bayes_mice.tables.grid import Row, as_text, check_shape
from bayes_mice.tables.header import Body, times_across
from bayes_mice.tables.layout import guess_label
from bayes_mice.tables.log import Log
from bayes_mice.tables.measures import measure_column
from bayes_mice.tables.numbers import is_missing, is_number, to_number
from bayes_mice.tables.summing import dividers
from bayes_mice.tables.table import LABELS, TableOptions
from bayes_mice.tables.vocabulary import WORDS, fold, role_named
from bayes_mice.wording import listed, quoted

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
