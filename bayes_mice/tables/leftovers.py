"""Warnings on the numbers that no table took: spare columns, and whole files or sheets."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

from bayes_mice.findings import Finding, finding
from bayes_mice.tables.folder import kinds_held
from bayes_mice.tables.log import Log
from bayes_mice.tables.table import Table, TableOptions
from bayes_mice.tables.vocabulary import is_money
from bayes_mice.wording import listed, quoted


def with_spare_columns_told(tables: Mapping[str, Table]) -> dict[str, Table]:
    """Each file's spare columns are told once, unless another of the tables reads them."""
    told: dict[str, Table] = {}
    known: dict[str, set[str]] = {}
    for table in tables.values():
        known.setdefault(table.source, set()).update(table.used)
    for key, table in tables.items():
        spare, log = (
            [title for title in table.spare if title not in known[table.source]],
            Log(table.source, table.kind),
        )
        known[table.source].update(spare)
        if spare:
            text = f"columns of numbers left out: {listed(map(quoted, spare))}"
            if table.kind == "catch" and (money := [title for title in spare if is_money(title)]):
                text += (
                    f". {quoted(money[0])} gives prices, with "
                    f"{Log('', 'price').option('file', table.source.partition(' (sheet ')[0])}"
                )
            log.note(
                f"{text}. If that is meant, set {log.option('ignore', spare)}" if key == table.kind else text,
                "left-out",
            )
        told[key] = replace(table, findings=(*table.findings, *log.findings), spare=())
    return told


def unused_places(
    folder: Path, places: Iterable[tuple[str, str | None]], lacking: Iterable[str]
) -> list[Finding]:
    """A warning for each file or sheet that was not read.

    lacking: the kinds that the study has no table of.
    """
    found = []
    for file, sheet in places:
        name = file if sheet is None else f"{file} (sheet {sheet})"
        mend = "To use it, name it as a table's `file`"
        if kinds := [kind for kind in kinds_held(folder / file, sheet, TableOptions()) if kind in lacking]:
            mend = f"To use it, set {Log(file, kinds[0]).option('file', file)}"
            mend += "" if sheet is None else f', with `sheet = "{sheet}"`'
        text = (
            f"{name} is not used. {mend}. If that is meant, set "
            f'`leave_out = ["{sheet or file}"]` under `[tables]`.'
        )
        found.append(finding("left-out", text, name))
    return found
