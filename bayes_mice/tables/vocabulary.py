"""What a header or a name means, by the words in `words.toml`."""

import re
import tomllib
import unicodedata
from functools import lru_cache
from importlib.resources import files

_LISTS = tomllib.loads(files(__package__).joinpath("words.toml").read_text(encoding="utf-8"))


def _section(name: str) -> dict[str, frozenset[str]]:
    return {key: frozenset(text.split()) for key, text in _LISTS[name].items() if isinstance(text, str)}


KIND_WORDS, ROLE_WORDS, ACCOUNT_WORDS, DIET_WORDS = map(_section, ("kinds", "roles", "accounts", "diet"))
WORDS, _CELLS, _NAMES = map(_section, ("columns", "cells", "names"))
UNITS: dict[str, dict[str, dict[str, str]]] = _LISTS["units"]
WEAKER_WORDS, _VAGUE = _section("weaker"), _section("vague")
VAGUE_WORDS = {kind: _VAGUE["any"] | _VAGUE.get(kind, set()) for kind in KIND_WORDS.keys() - {"price"}}
TOTALS, ALL, MISSING = (
    _CELLS["totals"],
    _CELLS["all"],
    _CELLS["missing"] | {"", *_LISTS["cells"]["missing_phrases"]},
)
SUMMARIES = TOTALS | ALL | _CELLS["means"]
MONTHS = {name: month for month, names in enumerate(_LISTS["cells"]["months"], 1) for name in names.split()}

_GEAR = re.compile("|".join(sorted(_NAMES["gears"])))
# ICES writes IVa or 27.4.a, and NAFO 3NO.
_AREA_CODE = re.compile(
    r"(?=[IVX])X{0,2}(?:IX|IV|V?I{0,3})(?:[a-k][\d,a-k-]*)?|\d\d(?:\.\w{1,2})+|\d[A-Za-z]{1,4}"
)


@lru_cache(maxsize=4096)
def tokens(text: str) -> tuple[str, ...]:
    """The words and numbers of a header, in lower case and without accents."""
    plain = "".join(
        part for part in unicodedata.normalize("NFKD", text[:200]) if not unicodedata.combining(part)
    )
    return tuple(re.findall(r"[^\W\d_]+|\d+", plain.casefold()))


def fold(text: str) -> str:
    """A header with only its letters and digits: "Écart-type" is "ecarttype"."""
    return "".join(tokens(text))


def name_words(name: str) -> tuple[str, ...]:
    """The words of a name that may run them together: cpueSWO_SA, or AnoYear."""
    return tokens(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))


def split_brackets(header: str) -> tuple[str, str | None]:
    """The header "Catch (t)" is "Catch" and "t"."""
    match = re.fullmatch(r"([^()\[\]]*)[(\[](.*)[)\]]", header, flags=re.DOTALL)
    return (match[1].strip(), match[2].strip() or None) if match else (header, None)


def _bare(header: str) -> str:
    return split_brackets(header)[0]


def _doubles(word: str, words: frozenset[str]) -> bool:
    """Whether it is two of these run together, as in ESPECIESSPECIES."""
    return any(word[:cut] in words and word[cut:] in words for cut in range(3, len(word) - 2))


@lru_cache(maxsize=4096)
def role_named(header: str) -> str | None:
    """The time or label role that a header names: alone, with a word such as "code", or in two languages."""
    whole, parts = fold(_bare(header)), set(name_words(_bare(header))) - WORDS["role_fillers"]
    joined = {whole.removesuffix(end) for end in ("", "name", "code", "type", "id")}
    return next(
        (
            role
            for role, words in ROLE_WORDS.items()
            if joined & words or (parts and parts <= words) or _doubles(whole, words)
        ),
        None,
    )


def kind_named(header: str) -> str | None:
    """The kind of table that a header names, such as "catch" for "Landings (t)"."""
    word = fold(_bare(header))
    return next((kind for kind, words in KIND_WORDS.items() if word in words), None)


def account_item(header: str) -> str | None:
    """The item of the accounts, or the part of one, that a header names."""
    word = fold(_bare(header))
    return next((item for item, words in ACCOUNT_WORDS.items() if word in words), None)


def has_word(header: str, key: str) -> bool:
    """Whether a header is, or holds, one of these `WORDS`."""
    whole = fold(_bare(header))
    return bool(WORDS[key] & {whole, *name_words(_bare(header))}) or _doubles(whole, WORDS[key])


def without_fillers(header: str) -> str:
    """The header "Number of trips" is "trips"."""
    return "".join(word for word in tokens(header) if word not in WORDS["measure_fillers"]) or fold(header)


def kinds_in_name(name: str) -> tuple[list[str], bool]:
    """The kinds that a file or sheet name suggests, and whether it says nothing else."""
    if fold(name) in ROLE_WORDS["series"] - {"series", "serie"}:
        return ["index"], True
    if kind := kind_named(name):
        return [kind], True
    words = set(name_words(name))
    kinds = [kind for kind in KIND_WORDS if words & KIND_WORDS[kind]]
    if "diet" in kinds and not is_sidelined(name):
        return ["diet"], False
    if is_sidelined(name) or {"price", "catch"} <= set(kinds):
        return [], False
    if ("index" in kinds or "relative" in words) and "biomass" in kinds:  # a biomass index is no biomass
        kinds = list(dict.fromkeys("index" if kind == "biomass" else kind for kind in kinds))
    if not kinds and words & ROLE_WORDS["series"] - {"series", "serie"}:
        kinds = ["index"]
    # A longer name of a driver, such as temperature_rcp85, is more often a future than the record.
    return [kind for kind in kinds if kind in ("catch", "effort", "index", "biomass", "accounts")], False


def is_sidelined(name: str) -> bool:
    """Whether a file or sheet calls itself a copy, a result or the like."""
    return bool(_NAMES["not_the_table"].intersection(name_words(name)))


def is_total(name: str) -> bool:
    words = tokens(name)
    return fold(name) in TOTALS or bool({"total", "totals"} & {*words[:1], *words[-1:]})


def sounds_like_fleet(name: str) -> bool:
    """Whether it names a gear or a country."""
    return any(_GEAR.search(word) or word in _NAMES["countries"] for word in tokens(name))


def sounds_like_species(name: str) -> bool:
    """Whether the name starts or ends, as "Atlantic cod" does, with a common name of a species."""
    words = tokens(name)
    return words[-1:] != () and (
        words[-1] in _NAMES["species"]
        or (words[0] in _NAMES["species"] and " " in name and not sounds_like_fleet(name))
    )


def is_known_name(name: str) -> bool:
    """Whether it holds the name of a species, a gear or a country."""
    words = {word for one in tokens(name) for word in (one, one.removesuffix("s"))}
    return sounds_like_fleet(name) or bool(words & (_NAMES["species"] | _NAMES["rest"]))


def sounds_like_area(name: str) -> bool:
    words = tokens(name)
    return bool(_AREA_CODE.fullmatch(name.strip()) or (len(words) > 1 and words[0] in WORDS["areas"]))


def sounds_like_age(name: str) -> bool:
    """Such as 3, 10+, age_3 or A3."""
    words = [word for word in tokens(name) if word not in WORDS["ages"] | {"a", "plus", "gp"}]
    return len(words) == 1 and words[0].isdecimal() and int(words[0]) <= 60
