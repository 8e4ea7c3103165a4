"""What shows that several named columns are one measure, and so may be species, fleets or scenarios."""

import re
from collections.abc import Sequence

import numpy as np

from bayes_mice.tables.columns import Columns
from bayes_mice.tables.headings import Heading
from bayes_mice.tables.numbers import to_number
from bayes_mice.tables.units import dimension
from bayes_mice.tables.vocabulary import (
    ALL,
    WORDS,
    fold,
    has_word,
    is_known_name,
    is_total,
    name_words,
    sounds_like_age,
    sounds_like_area,
)

_SAMPLE = 200
_CODE = re.compile(
    r"[A-Z]{1,3}(?:[-_.][A-Z\d]+|\d+)*|\d+|[A-Z][a-z]+ [a-z]{3,}(?:us|a|is|i|um)|[A-Z]\. ?[a-z]{4,}"
)
_DIMENSIONS = {"catch": "mass", "biomass": "mass", "effort": "effort", "price": "ratio"}


def _parts(headings: Sequence[Heading]) -> list[Heading]:
    return [
        heading for heading in headings if not is_total(heading.names[0]) and fold(heading.title) not in ALL
    ]


def division_of(headings: Sequence[Heading]) -> str | None:
    """`ages` or `areas`, where the columns are such parts of one stock."""
    names = [heading.names[-1] for heading in _parts(headings)]
    for word, sounds in (("ages", sounds_like_age), ("areas", sounds_like_area)):
        if len(names) > 1 and all(map(sounds, names)):
            return word
    return None


def share_adding_up(columns: Columns, headings: Sequence[Heading]) -> float:
    """The share of the rows in which one of the columns is the sum of the others."""
    cells = [[row.at(one.place) for one in headings] for row in columns.body.rows[:_SAMPLE]]
    amounts = np.array([[to_number(cell, ".") or to_number(cell, ",") or 0 for cell in row] for row in cells])
    halves = amounts.sum(axis=1, keepdims=True) / 2
    return float(np.isclose(amounts, halves, rtol=0.005).mean(axis=0).max())


def unproven(columns: Columns, headings: Sequence[Heading], kind: str) -> list[Heading]:
    """Those that no known name, code, numbered word, unit or total shows to be of this kind."""
    parts, titles = _parts(headings), {fold(one.title) for one in headings}
    if titles & WORDS["catch_symbols"] and titles <= WORDS["catch_symbols"] | WORDS["other_symbols"]:
        return parts
    stems = [name_words(one.names[-1])[:-1] for one in parts]

    def shown(heading: Heading, stem: tuple[str, ...]) -> bool:
        name, words = heading.names[-1], name_words(" ".join(heading.names))
        if kind in ("temperature", "oil"):
            return bool(WORDS["scenarios"].intersection(words)) or (kind != "oil" and heading.strength > 0)
        return bool(
            heading.strength
            or is_known_name(" ".join(heading.names))
            or dimension(heading.unit) == _DIMENSIONS.get(kind, "")
            or (_CODE.fullmatch(name) and not has_word(name, "dividers"))
            or (stem and stems.count(stem) > 1 and len(words[-1]) < 3)
        )

    lacking = [one for one, stem in zip(parts, stems, strict=True) if not shown(one, stem)]
    return [] if 1 < len(parts) < len(headings) and share_adding_up(columns, headings) > 0.5 else lacking
