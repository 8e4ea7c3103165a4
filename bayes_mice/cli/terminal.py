"""Printing. Users' names are always text: never Rich markup, and never terminal codes."""

from __future__ import annotations

import re
import sys
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.console import Console
    from rich.text import Text

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
# In a file or a pipe no line is folded, so that each can be searched for.
_UNFOLDED = 10_000


def _safe(text: str) -> str:
    return _CONTROL.sub("\ufffd", text)


def _text(text: str, style: str = "") -> Text:
    from rich.text import Text

    return Text(_safe(text), style)


def _console() -> Console:
    from rich.console import Console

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


def show_table(headers: Sequence[str], rows: Iterable[Sequence[str]], bold: str | None = None) -> None:
    """A table of figures with names in its first column. The row named `bold` stands out."""
    from rich import box
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for position, header in enumerate(headers):
        table.add_column(_text(header), justify="right" if position else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(_text, row), style="bold" if row[0] == bold else None)
    console = _console()
    console.line()
    console.print(table)
