"""What the page is made of. All text is plain: the template escapes it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from bayes_mice._util.display import ReportTable, Text

from .charts.chart import Chart


class KeyPoint(NamedTuple):
    """A labelled sentence of the first screen, in parts so that its figures keep their sources."""

    label: str
    parts: list[Text | str]


@dataclass(frozen=True)
class Prose:
    """One paragraph, or a list if there are several, under an optional title."""

    sentences: Sequence[str]
    title: str = ""


@dataclass(frozen=True)
class Code:
    """Text to be copied as it stands."""

    text: str


@dataclass(frozen=True)
class Folded:
    """Detail that a reader opens. On paper it is open if `printed`, and otherwise left out."""

    title: str
    blocks: Sequence[Block]
    printed: bool = True


Block = Chart | ReportTable | Prose | Code | Folded


def filled(blocks: Sequence[Block | None]) -> list[Block]:
    """The blocks that have something to show."""
    kept: list[Block] = []
    for block in blocks:
        match block:
            case Folded() if shown := filled(block.blocks):
                kept.append(replace(block, blocks=shown))
            case Chart(panels=[_, *_]) | ReportTable(rows=[_, *_]) | Prose(sentences=[_, *_]) | Code():
                kept.append(block)
    return kept


class ReportSection(NamedTuple):
    """A part of the page, with its anchor."""

    anchor: str
    title: str
    blocks: Sequence[Block | None]
    appendix: bool = False
