"""The sheets of an ods file.

Its runs of empty cells are counted and never filled, so a stray cell is cheap.
"""

import re
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from bayes_mice.tables.grid import NO_RESULT, Cell, Sheet, as_percentage, check_shape
from bayes_mice.tables.limits import MAX_SHEET_CELLS
from bayes_mice.tables.log import Log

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
