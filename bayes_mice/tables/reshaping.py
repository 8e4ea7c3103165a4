"""Rewrite two special layouts as ordinary ones: SPiCT's file, and times that run across the page."""

from dataclasses import replace

from bayes_mice.tables.columns import Columns
from bayes_mice.tables.grid import Row, as_text
from bayes_mice.tables.header import Body
from bayes_mice.tables.layout import guess_label
from bayes_mice.tables.log import Log
from bayes_mice.tables.numbers import is_missing, is_number, to_number
from bayes_mice.tables.summing import dividers
from bayes_mice.tables.table import LABELS, TableOptions
from bayes_mice.tables.vocabulary import WORDS, fold, kind_named, role_named
from bayes_mice.wording import counted, listed, quoted

_SPICT_HEADERS = ("timestart", "timeend", "fleet", "obs")


def _folded(body: Body) -> list[str]:
    return [fold(headers[-1]) for headers in body.headers]


def is_spict(body: Body) -> bool:
    return set(_SPICT_HEADERS) <= set(_folded(body))


def _spict_kind(fleet: float | None) -> str | None:
    if fleet is None or fleet not in range(1, 1000):
        return None
    return {1.0: "catch", 999.0: "effort"}.get(fleet, "index")


def spict_kinds(body: Body) -> set[str]:
    """The kinds of table in a SPiCT file: fleet 1 is catch, 999 effort, and the others indices."""
    fleet = _folded(body).index("fleet")
    return {kind for row in body.rows if (kind := _spict_kind(to_number(row.at(fleet), ".")))}


def from_spict(body: Body, options: TableOptions, log: Log) -> Body:
    """The rows of one kind. An index is timed at the middle of its interval, as SPiCT does."""
    places, mark = [_folded(body).index(name) for name in _SPICT_HEADERS], options.decimal or "."
    rows, unused = [], 0
    lengths: dict[int, int] = {}
    for row in body.rows:
        start, end, fleet, value = (to_number(row.at(place), mark) for place in places)
        if start is None or end is None or not 0 <= end - start <= 1.001 or not _spict_kind(fleet):
            rule = "time_start and time_end must be decimal years at most one apart, and fleet 1 to 999"
            log.problem("a faulty time or fleet", row.number, f"{rule}; correct them")
        elif _spict_kind(fleet) != log.kind:
            continue
        elif value is not None and value <= 0:
            unused += 1
        elif log.kind == "index":
            rows.append(Row(row.number, [(start + end) / 2, row.at(places[3]), as_text(fleet or "")]))
        else:
            lengths.setdefault(round((end - start) * 12), row.number)
            rows.append(Row(row.number, [start, row.at(places[3])]))
    if len(lengths) > 1:
        raise log.refusal(
            f"the {log.kind} covers intervals of {listed(lengths)} months (rows {listed(lengths.values())}); "
            "sum it to one step throughout"
        )
    log.raise_problems()
    if not rows:
        raise log.refusal(
            f"this SPiCT file holds no {log.kind}; it has {listed(sorted(spict_kinds(body))) or 'no data'}"
        )
    log.note("read as a SPiCT file: fleet 1 is the catch, 999 the effort, and the others are index series")
    if unused:
        log.note(f"left out {counted(unused, 'value')} of zero or less, as SPiCT does")
    if "stdevfac" in _folded(body) and log.kind == "index":
        log.note("stdevfac is a relative weight, not a CV, and is not used")
    headers: list[tuple[str, ...]] = [(name,) for name in ("time", log.kind, "series")[: len(rows[0].cells)]]
    return Body(headers, [None] * len(headers), body.header_row, rows)


def from_times_across(columns: Columns, options: TableOptions, log: Log) -> tuple[Body, TableOptions]:
    """One row for each cell under a time, with its own row's number; and how to read them."""
    body, kind = columns.body, log.kind
    rows = [row for row in body.rows if not all(is_missing(row.at(place)) for place in columns.across)]
    columns = replace(columns, body=replace(body, rows=rows), _distinct={})
    kept = {place: role for role, place in columns.roles.items()}
    for place in columns.free:
        if role_named(columns.title(place)) in ("quarter", "month"):
            kept[place] = columns.title(place)
    others = [place for place in columns.free if place < columns.across[0] and place not in kept]
    parts = dividers(columns, kind)
    for place in [place for place in others if not columns.mostly(place, is_number)]:
        names = [as_text(cell) for cell in columns.filled(place)]
        free = [label for label in LABELS[kind] if label not in kept.values()]
        if any(map(kind_named, names)):  # a row for the catch, a row for the effort
            rows = [row for row in rows if kind_named(as_text(row.at(place))) == kind]
            others.remove(place)
        elif free and not set(kept.values()) & set(LABELS[kind]) and (options.wide or place not in parts):
            kept[place] = options.wide or guess_label(names, free)
            log.note(f"the rows {listed(map(quoted, dict.fromkeys(names)))} are read as {kept[place]} names")
    # The other columns on the left stay, since they may tell two rows apart.
    kept |= {place: columns.title(place) for place in (*others, *columns.summed) if place not in kept}
    symbols = [
        place
        for place in columns.free
        if place - 1 in columns.across and fold(columns.title(place)) in WORDS["symbols"]
    ]
    left_out = [
        columns.title(place) for place in columns.free if place not in {*kept, *columns.across, *symbols}
    ]
    if any(left_out):
        log.note(f"columns not read as values: {listed(map(quoted, filter(None, left_out)))}", "not-used")
    long = [
        Row(
            row.number,
            [
                body.headers[place][-1],
                row.at(place),
                *map(row.at, kept),
                row.at(place + 1) if place + 1 in symbols else "",
            ],
        )
        for row in rows
        for place in columns.across
    ]
    headers: list[tuple[str, ...]] = [("time",), (kind,), *((title,) for title in kept.values()), ("symbol",)]
    roles = {"time": "time", "value": kind, "symbol": "symbol"} | {
        role: role for role in columns.roles if role in kept.values()
    }
    options = options.model_copy(update={"columns": roles, "ignore": [], "wide": None})
    return Body(headers, [None] * len(headers), body.header_row, long), options
