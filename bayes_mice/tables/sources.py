"""A file, or a pandas or xarray object, as a grid."""

import csv
import math
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import charset_normalizer
import pandas as pd
import xarray as xr

from bayes_mice._util.errors import InputError, unknown
from bayes_mice._util.wording import counted, listed

from .grid import Cell, Grid, Log, Row, check_shape, filled_rows, to_cell
from .header import SEARCHED_ROWS, locate_header
from .known_layouts import refuse_other_formats
from .table import MAX_FILE_BYTES, TableOptions
from .vocabulary import kind_named
from .workbook import SIGNATURES, sheet_grid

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


# In order of preference, since a short table does not show its encoding. Any other must be named.
_ENCODINGS = ["utf_8", "utf_32", "utf_16", "cp1252"]
_MOST_CHAOS = 0.3


def decode(raw: bytes, name: str, encoding: str | None = None) -> str:
    """The text of a file, with "\\n" for every kind of line end."""
    found = charset_normalizer.from_bytes(
        raw, cp_isolation=[encoding] if encoding else _ENCODINGS, threshold=math.inf
    )
    best = min(found, key=lambda one: 0 if encoding else _ENCODINGS.index(one.encoding), default=None)
    if best is None or (best.encoding == "cp1252" != encoding and best.chaos > _MOST_CHAOS):
        raise InputError(f"{name}: it is not text in {encoding or 'a usual encoding'}; save it as UTF-8")
    return re.sub("\r\n?", "\n", re.sub("[\0\ufeff\x1a]", "", str(best)))


def file_start(path: Path, size: int, log: Log) -> bytes:
    """The first `size` bytes of a file that exists and is within the limit."""
    try:
        if not path.is_file():
            state = "this is not a file" if path.exists() else "there is no such file"
            raise log.refusal(f"{state} ({path}); check the path")
        length = path.stat().st_size
        log.limit(length / 1e6, MAX_FILE_BYTES / 1e6, "MB")
        with path.open("rb") as file:
            return file.read(min(size, length))
    except OSError as error:
        raise log.refusal(
            f"it cannot be read ({error.strerror}); check the path and its permissions"
        ) from None


def file_grid(path: Path, options: TableOptions, log: Log, head: int | None = None) -> Grid:
    """The cells of a text file or of one sheet. The first bytes, not the extension, say which it is.

    head: read only the whole lines in so many characters of a text.
    """
    if file_start(path, 8, log).startswith(SIGNATURES):
        return sheet_grid(path, options, log)
    text = decode(file_start(path, MAX_FILE_BYTES, log), log.source, options.encoding)
    refuse_other_formats(text, log)
    return text_grid(text[: text.rfind("\n", 0, head)] if head and len(text) > head else text, options, log)


def source_grid(source: object, options: TableOptions, log: Log) -> Grid:
    """The cells of a file; or of a pandas or xarray object, with its index as columns and rows from 1."""
    if isinstance(source, str | os.PathLike):
        return file_grid(Path(source), options, log)
    if isinstance(source, pd.Series):
        source = source.to_frame(log.kind if source.name is None else source.name)
    frame = source if isinstance(source, pd.DataFrame) else _from_xarray(source, options, log)
    check_shape(len(frame), len(frame.columns), log)
    columns = [frame.iloc[:, position] for position in range(frame.shape[1])]
    headers = [frame.columns.get_level_values(level).tolist() for level in range(frame.columns.nlevels)]
    if frame.index.names != [None] or not frame.index.equals(pd.RangeIndex(len(frame))):
        levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
        levels = [level for level in levels if level.name is None or level.name not in headers[0]]
        columns = levels + columns
        headers = [
            [None if depth else level.name for level in levels] + row for depth, row in enumerate(headers)
        ]
    rows = [(0, [to_cell(name) for name in header]) for header in headers]
    cells = zip(*([to_cell(value) for value in column.tolist()] for column in columns), strict=True)
    rows += [(number, list(row)) for number, row in enumerate(cells, start=1)]
    return Grid(filled_rows(rows), in_memory=True)


def _from_xarray(source: object, options: TableOptions, log: Log) -> pd.DataFrame:
    kind = log.kind
    if isinstance(source, xr.DataArray):
        source = source.to_dataset(name=kind)
    if not isinstance(source, xr.Dataset):
        raise log.refusal(f"a {type(source).__name__} is not a table; give a path, a DataFrame or a Dataset")
    variables = [str(name) for name in source.data_vars]
    chosen = options.columns.get(kind) or options.columns.get("value")
    if chosen and chosen not in variables:
        raise log.refusal(unknown("variable", chosen, variables))
    named = [name for name in variables if name == (chosen or kind)]
    named = named or [name for name in variables if kind_named(name) == kind]
    if len(named) == 1:
        # Other variables may have other dimensions, which would repeat every value.
        dimensions = set(source[named[0]].dims)
        beside = {"cv", "se", f"{kind}_cv", f"{kind}_se", "series_species", *options.columns.values()}
        named += [
            name for name in variables if name in beside - {*named} and set(source[name].dims) <= dimensions
        ]
        source = source[named]
    if not source.sizes:
        raise log.refusal("it has no time dimension; add one")
    check_shape(math.prod(source.sizes.values()), len(source.variables), log)
    frame = source.to_dataframe().reset_index()
    if "series_species" in frame:
        frame = frame.rename(columns={"series_species": "species"})
        frame["series"] = [
            "" if series == species else series.removeprefix(f"{species}:")
            for series, species in zip(frame["series"], frame["species"], strict=True)
        ]
    return frame
