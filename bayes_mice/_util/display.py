"""Tables for people, which a page and the terminal both show. All text is plain."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple


class Text(NamedTuple):
    """Text in a table or a sentence.

    source: the keys that lead to its figure in `summary.json`. colour: of a swatch before it.
    note: smaller text below it. words: whether it is prose, which wraps, rather than a figure.
    shade: the colour of its cell.
    """

    text: str
    source: tuple[str, ...] = ()
    colour: str = ""
    note: str = ""
    words: bool = False
    shade: str = ""


@dataclass(frozen=True)
class ReportTable:
    """Rows under headings, for a page or the terminal. The first cell of a row names it."""

    title: str
    headings: Sequence[Text]
    rows: Sequence[Sequence[Text]]
    caption: str = ""

    @classmethod
    def plain(cls, title: str, headings: Iterable[str], rows: Iterable[Iterable[str]]) -> ReportTable:
        return cls(title, [*map(Text, headings)], [[*map(Text, row)] for row in rows])

    def transposed(self) -> ReportTable:
        headings, *rows = zip(self.headings, *self.rows, strict=True)
        return replace(self, headings=headings, rows=rows)
