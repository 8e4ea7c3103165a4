"""Find the tables that a folder holds, by the names of its files and sheets, and by their headers."""

import json
from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from bayes_mice._util.errors import InputError, refuse
from bayes_mice._util.wording import listed

from .columns import Columns
from .grid import Log, setting
from .header import Body, read_heading
from .known_layouts import column_layout, layout_columns
from .numbers import is_number
from .reading import arranged, grid_body
from .sources import file_grid, file_start
from .table import KINDS, TableOptions
from .vocabulary import KIND_WORDS, VAGUE_WORDS, fold, kinds_in_name, name_words, split_brackets
from .workbook import SIGNATURES, sheet_names

TEXT_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".prn")
TABLE_SUFFIXES = (*TEXT_SUFFIXES, ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_PROSE = {
    "readme",
    "license",
    "licence",
    "notes",
    "sources",
    "requirements",
    "changelog",
    "about",
    "metadata",
}
_BY_HEADER = ("catch", "effort", "index", "biomass", "temperature", "price")
_HEAD_CHARACTERS = 300_000


class _TableFile(NamedTuple):
    kind: str
    """One of `KINDS`, or "se" for JABBA's standard errors."""
    exact: bool
    file: str
    sheet: str | None = None

    def __str__(self) -> str:
        return self.file if self.sheet is None else f"{self.file} (sheet {self.sheet})"


def find_tables(
    folder: Path, only: str | None = None, besides: Collection[str] = ()
) -> dict[str, TableOptions]:
    """Kind → where its table is, with `file` relative to `folder`. Two for one kind are refused.

    only: the one file to look in. besides: kinds and files that are not to be looked for.
    """
    candidates = _candidates([folder / only] if only else _table_files(Path(folder)), besides)
    refuse(_rivalry(Path(folder), found) for found in candidates.values() if len(found) > 1)
    places = {kind: {"file": one.file, "sheet": one.sheet} for kind, (one,) in candidates.items()}
    if errors := places.get("se"):
        places["index"] |= {"se_file": errors["file"], "se_sheet": errors["sheet"]}
    return {kind: TableOptions.model_validate(places[kind]) for kind in KINDS if kind in places}


def _rivalry(folder: Path, found: list[_TableFile]) -> str:
    kind = found[0].kind
    table, key = ("index", "se_file") if kind == "se" else (kind, "file")
    option = setting(
        table,
        **{key: found[0].file} | ({key.replace("file", "sheet"): found[0].sheet} if found[0].sheet else {}),
    )
    return f"{folder.name}: {listed(found)} could each be the {kind} table; keep one, or choose with {option}"


def table_places(folder: Path, only: str | None = None) -> list[tuple[str, str | None]]:
    """Each table-like file of a folder, or just one, and each sheet of those that have several."""
    places: list[tuple[str, str | None]] = []
    for path in [folder / only] if only else _table_files(folder):
        sheets: Sequence[str | None] = [None]
        with suppress(InputError):
            if file_start(path, 8, log := Log(path.name, "catch")).startswith(SIGNATURES):
                sheets = names if len(names := sheet_names(path, log)) > 1 else sheets
        places += [(path.name, sheet) for sheet in sheets if not sheet or fold(sheet) not in _PROSE]
    return places


def kinds_held(source: Path | Body, options: TableOptions) -> list[str]:
    """The kinds of table that a file's own headers name."""
    log = Log("", "patrols")  # a kind with no labels, so that none is guessed
    try:
        if isinstance(source, Path):
            source = grid_body(file_grid(source, options, log, _HEAD_CHARACTERS), options, log)
        body = arranged(source, options.model_copy(update={"where": {}}), log)[0]
    except InputError:
        return []
    if layout := column_layout(body):
        held = (kind for kind in KINDS if layout_columns(body, layout, kind))
        return [kind for kind in held if kind not in layout.get("offered", ())]
    columns, ignored = Columns(body), {*map(fold, options.ignore)}
    numeric = [
        at for at in range(len(body.headers)) if columns.mostly(at, is_number) and not columns.counts_rows(at)
    ]

    def names(place: int, kind: str) -> bool:
        heading = read_heading(place, body.headers[place], body.units[place], kind)
        vague = fold(split_brackets(heading.title)[0]) in VAGUE_WORDS.get(kind, ())
        least = 1 if kind in ("catch", "effort") and not heading.names else 2
        return heading.measure == "value" and heading.strength >= least and not vague

    return [
        kind
        for kind in _BY_HEADER
        if any(names(at, kind) for at in numeric if fold(columns.title(at)) not in ignored)
    ]


def _table_files(folder: Path) -> list[Path]:
    try:
        paths = sorted(folder.iterdir())
    except OSError as error:
        raise InputError(f"{folder}: the folder cannot be read ({error.strerror}); check the path") from None
    ours: Collection[str] = ()
    # Results may lie beside the tables.
    with suppress(OSError, ValueError, LookupError, TypeError):
        ours = json.loads((folder / "provenance.json").read_bytes())["files"]
    return [
        path
        for path in paths
        if path.suffix.lower() in TABLE_SUFFIXES
        and not path.name.startswith((".", "~"))
        and path.stem.lower() not in _PROSE
        and path.name not in ours
        and path.is_file()
    ]


def _candidates(paths: list[Path], besides: Collection[str]) -> dict[str, list[_TableFile]]:
    """For each kind, those named exactly, such as catch.csv, or else those such as catch_2020.csv."""
    by_kind: dict[str, list[_TableFile]] = {}
    for path in (path for path in paths if path.name not in besides):
        for candidate in (one for one in _in_file(path) if one.kind not in besides):
            by_kind.setdefault(candidate.kind, []).append(candidate)
    if "index" not in by_kind:
        by_kind.pop("se", None)
    return {kind: [one for one in found if one.exact] or found for kind, found in by_kind.items()}


def _in_file(path: Path) -> list[_TableFile]:
    by_name = _named(path.stem, path.name)
    log = Log(path.name, "catch")
    try:
        if file_start(path, 8, log).startswith(SIGNATURES):
            sheets = sheet_names(path, log)
            by_sheet = [found for sheet in sheets for found in _named(sheet, path.name, sheet)]
            if by_name and len(sheets) == 1:
                return by_name
            # The sheets of catch_old.xlsx must not rival catch.csv.
            if not by_name and {"old", "backup", "copy", "copie"} & set(name_words(path.stem)):
                return []
            return by_sheet + [found for found in by_name if found.kind not in {one.kind for one in by_sheet}]
    except InputError:
        pass  # its name still counts, and reading it will say what is wrong
    return by_name


def _named(name: str, file: str, sheet: str | None = None) -> list[_TableFile]:
    words = name_words(name)
    if (
        words[:1] == ("se",)
        or words == ("cv",)
        or ({"se", "cv"} & set(words) and KIND_WORDS["index"] & set(words))
    ):
        return [_TableFile("se", len(words) == 1, file, sheet)]
    kinds, exact = kinds_in_name(name)
    return [_TableFile(kind, exact, file, sheet) for kind in kinds]
