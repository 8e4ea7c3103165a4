"""Units as people write them, and the factors between them. Their words are in `words.toml`."""

import math
import re
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from bayes_mice._util.errors import InputError
from bayes_mice._util.wording import listed

from .grid import Log
from .table import MONEY_ITEMS, Money, Table
from .vocabulary import KIND_WORDS, UNITS, WORDS, has_word, name_words, split_brackets, tokens

_WORDS: dict[str, list[tuple[str, str, float]]] = {}
for _measured, _bases in UNITS.items():
    for _base, _sizes in _bases.items():
        for _size, _words in _sizes.items():
            for _word in _words.split():
                _WORDS.setdefault(_word, []).append((_measured, _base, float(_size)))

_NAMED = {
    kind: "|".join(re.escape(word) for word, entries in _WORDS.items() if entries[0][0] == kind)
    for kind in UNITS
}

TO_CELSIUS = {"°C": (1.0, 0.0), "K": (1.0, -273.15), "°F": (5 / 9, -160 / 9)}
"""The factor, and then the offset."""
AS_TABLED = "as tabled"
"""The unit of temperatures that the study scales by itself."""
# No sea is this warm in °C, nor outside this range in kelvin.
_WARMEST_CELSIUS, _KELVIN, _LARGEST_ANOMALY = 45.0, (250.0, 320.0), 15.0


class _Side(NamedTuple):
    """What stands on one side of "per": `size` times the product of some bases, such as kg."""

    size: float
    bases: frozenset[str]
    measured: frozenset[str]


def _side(text: str) -> _Side | None:
    text = re.sub(
        r"(?:10\^|1e)(\d)",
        lambda power: "1" + "0" * int(power[1]),
        text.replace("³", "^3").replace("⁶", "^6"),
    )
    numbers = re.findall(r"(?<![^\W_x]|\^)\d+", re.sub(r"(?<=\d)[, .](?=000)", "", text))
    # A year dates a currency, and '000 is a thousand.
    sizes = [int(n) or 10 ** len(n) for n in numbers if not 1900 < int(n) < 2100]
    words = [word for word in (*tokens(text), *re.findall("[$€£¥%]", text)) if not word.isdecimal()]
    known = {entry for word in words for entry in _WORDS.get(word, ())}
    named = {entry for entry in known if entry[1]} or {
        ("", word, 1.0) for word in words if word not in _WORDS
    }
    size = math.prod([*sizes, *(entry[2] for entry in known)])
    if not named and size == 1:
        return None
    return _Side(size, frozenset(entry[1] for entry in named), frozenset(entry[0] for entry in named))


def split_unit(unit: str) -> tuple[str, str]:
    """What stands before "per" or a slash, and after it. A weight after a currency is per that weight."""
    unit = re.sub(rf"(?i)((?:{_NAMED['money']})[ _.]*)(?=(?:{_NAMED['mass']})(?![a-z]))", r"\1/", unit)
    above, *below = re.split(r"/|(?<![a-z])(?:per|par|por)(?![a-z])", unit[:200], flags=re.IGNORECASE)
    return above.strip(" _."), " ".join(below).strip(" _")


def _sides(unit: str | None) -> list[_Side | None]:
    return [*map(_side, split_unit(unit or ""))]


def is_unit(text: str) -> bool:
    return all(word in _WORDS or re.fullmatch("1?0+|[23]", word) for word in tokens(text))


def dimension(unit: str | None) -> str | None:
    """What a unit measures, such as `mass` or `money`, or a `ratio`; None where it does not say."""
    above, below = _sides(unit)
    found = (above.measured if above else frozenset()) - {""}
    return "ratio" if len(found) > 1 or (found and below) else next(iter(found), None)


def is_money(header: str) -> bool:
    """Whether a column is an amount of money, by its name or its unit. A price is none."""
    name, unit = split_brackets(header)
    priced = KIND_WORDS["price"].intersection(name_words(name)) or dimension(unit) == "ratio"
    return not priced and (has_word(header, "money") or dimension(unit) == "money")


def money_named(table: Table) -> Money | None:
    """Whether its unit or headers say that its amounts are nominal, or real and perhaps of which year."""
    texts = [table.unit or "", *(table.measured or table.used)]
    words = {word for text in texts for word in name_words(text)}
    if words & WORDS["nominal"] - {"nom"} or "nom" in tokens(texts[0]):
        return "nominal"
    if year := re.search(r"(?<!\d)(19|20)\d\d(?!\d)", texts[0]):
        return int(year[0])
    return "real" if words & WORDS["real"] else None


def factor(unit: str | None, to: str | None) -> float | None:
    """What turns amounts in one unit into another; None where nothing does. What either omits is kept."""
    ratios = []
    for own, other in zip(_sides(unit), _sides(to), strict=True):
        # "Thousands" alone may count money or days, but gives no weight.
        bare = own and other and not (own.bases and other.bases) and "kg" not in own.bases | other.bases
        if own and other and own.bases != other.bases and not bare:
            return None
        ratios.append(own.size / other.size if own and other else 1.0)
    return ratios[0] / ratios[1]


def kilograms(unit: str | None) -> float:
    """The kg in one unit of mass; NaN for any other unit."""
    return factor(unit, "kg") or math.nan if dimension(unit) == "mass" else math.nan


def in_unit(table: Table, unit: str | None) -> Table:
    """The table in another unit. One that names none is taken to be in it already."""
    # Effort has many units, by fleet too, and one that we do not know is only a label.
    if not (table.unit and unit) or (
        table.kind == "effort" and ("; " in table.unit or not (dimension(table.unit) and dimension(unit)))
    ):
        return table
    if table.kind == "temperature":
        (own, start), (other, end) = TO_CELSIUS.get(table.unit, TO_CELSIUS[unit]), TO_CELSIUS[unit]
        size, offset = own / other, (start - end) / other
    elif (found := factor(table.unit, unit)) is None:
        raise InputError(
            f"{table.source} is in {table.unit} and the study in {unit.strip('/')}, and one cannot be "
            "converted to the other; give both in one unit, or correct it with the option `unit`"
        )
    else:
        size, offset = found, 0.0
    if (size, offset) == (1, 0):
        return table
    amounts = table.frame.filter([table.kind, "discards", *MONEY_ITEMS])
    told = table.told(f"converted from {table.unit} to {unit.strip('/')}", "converted")
    frame = table.frame.assign(**(amounts * size + offset))
    return replace(table, frame=frame, unit=unit.rstrip("/"), findings=(*table.findings, told))


def _in_celsius(values: pd.Series, unit: str, log: Log) -> pd.Series:
    words, usual = {*tokens(unit)}, abs(values.median())
    if unit == AS_TABLED:
        return values
    if words & {"f", "degf", "fahrenheit"}:
        scale = "°F"
    elif _KELVIN[0] < usual < _KELVIN[1]:
        scale = "K"
    elif usual > _WARMEST_CELSIUS:
        offer = log.offer("If these are °F", unit="°F") if usual < 100 else ""
        raise log.refusal(f"no sea is at {usual:.0f} °C; give it in °C{offer}")
    else:
        return values
    log.note(f"converted from {scale} to °C", "converted")
    size, offset = TO_CELSIUS[scale]
    return (values * size + offset * (usual > _LARGEST_ANOMALY)).round(10)


def in_one_unit(frame: pd.DataFrame, labels: list[str], log: Log) -> tuple[pd.DataFrame, str | None]:
    """Values whose `unit` differs by row, in tonnes if some are, and else in the first; and that unit.

    Each fleet's effort, and each index series, may keep a unit of its own.
    """
    units = frame["unit"].where(frame["value"].notna(), "")
    if log.kind == "temperature":
        values = frame["value"].groupby(units).transform(lambda own: _in_celsius(own, own.name, log))
        return frame.assign(value=values), None if AS_TABLED in {*units} else "°C"
    units = units.replace(
        {unit: "t" for unit in units.unique() if kilograms(unit) == 1000 and unit != "tonnes"}
    )
    named = [unit for unit in units.unique() if any(_sides(unit))]
    if len(named) < 2:
        return frame, next(iter(named), None)
    named.sort(key=lambda unit: kilograms(unit) != 1000)
    apart = log.kind in ("effort", "index") and labels and any(factor(u, named[0]) is None for u in named)
    sizes, kept = pd.Series(1.0, frame.index), dict[str, None]()
    for _, own in units.groupby([frame[label] for label in labels]) if apart else [((), units)]:
        used = [unit for unit in named if unit in {*own.unique()}]
        factors = {unit: factor(unit, used[0]) for unit in used}
        if None in factors.values():
            mend = "convert them to one, or keep some with `where` or `ignore`"
            raise log.refusal(f"it is in {listed(used)}, which cannot be converted; {mend}")
        if moved := [unit for unit in used if factors[unit] != 1]:
            log.note(f"converted from {listed(moved)} to {used[0]}", "converted")
        sizes[own.index], kept = own.map(factors).fillna(1.0), kept | dict.fromkeys(used[:1])
    return frame.assign(**frame.filter(["value", "discards"]).mul(sizes, axis=0)), "; ".join(kept)
