"""Whether several named columns are one measure, and so may be species, fleets or series."""

import re
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from bayes_mice.tables.columns import Columns
from bayes_mice.tables.headings import Heading
from bayes_mice.tables.numbers import to_number
from bayes_mice.tables.vocabulary import (
    WORDS,
    fold,
    is_known_name,
    is_total,
    role_named,
    sounds_like_age,
    sounds_like_area,
    tokens,
)
from bayes_mice.wording import number, quoted

# Pounds in a tonne and in a kg, kg in a tonne, and short tons in a tonne.
_CONVERSIONS = (2204.62, 2.20462, 1000.0, 1.10231)
_FAR_APART = 1000.0
_SAMPLE, _MOST_COMPARED = 200, 12


def _amounts(columns: Columns, heading: Heading) -> np.ndarray:
    cells = [row.at(heading.place) for row in columns.body.rows[:_SAMPLE]]
    values = [to_number(cell, ".") for cell in cells]
    return np.array(
        [to_number(cell, ",") if one is None else one for cell, one in zip(cells, values, strict=True)], float
    )


def _parts(headings: Sequence[Heading]) -> list[Heading]:
    return [heading for heading in headings if not is_total(heading.names[0])]


def division_of(headings: Sequence[Heading]) -> str | None:
    """`ages` or `areas`, where the columns are such parts of one stock."""
    names = [heading.names[-1] for heading in _parts(headings)]
    for word, sounds in (("ages", sounds_like_age), ("areas", sounds_like_area)):
        if len(names) > 1 and all(map(sounds, names)):
            return word
    return None


def _add_up(columns: Columns, headings: Sequence[Heading]) -> bool:
    parts = _parts(headings)
    sums = np.nansum([_amounts(columns, heading) for heading in parts], axis=0)
    totals = (_amounts(columns, heading) for heading in headings if heading not in parts)
    return any(np.isclose(total, sums, rtol=0.01).mean() > 0.5 for total in totals)


def are_one_measure(columns: Columns, headings: Sequence[Heading]) -> bool:
    """Whether anything shows it: names that we know, a shared word or unit, codes, or a total."""
    parts = _parts(headings)
    names = [heading.names[-1] for heading in parts]
    stems = {tokens(name)[:1] for name in names}, {tokens(name)[-1:] for name in names}
    return (
        len(parts) < 2
        or 2 * sum(is_known_name(" ".join(heading.names)) for heading in parts) >= len(parts)
        or all(heading.strength or len(heading.names) > 1 for heading in parts)
        or (all(heading.unit for heading in parts) and len({heading.unit for heading in parts}) == 1)
        or all(
            re.fullmatch(r"[A-Z]{1,3}(?:[-_.][A-Z\d]+|\d+)*|\d+|[A-Z][a-z]+ [a-z]{3,}(?:us|a|is|i|um)", name)
            for name in names
        )
        or any(len(ends) == 1 for ends in stems)
        or _add_up(columns, headings)
    )


def sign_of_several_measures(columns: Columns, headings: Sequence[Heading], proven: bool) -> str | None:
    """What suggests that the columns are different measures, in words. proven: `are_one_measure`."""
    parts = _parts(headings)
    titles = {fold(heading.title) for heading in parts}
    if titles & WORDS["catch_symbols"] and titles <= WORDS["catch_symbols"] | WORDS["other_symbols"]:
        return "they are the usual symbols of the catch and of other series"
    strange = [
        heading for heading in parts if not (heading.strength or is_known_name(" ".join(heading.names)))
    ]
    amounts = {heading.place: _amounts(columns, heading) for heading in parts[:_MOST_COMPARED]}
    for one, other in combinations(parts[:_MOST_COMPARED], 2):
        if one not in strange and other not in strange:
            continue
        both = (amounts[one.place] > 0) & (amounts[other.place] > 0)
        ratios = amounts[one.place][both] / amounts[other.place][both]
        pair, times = f"{quoted(one.title)} and {quoted(other.title)}", np.maximum(ratios, 1 / ratios)
        if both.sum() > 2 and any(np.allclose(times, factor, rtol=0.005) for factor in _CONVERSIONS):
            return f"{pair} look like one amount in two units"
        if both.any() and not proven and times.min() > _FAR_APART:
            return f"{pair} differ {number(float(np.median(times)), digits=2)} times in size"
    if proven:
        return None
    if len({heading.unit for heading in parts}) > 1:
        return "only some of them have a unit"
    timed = columns.title(columns.roles.get("time", columns.roles.get("year", 0)))
    if (
        timed
        and not any(role_named(word) for word in (timed, *tokens(timed)))
        and len(parts) < 6
        and timed != "Row Labels"
    ):
        return "the headers are in a language that is not known here"
    return None
