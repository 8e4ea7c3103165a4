"""The sheets of an Excel file. Calamine gives the values; how they are shown is read beside it."""

import datetime
import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from typing import BinaryIO
from xml.etree import ElementTree

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from bayes_mice.tables.dates import SERIAL_ORIGIN
from bayes_mice.tables.grid import NO_RESULT, Cell, Sheet, as_percentage, check_shape, to_cell
from bayes_mice.tables.limits import MAX_SHEET_CELLS
from bayes_mice.tables.log import Log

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
