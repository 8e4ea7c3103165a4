"""One sheet of an Excel or ods workbook as a grid.

Its runs of empty cells are counted and never filled, so a stray cell is cheap.
"""

import datetime
import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TypeAlias
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from bayes_mice._util.errors import InputError, unknown
from bayes_mice._util.wording import listed, quoted

from .grid import NO_RESULT, Cell, Grid, Log, Sheet, as_percentage, check_shape, filled_rows, to_cell
from .header import locate_header
from .table import FIRST_YEAR, LAST_YEAR, MAX_SHEET_CELLS, MAX_UNPACKED_BYTES, TableOptions
from .times import SERIAL_ORIGIN
from .vocabulary import kinds_in_name

_CELL = re.compile(
    rb"""<(?:\w+:)?c\s([^<>]*?\br=["']([A-Za-z]{1,8})(\d{1,12})["'][^<>]*)(?<!/)>(.*?)</(?:\w+:)?c>""",
    re.DOTALL,
)
_ATTRIBUTE = re.compile(rb"""(\w+)=["']([^"']*)""")
_FORMULA, _VALUE = re.compile(rb"<(?:\w+:)?f[\s>/]"), re.compile(rb"<(?:\w+:)?v>([^<]+)")
# The built-in number formats that matter here.
_FORMATS = {9: "0%", 10: "0.00%", **dict.fromkeys((14, 15, 16, 17, 22), "yyyy")}


def _shown(cell: Cell, value: float | None, form: str) -> Cell:
    """A percentage as text, and a date before 1900, which is stored as a number below 1, as a date."""
    form = re.sub(r'"[^"]*"|[\\_*].|\[[^\]]*\]', "", form).lower()
    if value is not None and "%" in form:
        return as_percentage(value)
    if value is not None and -150_000 < value < 0 and "y" in form:
        return to_cell(SERIAL_ORIGIN + datetime.timedelta(days=value // 1))
    return cell


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters.upper())))


class ExcelWorkbook:
    """names: of all sheets. visible: of the worksheets that are shown."""

    def __init__(self, file: BinaryIO, archive: zipfile.ZipFile | None) -> None:
        self._file, self._archive = file, archive
        self._book = CalamineWorkbook.from_filelike(file)
        self.names = self._book.sheet_names
        self.visible = [
            sheet.name
            for sheet in self._book.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
        ]

    def _elements(self, part: str, tag: str) -> list[ElementTree.Element]:
        if self._archive is None or part not in self._archive.namelist():
            return []
        return ElementTree.fromstring(self._archive.read(part)).findall(f".//{tag}")

    def _xml(self, name: str) -> bytes:
        """An xlsx sheet's part; empty in other formats."""
        links = {
            one.get("Id"): one.attrib["Target"]
            for one in self._elements("xl/_rels/workbook.xml.rels", "{*}Relationship")
        }
        for sheet in self._elements("xl/workbook.xml", "{*}sheet"):
            if sheet.get("name") == name and self._archive:
                link = next(links[value] for key, value in sheet.attrib.items() if key.endswith("}id"))
                return self._archive.read(posixpath.normpath(posixpath.join("/xl", link))[1:])
        return b""

    def _xlsx_looks(self, xml: bytes) -> Iterator[tuple[int, int, float | None, str]]:
        """(row, column, stored number, format) of each cell that is not as it seems."""
        own = {
            int(one.attrib["numFmtId"]): one.attrib["formatCode"]
            for one in self._elements("xl/styles.xml", "{*}numFmt")
        }
        styles = self._elements("xl/styles.xml", "{*}cellXfs/{*}xf")
        forms = [(_FORMATS | own).get(int(style.get("numFmtId", 0)), "") for style in styles] or [""]
        for tag, letters, number, inside in (match.groups() for match in _CELL.finditer(xml)):
            about, value = dict(_ATTRIBUTE.findall(tag)), _VALUE.search(inside)
            place = int(number) - 1, _column_number(letters) - 1
            if not value and _FORMULA.search(inside) and about.get(b"t") != b"str":
                yield *place, None, NO_RESULT
            elif value and about.get(b"t", b"n") == b"n":
                yield *place, float(value[1]), forms[int(about.get(b"s", 0))]

    def _xls_looks(self, name: str) -> Iterator[tuple[int, int, float | None, str]]:
        import xlrd

        self._file.seek(0)
        book = xlrd.open_workbook(
            file_contents=self._file.read(), formatting_info=True, logfile=io.StringIO()
        )
        own = book.sheet_by_name(name)
        for row in range(own.nrows):
            for place, cell in enumerate(own.row(row)):
                if cell.ctype in (xlrd.XL_CELL_NUMBER, xlrd.XL_CELL_DATE):
                    form = book.format_map[book.xf_list[cell.xf_index].format_key]
                    yield row, place, cell.value, form.format_str

    def sheet(self, name: str, log: Log) -> Sheet:
        # Calamine fills the whole rectangle that a sheet spans, so its size must be known before it starts.
        xml, rows, letters = self._xml(name), 0, set()
        for cell in _CELL.finditer(xml):
            rows = max(rows, int(cell[3]))
            letters.add(cell[2])
        width = max(map(_column_number, letters), default=0)
        check_shape(rows, width, log, MAX_SHEET_CELLS)
        own = self._book.get_sheet_by_name(name)
        last_row, last_column = own.end or (0, 0)
        check_shape(last_row + 1, last_column + 1, log, MAX_SHEET_CELLS)
        merged = getattr(own, "merged_cell_ranges", None) or ()
        sheet = Sheet(
            [[to_cell(value) for value in row] for row in own.to_python(skip_empty_area=False)],
            [(top, bottom, left) for (top, left), (bottom, right) in merged if left == right],
        )
        sheet.rows.extend([] for _ in range(rows - len(sheet.rows)))
        for row, place, value, form in self._xlsx_looks(xml) if self._archive else self._xls_looks(name):
            cells = sheet.rows[row]
            cells += [""] * (place + 1 - len(cells))
            cells[place] = NO_RESULT if form is NO_RESULT else _shown(cells[place], value, form)
        return sheet


_TABLE, _OFFICE, _STYLE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}" for name in ("table", "office", "style", "text")
)


def _text(element: Element) -> str:
    parts = (
        (" " if child.tag in (f"{_TEXT}s", f"{_TEXT}tab") else _text(child)) + (child.tail or "")
        for child in element
    )
    return (element.text or "") + "".join(parts)


def _cell(element: Element) -> Cell:
    kind, words = (
        element.get(f"{_OFFICE}value-type"),
        "\n".join(map(_text, element.findall(f"{_TEXT}p"))).strip(),
    )
    # An error is stored as 0. A number too wide for its column shows only "###".
    if re.fullmatch(r"#[A-Z/0]+[!?]?|Err:\d+", words):
        return ""
    if kind in ("float", "currency", "percentage"):
        value = float(element.attrib[f"{_OFFICE}value"])
        return as_percentage(value) if kind == "percentage" else value
    if kind == "date":
        return element.attrib[f"{_OFFICE}date-value"][:10]
    if element.get(f"{_TABLE}formula") and not (kind or words):
        return NO_RESULT
    return words


def _runs(parent: Element, tags: tuple[str, ...], counter: str) -> Iterator[tuple[range, Element]]:
    """Each row or cell, with the positions that it stands for."""
    start = 0
    for element in (one for one in parent.iter() if one.tag.removeprefix(_TABLE) in tags):
        count = int(element.get(f"{_TABLE}number-{counter}-repeated", 1))
        yield range(start, start + count), element
        start += count


class OpenDocument:
    """names: of all sheets. visible: of those that are shown."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        root = ElementTree.fromstring(archive.read("content.xml"))
        self._sheets = {table.attrib[f"{_TABLE}name"]: table for table in root.iter(f"{_TABLE}table")}
        hiding = {
            style.get(f"{_STYLE}name")
            for style in root.iter(f"{_STYLE}style")
            if any(part.get(f"{_TABLE}display") == "false" for part in style)
        }
        self.names = list(self._sheets)
        self.visible = [
            name for name, table in self._sheets.items() if table.get(f"{_TABLE}style-name") not in hiding
        ]

    def sheet(self, name: str, log: Log) -> Sheet:
        table, sheet, width = self._sheets[name], Sheet([], []), 0
        for numbers, row in _runs(table, ("table-row",), "rows"):
            cells: list[Cell] = []
            for places, element in _runs(row, ("table-cell", "covered-table-cell"), "columns"):
                if element.tag == f"{_TABLE}table-cell" and (cell := _cell(element)) != "":
                    width = max(width, places.stop)
                    check_shape(numbers.stop, width, log, MAX_SHEET_CELLS)
                    cells += [""] * (places.start - len(cells)) + [cell] * len(places)
                    if (depth := int(element.get(f"{_TABLE}number-rows-spanned", 1))) > 1:
                        sheet.merged.append((numbers.start, numbers.start + depth - 1, places.start))
            if cells:
                sheet.rows.extend([] for _ in range(numbers.start - len(sheet.rows)))
                sheet.rows.extend(list(cells) for _ in numbers)
        for cells in filter(None, sheet.rows):
            cells += [""] * (width - len(cells))
        return sheet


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
    if size > MAX_UNPACKED_BYTES:
        raise log.refusal(
            f"it unpacks to {size / 1e6:,.0f} MB, "
            f"and the limit is {MAX_UNPACKED_BYTES / 1e6:,.0f} MB; "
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
    return FIRST_YEAR <= cell <= LAST_YEAR and all(isinstance(left, str) for left in row[:place])
