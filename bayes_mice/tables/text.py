"""Split text into cells. The separator is the one under which a header and its data appear."""

import csv
import re
from collections.abc import Iterator, Sequence

from bayes_mice.errors import InputError
from bayes_mice.tables.grid import Cell, Grid, Row, check_shape, filled_rows
from bayes_mice.tables.header import SEARCHED_ROWS, locate_header
from bayes_mice.tables.log import Log
from bayes_mice.tables.table import TableOptions
from bayes_mice.wording import counted, listed

_SEPARATORS = ("\t", ";", ",", "|")
_COMMENT = re.compile(r'\s*(?:#(?!N/A|[A-Z/0]+[!?]|[,;\t]+\s*"?\w)|//)')
_DECORATION = re.compile(r"```.*|sep=.|[\s|:+]*[-=_]{3}[-=_\s|:+]*")
_SPACED_CELL = re.compile(r'"((?:[^"]|"")*)"(?!\S)|([^ \t]+(?: [(\[][^()\[\]]{1,30}[)\]])?)')

Line = tuple[int, str]


def text_grid(text: str, options: TableOptions, log: Log) -> Grid:
    """The cells of a text file, without its comment lines. Rows are numbered by line."""
    check_shape(text.count("\n"), 1, log)
    lines: list[Line] = []
    comments: list[Line] = []
    for number, line in enumerate(text.split("\n"), start=1):
        if line[:1].isdigit():
            lines.append((number, line))
        elif line.strip() and not _DECORATION.fullmatch(line):
            (comments if _COMMENT.match(line) else lines).append((number, line))
    if not lines:
        raise log.refusal("it is empty; export the table again")

    # NumPy and others write the header as the last comment above the data.
    above = [(number, line.replace("#", " ", 1)) for number, line in comments if number < lines[0][0]][-1:]
    attempts = [(lines, True), (above + lines, True), (lines, False)]
    for candidate, strict in attempts:
        separator = _separator(candidate[: 2 * SEARCHED_ROWS], options, log, strict)
        if separator:
            lines = candidate
            break
    else:
        separator = max(_SEPARATORS, key=text[:10_000].count)
    if hidden := [number for number, line in comments if re.match(r"[\s#]*\d{4}\b", line)]:
        log.note(f"left out {counted(len(hidden), 'row')} marked as comments: {listed(hidden, 4)}")
    widest = max(len(line.split()) if separator == " " else line.count(separator) + 1 for _, line in lines)
    check_shape(len(lines), widest, log)
    return Grid(_split(lines, separator, options, log), separator)


def _separator(lines: Sequence[Line], options: TableOptions, log: Log, strict: bool) -> str | None:
    """With `strict`, the header must hold a name that we know."""
    sample = [(number, line[:50_000]) for number, line in lines]
    for separator in (*_SEPARATORS, " "):
        try:
            rows = _split(sample, separator, options, Log(log.source, log.kind), trial=True)
        except InputError:
            continue
        header = locate_header(rows, options)
        if header and (header.known or not strict):
            return separator
    return None


def _split(
    lines: Sequence[Line], separator: str, options: TableOptions, log: Log, trial: bool = False
) -> list[Row]:
    if separator == " ":
        return _aligned(lines, options)
    return filled_rows(_delimited(lines, separator, log, trial))


def _delimited(
    lines: Sequence[Line], separator: str, log: Log, trial: bool
) -> Iterator[tuple[int, list[Cell]]]:
    reader = csv.reader((line + "\n" for _, line in lines), delimiter=separator, skipinitialspace=True)
    start = 0
    # A logbook repeats its dates and names, and holds each once.
    known: dict[str, str] = {}
    try:
        for cells in reader:
            swallowed = reader.line_num > start + 1 and any(
                separator in cell.partition("\n")[2] and re.search(r"\n.*\d", cell) for cell in cells
            )
            if swallowed and not trial:
                raise log.refusal(
                    "a quotation mark is not closed on this row; close or remove it", lines[start][0]
                )
            yield lines[start][0], [known.setdefault(cell, cell) for cell in map(str.strip, cells)]
            start = reader.line_num
    except csv.Error:
        raise log.refusal("a cell is far too long; check the quotation marks", lines[start][0]) from None


def _aligned(lines: Sequence[Line], options: TableOptions) -> list[Row]:
    """Columns set apart by spaces. Where rows differ in length, names hold spaces or cells are empty."""
    words = filled_rows(
        (number, [quoted.replace('""', '"') or bare for quoted, bare in _SPACED_CELL.findall(line)])
        for number, line in lines
    )
    header = locate_header(words, options)
    if header is None:
        return words
    first = words[header.position].number
    table = [(number, line.expandtabs()) for number, line in lines if number >= first]
    if _even([row for row in words if row.number >= first]) or any('"' in line for _, line in table):
        return words
    gapped = filled_rows((number, [*re.split(r" {2,}", line.strip())]) for number, line in table)
    if _even(gapped) and len(gapped[0].cells) > 1:
        return gapped
    inked = {place for _, line in table for place, letter in enumerate(line) if letter != " "}
    starts = sorted(place for place in inked if place - 1 not in inked)
    # A column starts only under a header; other gaps lie inside names.
    spans = list(zip(starts, [*starts[1:], None], strict=True))
    starts = [0, *(start for start, end in spans[1:] if table[0][1][start:end].strip())]
    spans = list(zip(starts, [*starts[1:], None], strict=True))
    fixed = filled_rows((number, [line[start:end].strip() for start, end in spans]) for number, line in table)
    crowded = any(re.search(r"\d +[-\d]", str(cell)) for row in fixed for cell in row.cells)
    too_few = len(spans) < max(2, len(re.split(r" {2,}", table[0][1].strip())))
    return words if crowded or too_few else fixed


def _even(rows: Sequence[Row]) -> bool:
    return len({len(row.cells) for row in rows}) == 1
