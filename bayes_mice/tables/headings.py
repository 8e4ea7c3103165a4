"""What the header of a column of numbers says about them."""

import re
from dataclasses import dataclass, field

from bayes_mice.tables.dates import period_named
from bayes_mice.tables.units import dimension, is_unit
from bayes_mice.tables.vocabulary import (
    KIND_WORDS,
    VAGUE_WORDS,
    WEAKER_WORDS,
    WORDS,
    fold,
    has_word,
    is_known_name,
    is_total,
    kind_named,
    name_words,
    role_named,
    sounds_like_species,
    split_brackets,
    tokens,
    without_fillers,
)

# The dimensions of units that a kind of table never has.
_FOREIGN = {
    "catch": ("money", "effort", "share", "ratio"),
    "biomass": ("money", "effort", "share"),
    "effort": ("money", "mass", "share", "ratio"),
    "index": ("money", "effort"),
}
ERRORS = ("se", "variance", "cv")
"""The measures of an error; the later is preferred."""
_COUNTED = WEAKER_WORDS["effort"] | VAGUE_WORDS["effort"] - VAGUE_WORDS["catch"]
_LINKS = re.compile(r"^(?:of|de|du|des|del|da|do|for)[ _]", flags=re.IGNORECASE)


@dataclass
class Heading:
    """The header "cod_cv" has the name "cod" and the measure "cv"; "Q2 (t)" has a period and a unit."""

    place: int
    title: str
    names: list[str] = field(default_factory=list)
    measure: str = "value"
    """value, one of `ERRORS`, or "other" for a column that is not part of this table."""
    strength: int = 0
    """3 where it holds the kind's own name, 2 for a synonym, 1 for a vague word such as "value"."""
    period: tuple[str, int] | None = None
    unit: str | None = None


def read_heading(place: int, headers: tuple[str, ...], unit: str | None, kind: str) -> Heading:
    """Take the one or two headers of a column apart."""
    heading = Heading(place, " ".join(headers), unit=unit)
    for header in headers:
        text, bracketed = split_brackets(header)
        if bracketed and (
            is_unit(bracketed) or (_meaning(text, kind) and not sounds_like_species(bracketed))
        ):
            heading.unit = bracketed
        elif bracketed and _meaning(text, kind):
            _absorb(heading, bracketed, kind)
        else:
            text = header
        _absorb(heading, text, kind)
    if heading.measure == "value" and _is_another_measure(heading, kind):
        heading.measure = "other"
    return heading


def _is_another_measure(heading: Heading, kind: str) -> bool:
    """By its unit, or by a word such as "dollars", "code" or "index1" in what was left as its name."""
    if kind not in _FOREIGN:
        return kind == "oil" and has_word(heading.title, "commodities")
    measured = dimension(heading.unit)
    if measured in _FOREIGN[kind] and not (heading.strength == 3 and measured != "money"):
        return True
    for name in heading.names:
        words = [word for word in name_words(name) if not word.isdecimal()]
        if WORDS["marks"].intersection(words) or re.search("[$€£%]", name):
            return True
        if (
            kind != "effort"
            and not heading.strength
            and _COUNTED.intersection(words)
            and not is_known_name(name)
        ):
            return True
        others = {kind_named(word) for word in words} - {None, kind, "oil", "accounts"}
        if kind != "index" and (others or (len(words) > 1 and WORDS["money"].intersection(words))):
            return True
    return False


def _meaning(text: str, kind: str) -> str | int | None:
    """A measure, or the strength with which `text` names the value."""
    word = fold(text)
    if error := next((error for error in ERRORS if word in WORDS[error]), None):
        return error
    if word in KIND_WORDS[kind]:
        return 3 if word == kind else 2
    if {word, without_fillers(text)} & WEAKER_WORDS.get(kind, set()) or word in VAGUE_WORDS.get(kind, ()):
        return 1
    return "other" if kind_named(text) else None


def _is_aside(text: str, kind: str) -> bool:
    """Whether a whole header is never the name of a species, fleet or series."""
    word, bare = fold(text), without_fillers(text)
    if role_named(text) or any(
        word in WORDS[key] for key in ("asides", "dividers", "catch_dividers", "discards")
    ):
        return True
    measures = WORDS["measures"] | WORDS["money"] | _COUNTED | WEAKER_WORDS["catch"]
    return kind in (*_FOREIGN, "price") and bare in measures


def _absorb(heading: Heading, text: str, kind: str) -> None:
    """Peel known words off either end of `text`. What is left is a name."""
    if not text:
        return
    if period := period_named(text):
        heading.period = period
        return
    if (heading.strength or heading.measure in ERRORS) and is_unit(text) and not text.isdecimal():
        heading.unit = heading.unit or re.sub(r"^(?:in|en)[ _]", "", text)
        return
    meaning = _meaning(text, kind)
    if kind == "price" and is_unit(text) and dimension(text) == "ratio":
        meaning = 1
    if meaning is None and _is_aside(text, kind):
        meaning = "other"
    if meaning in (1, "other") and is_unit(text):
        heading.unit = heading.unit or text
    if meaning:
        _apply(heading, meaning)
        heading.unit = heading.unit or next((sign for sign in "%$€£" if sign in text), None)
        return
    cuts = [(text[: gap.start()], text[gap.end() :]) for gap in re.finditer(r"[ _.,:(-]+", text[:200])]
    for word, rest in [*reversed(cuts), *((last, first) for first, last in cuts)]:
        meaning = None if fold(word) == "oil" != kind else _meaning(word, kind)  # the oil sardine is a fish
        if rest and (meaning in (*ERRORS, "other", 2, 3) or (period_named(word) and word[-1].isdigit())):
            # Surveys are often told apart by such words alone, as in CPUE_1 and CPUE_2.
            if kind == "index" and meaning in (2, 3) and not _is_more_than_a_code(rest, kind):
                heading.strength = 2
                continue
            _absorb(heading, word, kind)
            rest = rest.removesuffix(")") if rest.count(")") > rest.count("(") else rest
            _absorb(heading, _LINKS.sub("", rest), kind)
            return
    for name, unit in cuts:
        coded = unit.isupper() and len(unit) < 3 and unit not in ("T", "KG")
        if name and is_unit(unit) and dimension(unit) == "mass" and not coded:
            heading.unit = unit
            _absorb(heading, name, kind)
            return
    if kind == "index" and any(word in KIND_WORDS[kind] or word == "survey" for word in tokens(text)):
        heading.strength = 2
    heading.names.append(text)


def _is_more_than_a_code(rest: str, kind: str) -> bool:
    named = sounds_like_species(rest) or is_total(rest) or period_named(rest) is not None
    return named or _meaning(rest, kind) in ERRORS or (is_unit(rest) and len(rest) > 1)


def _apply(heading: Heading, meaning: str | int) -> None:
    if isinstance(meaning, int):
        heading.strength = max(heading.strength, meaning)
    elif heading.measure != "other":
        heading.measure = meaning
