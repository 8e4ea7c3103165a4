"""A file, or a pandas or xarray object, as a grid."""

import math
import os
import re
from pathlib import Path

import charset_normalizer
import pandas as pd

from bayes_mice.errors import InputError, unknown
from bayes_mice.tables import limits
from bayes_mice.tables.grid import Grid, check_shape, filled_rows, to_cell
from bayes_mice.tables.known_layouts import refuse_other_formats
from bayes_mice.tables.log import Log
from bayes_mice.tables.table import TableOptions
from bayes_mice.tables.text import text_grid
from bayes_mice.tables.vocabulary import kind_named
from bayes_mice.tables.workbook import SIGNATURES, sheet_grid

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
        log.limit(length / 1e6, limits.MAX_FILE_BYTES / 1e6, "MB")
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
    text = decode(file_start(path, limits.MAX_FILE_BYTES, log), log.source, options.encoding)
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
    import xarray as xr  # slow to import, and files do not need it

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
