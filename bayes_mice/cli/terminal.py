"""Printing. Users' names are always text: never Rich markup, and never terminal codes."""

from __future__ import annotations

import re
import sys
from collections.abc import Iterable

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from bayes_mice._util import display
from bayes_mice._util.display import ReportTable

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
# In a file or a pipe no line is folded, so that each can be searched for.
_UNFOLDED = 10_000


def _safe(text: str) -> str:
    return _CONTROL.sub("\ufffd", text)


def _text(text: str, style: str = "") -> Text:
    return Text(_safe(text), style)


def _console() -> Console:
    return Console(width=None if sys.stdout.isatty() else _UNFOLDED)


def complain(*problems: str) -> None:
    for problem in problems:
        print(f"error: {_safe(problem)}", file=sys.stderr)


def note(*notes: str, label: str = "note") -> None:
    for text in notes:
        print(f"{label}: {_safe(text)}", file=sys.stderr)


def say(*lines: str, style: str = "") -> None:
    console = _console()
    for line in lines:
        console.print(_text(line, style), soft_wrap=True)


def show_list(title: str, items: Iterable[str], style: str = "bold") -> None:
    """A title and its items; nothing where there are none."""
    if lines := [f"  - {item}" for item in items]:
        say(f"\n{title}", style=style)
        say(*lines)


def show_pairs(pairs: Iterable[tuple[str, str]]) -> None:
    """Names, each beside its text."""
    listed = list(pairs)
    width = max((len(name) for name, _ in listed), default=0)
    say(*(f"  {name:{width}}  {text}".rstrip() for name, text in listed))


def show_table(table: ReportTable, bold: str | None = None) -> None:
    """Without its caption, and without the notes of its figures. The row named `bold` stands out."""

    def label(cell: display.Text) -> Text:
        return _text(f"{cell.text} ({cell.note})" if cell.note else cell.text)

    grid = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for position, heading in enumerate(table.headings):
        grid.add_column(label(heading), justify="right" if position else "left", overflow="fold")
    for name, *figures in table.rows:
        cells = label(name), *(_text(cell.text) for cell in figures)
        grid.add_row(*cells, style="bold" if name.text == bold else None)
    say(f"\n{table.title}" if table.title else "", style="bold")
    _console().print(grid)
