"""Open a file as a grid. Its first bytes, not its extension, say whether it is a workbook."""

from __future__ import annotations

from pathlib import Path

from bayes_mice.tables import limits
from bayes_mice.tables.decoding import decode
from bayes_mice.tables.grid import Grid
from bayes_mice.tables.log import Log
from bayes_mice.tables.table import TableOptions
from bayes_mice.tables.text import text_grid
from bayes_mice.tables.workbook import SIGNATURES, sheet_grid


def file_start(path: Path, size: int, log: Log) -> bytes:
    """The first `size` bytes of a file that exists and is within the limit."""
    try:
        if not path.is_file():
            state = "this is not a file" if path.exists() else "there is no such file"
            raise log.refusal(f"{state} ({path}); check the path")
        if (length := path.stat().st_size) > limits.MAX_FILE_BYTES:
            raise log.refusal(
                f"it is {length / 1e6:,.0f} MB, and the limit is {limits.MAX_FILE_BYTES / 1e6:,.0f} MB; "
                "sum it to the time step, or delete what is not needed"
            )
        with path.open("rb") as file:
            return file.read(min(size, length))
    except OSError as error:
        raise log.refusal(
            f"it cannot be read ({error.strerror}); check the path and its permissions"
        ) from None


def file_grid(path: Path, options: TableOptions, log: Log) -> Grid:
    """The cells of a text file, or of one sheet of a workbook."""
    if file_start(path, 8, log).startswith(SIGNATURES):
        return sheet_grid(path, options, log)
    return text_grid(
        decode(file_start(path, limits.MAX_FILE_BYTES, log), options.encoding, log), options, log
    )
