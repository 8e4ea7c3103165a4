"""Which columns hold the values: one in a long table, several in a wide one."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayes_mice._util.wording import listed, quoted

from .columns import Columns
from .grid import Log, as_text, setting
from .header import ERRORS, Heading, read_heading
from .names import name_key
from .numbers import is_number, to_number
from .steps import calendar_years
from .table import LABEL_ROLES, LABELS, SNAPSHOTS, SUMMED, TableOptions
from .times import is_time
from .units import dimension, is_money, is_unit
from .vocabulary import (
    ALL,
    SUMMARIES,
    VAGUE_WORDS,
    WORDS,
    fold,
    has_word,
    is_known_name,
    is_total,
    kind_named,
    name_words,
    role_named,
    sounds_like_age,
    sounds_like_area,
    sounds_like_fleet,
    sounds_like_species,
    split_brackets,
)

_MOST_PARTS = 1000


def assign_landings(columns: Columns, numeric: list[Heading], log: Log) -> None:
    """Find the column of the catch; and that of the revenue, where a table has it in place of a price."""
    money = [one for one in numeric if is_money(one.title)]
    rest = [one for one in numeric if one not in money]
    as_catch = (read_heading(one.place, (one.title,), columns.body.units[one.place], "catch") for one in rest)
    catches = [one.place for one in as_catch if one.measure == "value" and one.strength]
    if "catch" not in columns.roles and len(catches) == 1:
        columns.take("catch", catches[0])
    priced = any(one.measure == "value" and one.strength for one in rest)
    if columns.roles.keys() & {"value", "revenue", "catch"} == {"catch"} and len(money) == 1 and not priced:
        columns.take("revenue", money[0].place)
    if "revenue" in columns.roles and "catch" not in columns.roles:
        raise log.refusal("a price from revenue needs both `revenue` and `catch` in the `columns` option")


def by_name(frame: pd.DataFrame, parts: list[int], columns: Columns) -> pd.DataFrame:
    """Each row's value, under its year, labels and parts as another table would write them too."""
    named = {label: frame[label].astype("category").map(name_key) for label in frame.filter(LABEL_ROLES)}
    for at in (at for at in parts if len(columns.distinct(at)[1]) <= _MOST_PARTS):
        names = columns.each(at, lambda cell: name_key(as_text(cell)))
        named[f"by {fold(columns.title(at))}"] = names[frame["at"]]
    return frame[["value"]].assign(year=calendar_years(frame["time"]), **named)


def landed(prices: pd.DataFrame, catch: pd.DataFrame | None) -> pd.Series | None:
    """The catch that each price was paid for, if the catch has the same parts. Both are `by_name`."""
    if catch is None or not set() < {*prices.filter(like="by ")} <= {*catch}:
        return None
    shared = [name for name in prices if name in catch and name != "value"]
    sums = catch.groupby(shared, observed=True)["value"].sum().rename("catch")
    return prices.join(sums, on=shared)["catch"]


_SAMPLE = 200
_CODE = re.compile(
    r"[A-Z]{1,3}(?:[-_.][A-Z\d]+|\d+)*|\d+|[A-Z][a-z]+ [a-z]{3,}(?:us|a|is|i|um)|[A-Z]\. ?[a-z]{4,}"
)
_DIMENSIONS = {"catch": "mass", "biomass": "mass", "effort": "effort", "price": "ratio"}


def _parts(headings: Sequence[Heading]) -> list[Heading]:
    return [
        heading for heading in headings if not is_total(heading.names[0]) and fold(heading.title) not in ALL
    ]


def division_of(headings: Sequence[Heading]) -> str | None:
    """`ages` or `areas`, where the columns are such parts of one stock."""
    names = [heading.names[-1] for heading in _parts(headings)]
    for word, sounds in (("ages", sounds_like_age), ("areas", sounds_like_area)):
        if len(names) > 1 and all(map(sounds, names)):
            return word
    return None


def share_adding_up(columns: Columns, headings: Sequence[Heading]) -> float:
    """The share of the rows in which one of the columns is the sum of the others."""
    cells = [[row.at(one.place) for one in headings] for row in columns.body.rows[:_SAMPLE]]
    amounts = np.array([[to_number(cell, ".") or to_number(cell, ",") or 0 for cell in row] for row in cells])
    halves = amounts.sum(axis=1, keepdims=True) / 2
    return float(np.isclose(amounts, halves, rtol=0.005).mean(axis=0).max())


def unproven(columns: Columns, headings: Sequence[Heading], kind: str) -> list[Heading]:
    """Those that no known name, code, numbered word, unit or total shows to be of this kind."""
    parts, titles = _parts(headings), {fold(one.title) for one in headings}
    if titles & WORDS["catch_symbols"] and titles <= WORDS["catch_symbols"] | WORDS["other_symbols"]:
        return parts
    stems = [name_words(one.names[-1])[:-1] for one in parts]

    def shown(heading: Heading, stem: tuple[str, ...]) -> bool:
        name, words = heading.names[-1], name_words(" ".join(heading.names))
        if kind in ("temperature", "oil"):
            return bool(WORDS["scenarios"].intersection(words)) or (kind != "oil" and heading.strength > 0)
        return bool(
            heading.strength
            or is_known_name(" ".join(heading.names))
            or dimension(heading.unit) == _DIMENSIONS.get(kind, "")
            or (_CODE.fullmatch(name) and not has_word(name, "dividers"))
            or (stem and stems.count(stem) > 1 and len(words[-1]) < 3)
        )

    lacking = [one for one, stem in zip(parts, stems, strict=True) if not shown(one, stem)]
    return [] if 1 < len(parts) < len(headings) and share_adding_up(columns, headings) > 0.5 else lacking


_MOST_OFFERED = 3


@dataclass
class ValueColumn:
    """A column of values, with the labels that its header gives them and the column of their errors."""

    heading: Heading
    labels: dict[str, str] = field(default_factory=dict)
    error: Heading | None = None
    part: int = 0
    """Tells apart the columns that are to be summed."""
    time: int | None = None
    """The column of its own dates, where it has one."""


def value_columns(columns: Columns, options: TableOptions, log: Log) -> list[ValueColumn]:
    """The columns of values. Those still in `columns.free` afterwards are left out of the table."""
    body, kind = columns.body, log.kind

    def heading(place: int) -> Heading:
        return read_heading(place, body.headers[place], body.units[place], kind)

    dates = [place for place in columns.free if kind in SNAPSHOTS and _holds_dates(columns, place)]
    counter = 0 if 0 in columns.free and len(columns.free) > 1 and columns.counts_rows(0) else None
    columns.free = [place for place in columns.free if place != counter]
    headings = [heading(place) for place in columns.free if columns.title(place) and place not in dates]
    _keep_lookalikes(headings, kind)
    errors = [found for found in headings if found.measure in ERRORS]
    thrown = [found.place for found in headings if _is_discards(found) and columns.filled(found.place)]
    if kind == "price":
        assign_landings(columns, [found for found in headings if columns.mostly(found.place, is_number)], log)
    headings = [found for found in headings if found.place in columns.free and found.place not in thrown]
    if stated := [columns.roles[role] for role in ("value", "landings", "revenue") if role in columns.roles]:
        values = [heading(stated[0])]
        errors = [error for error in errors if error.names in ([], values[0].names)]
        values[0].names, values[0].period = [], None
    else:
        values = _choose(columns, [found for found in headings if found.measure == "value"], options, log)
    for measure in ("se", "cv"):
        if measure in columns.roles:
            place = columns.roles[measure]
            errors = [Heading(place, columns.title(place), measure=measure, unit=heading(place).unit)]
    chosen = [ValueColumn(value) for value in values]
    if len(chosen) > 1:
        columns.roles.pop("catch", None)
    if "unit" in columns.roles and "unit" not in options.columns and _is_anothers_unit(columns, values, kind):
        del columns.roles["unit"]
    if kind in SNAPSHOTS:
        _attach_errors(chosen, errors, log)
    if kind == "catch" and thrown and "discards" not in columns.roles:
        if len(thrown) > 1 or len(chosen) > 1:
            text = "cannot tell what its discards belong to; give one column each of landings and discards"
            raise log.refusal(text + log.offer("To leave them out", ignore=[*map(columns.title, thrown)]))
        columns.take("discards", thrown[0])
    _attach_dates(chosen, dates, columns)
    chosen = _label(chosen, columns, options, log)
    used = {found.place for column in chosen for found in (column.heading, column.error) if found}
    used |= {column.time for column in chosen if column.time is not None}
    columns.free = [place for place in columns.free if place not in used]
    return chosen


def _is_discards(heading: Heading) -> bool:
    weight = dimension(heading.unit) in (None, "mass") and not has_word(heading.title, "rates")
    return has_word(heading.title, "discards") and weight and not is_money(heading.title)


def _is_anothers_unit(columns: Columns, values: list[Heading], kind: str) -> bool:
    """Among several measures, a column of units is for the one on its left, or else for the weights."""
    left, own = columns.roles["unit"] - 1, [one.place for one in values]
    others = {at: kind_named(columns.title(at)) for at in range(len(columns.body.headers)) if at not in own}
    weighed = kind not in ("catch", "biomass") and "catch" in others.values()
    return left not in own and (weighed or others.get(left) not in (None, "catch"))


def _keep_lookalikes(headings: list[Heading], kind: str) -> None:
    """In a wide table, "SE" or "SE_trawl" is a name unless it can be the error of another column.

    So is a letter such as F or T among other codes.
    """
    if len(headings) > 2 and all(re.fullmatch("[A-Z]{1,3}", heading.title) for heading in headings):
        for heading in (heading for heading in headings if len(heading.title) == 1):
            heading.measure, heading.names, heading.strength, heading.unit = "value", [heading.title], 0, None
    names = {fold("".join(heading.names)) for heading in headings if heading.measure == "value"}
    if not names or "" in names:
        return
    for heading in headings:
        owned = fold("".join(heading.names)) in names if heading.names else kind in SNAPSHOTS
        if heading.measure in ("cv", "se") and not owned and heading.title[:2] in ("SE", "CV", "SD"):
            heading.measure, heading.names = "value", [heading.title]


def _holds_dates(columns: Columns, place: int) -> bool:
    timed = any(role_named(word) in ("time", "year") for word in name_words(columns.title(place)))
    return timed and columns.mostly(place, is_time)


def _attach_dates(chosen: list[ValueColumn], dates: list[int], columns: Columns) -> None:
    """A further column of dates belongs to the series that it names, or else to the next one."""
    for place in dates:
        name = "".join(word for word in name_words(columns.title(place)) if not role_named(word))
        named = [one for one in chosen if name and fold(one.heading.title).endswith(name)]
        later = [one for one in chosen if one.heading.place == place + 1 and len(chosen) > 1]
        for column in (named or later)[:1]:
            column.time = place


def _one_of(titles: list[str], log: Log) -> str:
    """Offers to name the column of values. Among many, one would only be a guess."""
    few = titles if len(titles) <= _MOST_OFFERED else []
    return "".join(log.offer(f"If {quoted(one)} is the {log.kind}", columns={log.kind: one}) for one in few)


def _choose(columns: Columns, headings: list[Heading], options: TableOptions, log: Log) -> list[Heading]:
    def has_figures(heading: Heading) -> bool:
        cells = columns.filled(heading.place)
        if has_word(heading.title, "dividers"):
            return columns.mostly(heading.place, is_number)
        if heading.names and sounds_like_species(heading.names[-1]):
            return True
        return not cells or any(is_number(cell) or as_text(cell)[0].isdigit() for cell in cells)

    numeric = [heading for heading in headings if has_figures(heading)]
    numeric = numeric or [heading for heading in headings if heading.strength]
    titles = [heading.title for heading in numeric]
    for role, count in (("quarter", 4), ("month", 12)):
        numbered = [heading for heading in numeric if heading.title.isdecimal()]
        if (
            [int(found.title) for found in numbered] == list(range(1, count + 1))
            and not options.wide
            and not {"quarter", "month"} & set(columns.roles)
        ):
            log.note(f"columns 1 to {count} are read as {role}s; if they are names, set the option `wide`")
            for found in numbered:
                found.names, found.period = [], (role, int(found.title))
    periods = [heading for heading in numeric if heading.period]
    if len(periods) > 1:
        for total in (found for found in numeric if not found.period and fold(found.title) in SUMMARIES):
            columns.free.remove(total.place)
            if (
                is_total(total.title)
                and log.kind in SUMMED
                and share_adding_up(columns, [*periods, total]) < 1
            ):
                log.note(f"{quoted(total.title)} differs from the sum of its parts", "doubtful-reading")
        return periods
    for heading in periods:  # one column called "T1" or "Mar" is a name
        heading.names, heading.period = [heading.title], None

    plain = [heading for heading in numeric if not heading.names and heading.strength]
    named = [heading for heading in numeric if heading.names]
    strongest = max((heading.strength for heading in plain), default=0)
    if log.kind == "index" and len(plain) + len(named) > 1:
        surveys = [found for found in numeric if found.strength >= 2 or fold(found.title) == "survey"]
        if len(surveys) > 1 and not (strongest == 3 and "series" in columns.roles):
            surveys = numeric if strongest < 3 else surveys
            for found in surveys:
                found.names = found.names or [found.title]
            return surveys
    asked = options.wide or "columns" in options.sum
    if plain and not (
        named and (asked or (strongest == 1 and len(named) > 1 and not unproven(columns, named, log.kind)))
    ):
        best = [heading for heading in plain if heading.strength == strongest]
        best = [
            one for one in best if fold(split_brackets(one.title)[0]) not in VAGUE_WORDS.get(log.kind, ())
        ] or best
        if len(best) == 1:
            return best
        units = [heading.unit for heading in best]
        if len(set(units)) == len(units) and all(unit and not is_unit(unit) for unit in units):
            for heading in best:  # Catch (north), Catch (south)
                heading.names, heading.unit = [heading.unit or ""], None
            return best
        named, titles = [], [heading.title for heading in best]
    if not named:
        found_columns = listed(
            map(quoted, titles or filter(None, map(columns.title, range(len(columns.body.headers)))))
        )
        raise log.refusal(
            f"cannot tell which column holds the {log.kind} (found {found_columns}); head one `{log.kind}`, "
            f"or name it in the option `columns`{_one_of(titles, log)}",
            columns.body.header_row,
        )
    # Beside catch_cod and catch_hake, a column such as "vessels" is something else.
    marked = [heading for heading in named if heading.strength]
    rest = [heading.names[0] for heading in named if not heading.strength]
    if (
        not marked
        or log.kind == "index"
        or any(sounds_like_species(name) or sounds_like_fleet(name) for name in rest)
        or (len(marked) == 1 and is_total(marked[0].names[0]) and not unproven(columns, named, log.kind))
    ):
        return named
    return marked


def _attach_errors(chosen: list[ValueColumn], errors: list[Heading], log: Log) -> None:
    """An error column belongs to the value that it names, or else to the one on its left. A CV wins."""
    by_name = {fold("".join(column.heading.names)): column for column in chosen}
    for error in sorted(errors, key=lambda found: ERRORS.index(found.measure)):
        if len(chosen) == 1 and not error.names:
            chosen[0].error = error
        elif error.names:
            if owner := by_name.get(fold("".join(error.names))):
                owner.error = error
        elif len(errors) == 1 and error.place > chosen[-1].heading.place:
            raise log.refusal(
                f"cannot tell which column {quoted(error.title)} belongs to; "
                f"head it {quoted(chosen[-1].heading.title + '_' + error.measure)}, or remove it"
            )
        elif left := [column for column in chosen if column.heading.place < error.place]:
            left[-1].error = error


def _as_parts(named: list[ValueColumn], options: TableOptions, log: Log) -> bool:
    """Whether the columns are parts of one stock, to be summed. Their last name then labels nothing."""
    kind, titles = log.kind, listed(quoted(column.heading.title) for column in named)
    division = None if options.wide else division_of([column.heading for column in named])
    weighed = all(dimension(column.heading.unit) == "mass" for column in named)
    if "columns" in options.sum:
        log.note(f"columns {titles} are summed")
    elif kind in ("catch", "biomass") and (division == "areas" or (division and weighed)):
        mend = setting(kind, wide=LABELS[kind][-1])
        log.note(f"columns {titles} are taken as {division}, and summed; if they are not, set {mend}")
    elif division == "ages" and (kind in ("catch", "biomass") or (kind == "index" and len(named) > 2)):
        raise log.refusal(
            f"columns {titles} look like ages, which are often counts of fish"
            + log.offer("To add them up as they are", sum=["columns"])
            + log.offer(f"If each is a {LABELS[kind][-1]}", wide=LABELS[kind][-1])
        )
    else:
        return False
    return True


def _doubt(named: list[ValueColumn], label: str, columns: Columns, log: Log) -> str | None:
    """The refusal of columns that nothing shows to be of this kind."""
    headings = [column.heading for column in named]
    if log.kind == "index" or not (titles := [one.title for one in unproven(columns, headings, log.kind)]):
        return None
    rest = _one_of(titles, log) if len(titles) == len(named) else log.offer("If they are not", ignore=titles)
    text = f"nothing shows that columns {listed(map(quoted, titles))} are {log.kind}"
    return f"{log.source}: {text}{log.offer(f'If each column is a {label}', wide=label)}{rest}"


def _label(chosen: list[ValueColumn], columns: Columns, options: TableOptions, log: Log) -> list[ValueColumn]:
    """Turn the names in the headers into species, fleets, series or scenarios.

    Returns the columns to read.
    """
    kind = log.kind
    named = [column for column in chosen if column.heading.names]
    if not named:
        return chosen
    if len(named) > 1 and _as_parts(named, options, log):
        totals = [column for column in named if is_total(column.heading.names[-1])]
        columns.free = [place for place in columns.free if place not in [one.heading.place for one in totals]]
        parts = [column for column in chosen if column not in totals]
        for column in parts:
            column.heading.names, column.part = column.heading.names[:-1], column.heading.place
        if not (named := [column for column in parts if column.heading.names]):
            return parts
        chosen = parts
    free = [label for label in LABELS[kind] if label not in columns.roles]
    titles = listed(quoted(column.heading.title) for column in named)
    names = [column.heading.names[0] for column in named]
    if len(chosen) == 1 and not (options.wide in free and not is_total(names[0])):
        fits = ("species" in free and sounds_like_species(names[0])) or (
            "fleet" in free and sounds_like_fleet(names[0])
        )
        if not fits:
            hint = f"; if it names a {free[0]}, set {setting(kind, wide=free[0])}" if free else ""
            log.note(f"column {titles} is read as the {kind}{hint}")
            return chosen
    depth = max(len(column.heading.names) for column in named)
    if depth > len(free) or (options.wide and options.wide not in free):
        raise log.refusal(
            f"columns {titles} cannot be {options.wide or 'named'} columns of this {kind} table; "
            f"name the one that holds the {kind}{_one_of([one.heading.title for one in named], log)}",
            columns.body.header_row,
        )
    first = options.wide or guess_label(names, free)
    order = [first, *(label for label in free if label != first)][:depth]
    for column in named:
        given = column.heading.names
        column.labels = dict(zip(order, given + given[-1:] * (depth - len(given)), strict=True))
    layers = [one.heading.title for one in named if has_word(one.heading.title, "layers")]
    if kind == "temperature" and not options.wide and len({*map(_layer, layers)}) > 1:
        raise log.refusal(f"columns {titles} are several layers of the sea{_one_of(layers, log)}")
    if not options.wide:
        mends = (
            f"; if they are not, set {setting(log.table, wide=other)}" for other in free if other != first
        )
        log.note(f"columns {titles} are read as {' and '.join(order)} names{next(mends, '')}")
        log.doubt = _doubt(named, first, columns, log)
    keys = [(name_key(column.heading.title), *map(name_key, column.heading.names)) for column in named]
    if len(set(keys)) < len(keys):
        raise log.refusal(
            f"two columns among {titles} have the same name; rename one", columns.body.header_row
        )
    return chosen


def _layer(title: str) -> frozenset[str]:
    return WORDS["layers"].intersection(name_words(title))


def guess_label(names: list[str], free: list[str]) -> str:
    """Which of the labels that are still free these names are."""
    names = [name for name in names if not is_total(name)]
    species, fleets = sum(map(sounds_like_species, names)), sum(map(sounds_like_fleet, names))
    if len(free) > 1 and "series" in free:
        return "species" if species > len(names) / 2 and not fleets else "series"
    return "fleet" if "fleet" in free and fleets > species else free[0]
