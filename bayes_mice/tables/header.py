"""The header of a table: where it is, and what it says about a column of numbers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from bayes_mice._util.wording import counted, quoted

from .grid import Cell, Grid, Log, Row, as_text
from .numbers import is_missing, is_number
from .table import TableOptions
from .times import is_serial, is_time, parse_time, period_named
from .units import dimension, is_unit
from .vocabulary import (
    KIND_WORDS,
    VAGUE_WORDS,
    WEAKER_WORDS,
    WORDS,
    fold,
    has_word,
    is_known_name,
    is_total,
    kind_named,
    name_words,
    role_named,
    sounds_like_species,
    split_brackets,
    tokens,
    without_fillers,
)

# The dimensions of units that a kind of table never has.
_FOREIGN = {
    "catch": ("money", "effort", "share", "ratio"),
    "biomass": ("money", "effort", "share"),
    "effort": ("money", "mass", "share", "ratio"),
    "index": ("money", "effort"),
}
ERRORS = ("se", "variance", "cv")
"""The measures of an error; the later is preferred."""
_COUNTED = WEAKER_WORDS["effort"] | VAGUE_WORDS["effort"] - VAGUE_WORDS["catch"]
_LINKS = re.compile(r"^(?:of|de|du|des|del|da|do|for)[ _]", flags=re.IGNORECASE)


@dataclass
class Heading:
    """The header "cod_cv" has the name "cod" and the measure "cv"; "Q2 (t)" has a period and a unit."""

    place: int
    title: str
    names: list[str] = field(default_factory=list)
    measure: str = "value"
    """value, one of `ERRORS`, or "other" for a column that is not part of this table."""
    strength: int = 0
    """3 where it holds the kind's own name, 2 for a synonym, 1 for a vague word such as "value"."""
    period: tuple[str, int] | None = None
    unit: str | None = None


def read_heading(place: int, headers: tuple[str, ...], unit: str | None, kind: str) -> Heading:
    """Take the one or two headers of a column apart."""
    heading = Heading(place, " ".join(headers), unit=unit)
    for header in headers:
        text, bracketed = split_brackets(header)
        if bracketed and (
            is_unit(bracketed) or (_meaning(text, kind) and not sounds_like_species(bracketed))
        ):
            heading.unit = bracketed
        elif bracketed and _meaning(text, kind):
            _absorb(heading, bracketed, kind)
        else:
            text = header
        _absorb(heading, text, kind)
    if heading.measure == "value" and _is_another_measure(heading, kind):
        heading.measure = "other"
    return heading


def _is_another_measure(heading: Heading, kind: str) -> bool:
    """By its unit, or by a word such as "dollars", "code" or "index1" in what was left as its name."""
    if kind not in _FOREIGN:
        return kind == "oil" and has_word(heading.title, "commodities")
    measured = dimension(heading.unit)
    if measured in _FOREIGN[kind] and not (heading.strength == 3 and measured != "money"):
        return True
    for name in heading.names:
        words = [word for word in name_words(name) if not word.isdecimal()]
        if WORDS["marks"].intersection(words) or re.search("[$€£%]", name):
            return True
        if (
            kind != "effort"
            and not heading.strength
            and _COUNTED.intersection(words)
            and not is_known_name(name)
        ):
            return True
        others = {kind_named(word) for word in words} - {None, kind, "oil", "accounts"}
        if kind != "index" and (others or (len(words) > 1 and WORDS["money"].intersection(words))):
            return True
    return False


def _meaning(text: str, kind: str) -> str | int | None:
    """A measure, or the strength with which `text` names the value."""
    word = fold(text)
    if error := next((error for error in ERRORS if word in WORDS[error]), None):
        return error
    if word in KIND_WORDS[kind]:
        return 3 if word == kind else 2
    if {word, without_fillers(text)} & WEAKER_WORDS.get(kind, set()) or word in VAGUE_WORDS.get(kind, ()):
        return 1
    return "other" if kind_named(text) else None


def _is_aside(text: str, kind: str) -> bool:
    """Whether a whole header is never the name of a species, fleet or series."""
    word, bare = fold(text), without_fillers(text)
    if role_named(text) or any(
        word in WORDS[key] for key in ("asides", "dividers", "catch_dividers", "discards")
    ):
        return True
    measures = WORDS["measures"] | WORDS["money"] | _COUNTED | WEAKER_WORDS["catch"]
    return kind in (*_FOREIGN, "price") and bare in measures


def _absorb(heading: Heading, text: str, kind: str) -> None:
    """Peel known words off either end of `text`. What is left is a name."""
    if not text:
        return
    if period := period_named(text):
        heading.period = period
        return
    if (heading.strength or heading.measure in ERRORS) and is_unit(text) and not text.isdecimal():
        heading.unit = heading.unit or re.sub(r"^(?:in|en)[ _]", "", text)
        return
    meaning = _meaning(text, kind)
    if kind == "price" and is_unit(text) and dimension(text) == "ratio":
        meaning = 1
    if meaning is None and _is_aside(text, kind):
        meaning = "other"
    if meaning in (1, "other") and is_unit(text):
        heading.unit = heading.unit or text
    if meaning:
        _apply(heading, meaning)
        heading.unit = heading.unit or next((sign for sign in "%$€£" if sign in text), None)
        return
    cuts = [(text[: gap.start()], text[gap.end() :]) for gap in re.finditer(r"[ _.,:(-]+", text[:200])]
    for word, rest in [*reversed(cuts), *((last, first) for first, last in cuts)]:
        meaning = None if fold(word) == "oil" != kind else _meaning(word, kind)  # the oil sardine is a fish
        if rest and (meaning in (*ERRORS, "other", 2, 3) or (period_named(word) and word[-1].isdigit())):
            # Surveys are often told apart by such words alone, as in CPUE_1 and CPUE_2.
            if kind == "index" and meaning in (2, 3) and not _is_more_than_a_code(rest, kind):
                heading.strength = 2
                continue
            _absorb(heading, word, kind)
            rest = rest.removesuffix(")") if rest.count(")") > rest.count("(") else rest
            _absorb(heading, _LINKS.sub("", rest), kind)
            return
    for name, unit in cuts:
        coded = unit.isupper() and len(unit) < 3 and unit not in ("T", "KG")
        if name and is_unit(unit) and dimension(unit) == "mass" and not coded:
            heading.unit = unit
            _absorb(heading, name, kind)
            return
    if kind == "index" and any(word in KIND_WORDS[kind] or word == "survey" for word in tokens(text)):
        heading.strength = 2
    heading.names.append(text)


def _is_more_than_a_code(rest: str, kind: str) -> bool:
    named = sounds_like_species(rest) or is_total(rest) or period_named(rest) is not None
    return named or _meaning(rest, kind) in ERRORS or (is_unit(rest) and len(rest) > 1)


def _apply(heading: Heading, meaning: str | int) -> None:
    if isinstance(meaning, int):
        heading.strength = max(heading.strength, meaning)
    elif heading.measure != "other":
        heading.measure = meaning


SEARCHED_ROWS = 100


class Location(NamedTuple):
    """Places in a list of rows. `position` equals `start` where the data have no header."""

    position: int
    start: int
    known: bool


@dataclass(frozen=True)
class Body:
    """The data rows. Each column has one header, or two where a group name stands above it.

    origins: for a row's number and a column, the row of the file that the cell was moved from.
    """

    headers: list[tuple[str, ...]]
    units: list[str | None]
    header_row: int
    rows: list[Row]
    source: str
    separator: str | None
    in_memory: bool
    origins: dict[tuple[int, int], int] = field(default_factory=dict)


def locate_header(rows: Sequence[Row], options: TableOptions) -> Location | None:
    """The row with the most known names above the first row of data."""
    mapped = {fold(header) for header in options.columns.values()}
    best: tuple[int, int] | None = None
    for position, row in enumerate(rows[:SEARCHED_ROWS]):
        score, ahead = (
            _score(row, mapped),
            (_score(later, mapped) for later in rows[position : position + 10]),
        )
        if best and _is_data(row, rows[best[1]], best[0] > 0, mapped):
            if best[0] > 0 or max(ahead) <= 1:
                return Location(best[1], position, best[0] > 0)
        elif not best and _is_data(row, None, False, mapped) and max(ahead) <= 0:
            return Location(position, position, False)
        if score >= 0 and (
            best is None or score > best[0] or score == best[0] == 0 or _repeats(row, rows[best[1]])
        ):
            best = (score, position)
    return None


def _repeats(row: Row, above: Row) -> bool:
    """A row of group names or details may score as well as the header below it, which is the fuller."""
    return _filled(row) > _filled(above) and any(role_named(as_text(cell)) for cell in row.cells)


def _filled(row: Row) -> int:
    return len(row.cells) - row.cells.count("")


def times_across(cells: Sequence[Cell]) -> list[int]:
    """The columns headed by times, where a header is a run of years, quarters or dates."""
    columns = [place for place, cell in enumerate(cells) if is_time(cell) or is_number(cell)]
    moments = [parse_time(cells[place]) or parse_time(cells[place], False) for place in columns]
    times = [moment.time for moment in moments if moment]
    if len(times) < 2 or len(times) < 0.7 * len(columns) or columns[0] == 0:
        return []
    months = [12 * moment.time for moment in moments if moment and moment.form == "decimal"]
    if any(abs(month - round(month)) > 0.1 for month in months):
        return []
    gaps = sorted(abs(later - earlier) for earlier, later in pairwise(times))
    return columns if gaps[0] > 0 and gaps[len(gaps) // 2] <= 5 else []


def _time_places(row: Row) -> list[int]:
    """The columns whose cell in this row names the time."""
    return [place for place, cell in enumerate(row.cells) if role_named(as_text(cell)) in ("time", "year")]


def _numbered_periods(cells: Sequence[Cell]) -> bool:
    numbers = [as_text(cell) for cell in cells if is_number(cell)]
    return len(numbers) in (4, 12) and numbers == [str(number + 1) for number in range(len(numbers))]


def _score(row: Row, mapped: set[str]) -> int:
    """How many known names a row holds; -1 where it cannot be a header."""
    if len(row.cells) < 2 or (_filled(row) < 2 and row.cells[0] != ""):
        return -1
    texts = [as_text(cell) for cell in row.cells]
    roles = [role_named(text) for text in texts]
    known = sum(
        bool(role or kind_named(text) or period_named(text) or (text and fold(text) in mapped))
        for text, role in zip(texts, roles, strict=True)
    )
    figures = [cell for cell in row.cells if is_number(cell) or is_time(cell)]
    if not figures:
        return known
    if times_across(row.cells) or _numbered_periods(row.cells):
        return known + 1
    # Fleets may be known by number, but "Year, 2015" is a detail above the table.
    coded = {"time", "year"} & set(roles) and _filled(row) > 2 and not any(map(is_time, figures))
    return known if coded or known > 2 else -1


def _is_data(row: Row, header: Row | None, known: bool, mapped: set[str]) -> bool:
    if len(row.cells) < 2:
        return False
    if header and (across := times_across(header.cells)):
        return any(is_number(row.at(column)) for column in across)
    figures = [cell for cell in row.cells if is_number(cell) or is_time(cell)]
    if known and header and _score(row, mapped) < _score(header, mapped) and not _numbered_periods(row.cells):
        # A faulty first row is still data, so that it is named rather than skipped.
        if any(is_time(row.at(place)) or is_number(row.at(place)) for place in _time_places(header)):
            return True
        if any(is_number(cell) for cell in figures) and (
            _score(header, mapped) > 1 or any(map(is_time, figures))
        ):
            return True
    return (
        len(figures) > 1
        and any(is_time(cell) or is_serial(cell) for cell in figures)
        and _score(row, mapped) <= 0
    )


def find_body(grid: Grid, options: TableOptions, log: Log) -> Body:
    """The headers and data rows of a grid."""
    rows = grid.rows
    found = locate_header(rows, options)
    if found is None:
        if not rows:
            raise log.refusal("it is empty; export the table again")
        raise log.refusal(
            "found no header with rows of data below it (it starts "
            f"{quoted(', '.join(map(as_text, rows[0].cells)))}); "
            f"it needs a header such as `year,{log.kind}`, then one row for each time"
        )
    position, start = found.position, found.start
    data, about = rows[start:], (log.source, grid.separator, grid.in_memory)
    if position == start:
        if max(map(_filled, data)) != 2:
            raise log.refusal(
                f"there is no header; add a row of column names, such as year and {log.kind}", data[0].number
            )
        log.note(f"there is no header, so the two columns are read as time and {log.kind}")
        columns = [place for place, cell in enumerate(data[0].cells) if cell != ""]
        names = dict(zip(columns, ("time", log.kind), strict=True))
        width = columns[-1] + 1
        return Body(
            [(names.get(place, ""),) for place in range(width)], [None] * width, data[0].number, data, *about
        )

    header = rows[position]
    cells = [as_text(cell) for cell in header.cells]
    if _has_row_names(header, data):
        cells.insert(0, "")
    headers: list[tuple[str, ...]] = [(cell,) for cell in cells]
    units: list[str | None] = [None] * len(cells)
    skipped = rows[:position]
    named = [cell for cell in cells if cell]
    if position and len(set(named)) < len(named) and 1 < _filled(rows[position - 1]) <= len(cells):
        headers = _stack(_texts(skipped.pop(), cells), cells)
    for below in rows[position + 1 : start]:
        texts = _texts(below, cells)
        under = [text for text, cell in zip(texts, cells, strict=True) if role_named(cell) is None and text]
        plain = any(map(kind_named, cells)) and all(
            cell or not text for cell, text in zip(cells, texts, strict=True)
        )
        if not under or all(map(is_missing, under)) or (any(units) and len(set(named)) == len(named)):
            skipped.append(below)
        elif (plain and len(set(named)) == len(named)) or all(map(_is_unit_cell, under)):
            units = [split_brackets(text)[1] or text or None for text in texts]
            log.note(f"row {below.number} is read as units")
        else:
            headers = _stack(cells, texts)
    if skipped:
        log.note(f"skipped {counted(len(skipped), 'row')} above the data, from row {skipped[0].number}")
    _check_one_table(header, data, log)
    data = [row for row in data if row.cells != header.cells]
    _check_widths(data, len(cells), grid.separator, log)
    return Body(headers, units, header.number, data, *about)


def _check_one_table(header: Row, data: Sequence[Row], log: Log) -> None:
    """A header may recur where files were joined. One that differs, or has a title, starts a new table."""
    opening = next(place for place, cell in enumerate(header.cells) if cell != "")
    across = times_across(header.cells)
    for above, row, below in zip(data, data[1:], data[2:], strict=False):
        if row.cells == header.cells:
            another = _filled(above) == 1 and not any(map(is_time, above.cells))
        elif not across and isinstance(first := row.at(opening), str) and first[:1].isdigit():
            continue
        elif across:
            another = row.at(opening) == header.cells[opening] and bool(times_across(row.cells))
        else:
            another = (
                _filled(row) > 1
                and not any(isinstance(cell, float) or cell[:1].isdigit() for cell in row.cells)
                and bool(_time_places(row))
            )
        if another and any(map(is_number, below.cells)):
            raise log.refusal("a second table starts here; give each its own file or sheet", row.number)


def _texts(row: Row, cells: Sequence[str]) -> list[str]:
    return [as_text(row.at(place)) for place in range(len(cells))]


def _is_unit_cell(text: str) -> bool:
    return is_unit(text) or text[0] in "(["


def _stack(upper: Sequence[str], lower: Sequence[str]) -> list[tuple[str, ...]]:
    """Two rows of headers. A group name holds for the columns to its right, as in a merged cell."""
    headers: list[tuple[str, ...]] = []
    group = ""
    for above, below in zip(upper, lower, strict=True):
        if role_named(below) or role_named(above) or not below:
            headers.append((below if role_named(below) else above or below,))
            group = ""
        else:
            group = above or group
            headers.append((group, below) if group else (below,))
    return headers


def _has_row_names(header: Row, data: Sequence[Row]) -> bool:
    """R writes row names under no header, so each row is one cell longer than the header."""
    if any(len(row.cells) != len(header.cells) + 1 for row in data) or all(
        row.cells[-1] == "" for row in data
    ):
        return False
    names = [as_text(row.cells[0]) for row in data]
    if not all(name.isdecimal() for name in names) or len(set(names)) < len(names):
        return False
    first, timed = data[0].cells, _time_places(header)
    return not timed or (not is_time(first[0]) and all(is_time(first[place + 1]) for place in timed))


def _check_widths(rows: Sequence[Row], width: int, separator: str | None, log: Log) -> None:
    for row in (row for row in rows if len(row.cells) != width) if separator else ():
        extra = any(cell != "" for cell in row.cells[width:])
        # With spaces between columns, a short row cannot say which cell it lacks.
        if (extra or (separator == " " and 1 < len(row.cells) < width)) and any(map(is_number, row.cells)):
            mend = f"put quotes round any number or name that holds {quoted(separator)}"
            if separator == " ":
                mend = "write NA in empty cells, and put quotes round names with spaces"
            counts = f"it has {len(row.cells)} cells, but the header has {width}"
            log.problem("the wrong number of cells", row.number, f"{counts}; {mend}")
    log.raise_problems()
