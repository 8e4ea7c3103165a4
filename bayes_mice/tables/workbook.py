"""One sheet of a workbook as a grid."""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeAlias

from bayes_mice.errors import InputError, unknown
from bayes_mice.tables import limits
from bayes_mice.tables.excel import ExcelWorkbook
from bayes_mice.tables.grid import Cell, Grid, filled_rows
from bayes_mice.tables.header import locate_header
from bayes_mice.tables.log import Log
from bayes_mice.tables.open_document import OpenDocument
from bayes_mice.tables.table import TableOptions
from bayes_mice.tables.vocabulary import kinds_in_name
from bayes_mice.wording import listed, quoted

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
Workbook: TypeAlias = ExcelWorkbook | OpenDocument


def sheet_names(path: Path, log: Log) -> list[str]:
    """The visible worksheets."""
    with _opened(path, log) as workbook:
        return workbook.visible


def sheet_grid(path: Path, options: TableOptions, log: Log) -> Grid:
    """The cells of the sheet that holds this kind of table. Adds the sheet to the source in `log`."""
    with _opened(path, log) as workbook:
        sheet = _choose(workbook, options, log)
        if len(workbook.names) > 1:
            log.source += f" (sheet {sheet})"
        return _grid(workbook, sheet, log)


@contextmanager
def _opened(path: Path, log: Log) -> Iterator[Workbook]:
    try:
        with path.open("rb") as file:
            archive = zipfile.ZipFile(file) if file.read(4) == SIGNATURES[0] else None
            if archive:
                _check_unpacked(archive, log)
            file.seek(0)
            is_open = archive and "content.xml" in archive.namelist()
            yield OpenDocument(archive) if archive and is_open else ExcelWorkbook(file, archive)
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in calamine is not an Exception
        raise log.refusal(
            f"the workbook is damaged or has a password ({quoted(error)}); save it again as xlsx or CSV"
        ) from None


def _check_unpacked(archive: zipfile.ZipFile, log: Log) -> None:
    size = sum(part.file_size for part in archive.infolist())
    if size > limits.MAX_UNPACKED_BYTES:
        raise log.refusal(
            f"it unpacks to {size / 1e6:,.0f} MB, "
            f"and the limit is {limits.MAX_UNPACKED_BYTES / 1e6:,.0f} MB; "
            "save the table alone as CSV"
        )
    for part in archive.infolist():
        with archive.open(part) as stream:
            stream.read(part.file_size + 1)  # fails its checksum where the stated size is false


def _holds_a_table(workbook: Workbook, name: str, options: TableOptions, log: Log) -> bool:
    with suppress(InputError):
        return bool(locate_header(_grid(workbook, name, Log(log.source, log.kind)).rows, options))
    return False


def _choose(workbook: Workbook, options: TableOptions, log: Log) -> str:
    if options.sheet is not None:
        for name in workbook.names:
            if name.strip().casefold() == options.sheet.strip().casefold():
                return name
        raise log.refusal(unknown("sheet", options.sheet, workbook.names))
    names = workbook.visible
    if len(names) == 1:
        return names[0]
    meanings = {name: kinds_in_name(name) for name in names}
    candidates = [name for name in names if meanings[name] == ([log.kind], True)]
    candidates = candidates or [name for name in names if log.kind in meanings[name][0]]
    if not candidates:
        unnamed = [name for name in names if not meanings[name][0]]
        candidates = [name for name in unnamed if _holds_a_table(workbook, name, options, log)]
        if len(candidates) == 1:
            log.note(f"read sheet {quoted(candidates[0])}, the only one that could hold the {log.kind} table")
    if len(candidates) != 1:
        offers = "".join(log.offer(f"For {quoted(one)}", sheet=one) for one in (candidates or names)[:4])
        text = f"cannot tell which sheet holds the {log.kind} table ({listed(candidates or names)})"
        raise log.refusal(f"{text}; name it in the option `sheet`{offers}")
    return candidates[0]


def _grid(workbook: Workbook, name: str, log: Log) -> Grid:
    rows, merged = workbook.sheet(name, log)
    for top, bottom, place in merged:
        # A name or year merged down a column holds for each row. An amount does not.
        if top < len(rows) and place < len(rows[top]) and _is_key(rows[top], place):
            for row in (row for row in rows[top + 1 : bottom + 1] if place < len(row)):
                row[place] = rows[top][place]
    return Grid(filled_rows(enumerate(rows, start=1)))


def _is_key(row: list[Cell], place: int) -> bool:
    if isinstance(cell := row[place], str):
        return True
    return limits.FIRST_YEAR <= cell <= limits.LAST_YEAR and all(
        isinstance(left, str) for left in row[:place]
    )
