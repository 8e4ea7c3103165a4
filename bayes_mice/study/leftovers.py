"""The numbers that no table took: spare columns, and whole files or sheets."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from bayes_mice._util.errors import InputError
from bayes_mice._util.findings import Finding, finding
from bayes_mice._util.wording import listed, quoted, spans
from bayes_mice.tables import Table, TableOptions, read_table
from bayes_mice.tables.folder import kinds_held
from bayes_mice.tables.grid import setting
from bayes_mice.tables.names import names_in
from bayes_mice.tables.steps import step_numbers
from bayes_mice.tables.table import DEFAULT_NAMES
from bayes_mice.tables.units import is_money
from bayes_mice.tables.vocabulary import kinds_in_name


def with_spare_columns_told(tables: Mapping[str, Table]) -> dict[str, Table]:
    """Each file's spare columns are told once, unless another of the tables reads them."""
    told: dict[str, Table] = {}
    known: dict[str, set[str]] = {}
    for table in tables.values():
        known.setdefault(table.source, set()).update(table.used)
    for key, table in tables.items():
        spare = [title for title in table.spare if title not in known[table.source]]
        known[table.source].update(spare)
        text = f"columns of numbers left out: {listed(map(quoted, spare))}"
        if table.kind == "catch" and (money := [title for title in spare if is_money(title)]):
            file = table.source.partition(" (sheet ")[0]
            text += f". {quoted(money[0])} gives prices, with {setting('price', file=file)}"
        if key == table.kind:
            text += f". If that is meant, set {setting(key, ignore=spare)}"
        found = [table.told(text, "left-out")] if spare else []
        told[key] = replace(table, findings=(*table.findings, *found), spare=())
    return told


def _further(other: Table, table: Table) -> str:
    """The years, or else the names, that only the other table has."""
    years = {*step_numbers(other.frame["time"], 1)} - {*step_numbers(table.frame["time"], 1)}
    for label in table.labels if not years else ():
        own, more = names_in(table, label), names_in(other, label)
        if DEFAULT_NAMES[label] not in (*own, *more) and more.keys() - own.keys():
            return listed(name for key, name in more.items() if key not in own)
    return spans(years, 1) if years else ""


def unused_places(
    folder: Path, places: Iterable[tuple[str, str | None]], tables: Mapping[str, Table], problems: list[str]
) -> list[Finding]:
    """A warning for each file or sheet that was not read; a problem where it holds more of the fishing."""
    found = []
    for file, sheet in places:
        name, options = file if sheet is None else f"{file} (sheet {sheet})", TableOptions(sheet=sheet)
        leave = f'set `leave_out = ["{sheet or file}"]` under `[tables]`'
        for kind in {"catch", "effort"} & tables.keys() & {*kinds_in_name(sheet or Path(file).stem)[0]}:
            with suppress(InputError):
                if more := _further(read_table(folder / file, kind, options), tables[kind]):
                    lacked = f"{name} has the {kind} of {more}, which {tables[kind].source} lacks"
                    problems.append(f"{lacked}. Join them in one table; or, to do without it, {leave}")
        mend = "To use it, name it as a table's `file`"
        if kinds := [kind for kind in kinds_held(folder / file, options) if kind not in tables]:
            mend = (
                f"To use it, set {setting(kinds[0], file=file, **options.model_dump(exclude_defaults=True))}"
            )
        found.append(finding("left-out", f"{name} is not used. {mend}. If that is meant, {leave}.", name))
    return found
