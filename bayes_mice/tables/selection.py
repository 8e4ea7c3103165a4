"""Pick rows by `where`, after filling in what a pivot table leaves blank."""

from dataclasses import replace
from itertools import pairwise

from bayes_mice.errors import unknown
from bayes_mice.tables.columns import Columns
from bayes_mice.tables.dates import is_time
from bayes_mice.tables.grid import Cell, Row, as_text
from bayes_mice.tables.header import Body
from bayes_mice.tables.log import Log
from bayes_mice.tables.names import name_key
from bayes_mice.tables.numbers import is_number
from bayes_mice.tables.table import TableOptions
from bayes_mice.tables.vocabulary import is_total, role_named
from bayes_mice.wording import counted, quoted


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
