"""Match the names of species and fleets across tables."""

import re
import unicodedata
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from bayes_mice._util.errors import InputError, nearest, refuse
from bayes_mice._util.findings import Finding, finding
from bayes_mice._util.wording import listed, quoted

from .table import DEFAULT_FLEET, DEFAULT_NAMES, DEFAULT_SPECIES, KINDS, Table


def name_key(name: str) -> str:
    """What two spellings of one name share: case and spacing do not count."""
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


def split_names(names: Iterable[str], entries: Callable[[str], set[Hashable]]) -> Iterator[str]:
    """The refusal of names that differ in punctuation or letter width alone, and share no entry."""
    alike: dict[str, list[str]] = {}
    for name in names:
        letters = filter(str.isalnum, unicodedata.normalize("NFKC", name_key(name)))
        alike.setdefault("".join(letters), []).append(name)
    for group in (group for group in alike.values() if len(group) > 1):
        held = [*map(entries, group)]
        if len(set().union(*held)) == sum(map(len, held)):
            yield f"{listed(map(quoted, group))} seem to be one name; spell them alike, or rename one"


def names_in(table: Table | None, label: str) -> dict[str, str]:
    """Key → spelling for one label column of a table."""
    if table is None or label not in table.frame:
        return {}
    return {name_key(name): name for name in sorted(table.frame[label].unique())}


def settle_wide_columns(
    tables: Mapping[str, Table], species: Sequence[str], fleets: Sequence[str], found: list[Finding]
) -> dict[str, Table]:
    """Correct what wide columns were taken for, now that the other tables show what the names are."""
    tables = dict(tables)

    def known(label: str, declared: Sequence[str], besides: str) -> set[str]:
        keys = {key for kind in tables if kind != besides for key in names_in(tables[kind], label)}
        return (keys | {name_key(name) for name in declared}) - {DEFAULT_NAMES[label]}

    if catch := tables.get("catch"):
        elsewhere = {"species": known("species", species, "catch"), "fleet": known("fleet", fleets, "catch")}
        for taken, other in (("species", "fleet"), ("fleet", "species")):
            names = names_in(catch, taken)
            unnamed = set(names_in(catch, other)) == {DEFAULT_NAMES[other]}
            if unnamed and elsewhere[other] & set(names) and not elsewhere[taken] & set(names):
                frame = catch.frame.assign(**{other: catch.frame[taken], taken: DEFAULT_NAMES[taken]})
                tables["catch"] = replace(catch, frame=frame)
                found.append(catch.told(f"{listed(names.values())} are {other} names, as elsewhere"))
                break

    index = tables.get("index")
    if index and "series" in index.frame and set(names_in(index, "species")) == {DEFAULT_SPECIES}:
        candidates = known("species", species, "index")
        owners = {series: _species_named(series, candidates) for series in index.frame["series"].unique()}
        if any(owners.values()):
            owner = {series: name or DEFAULT_SPECIES for series, name in owners.items()}
            rest = {series: "" if name_key(series) == name else series for series, name in owners.items()}
            column = index.frame["series"]
            frame = index.frame.assign(species=column.map(owner), series=column.map(rest))
            tables["index"] = replace(index, frame=frame)
            named = sorted(series for series, name in owners.items() if name)
            found.append(index.told(f"{listed(named)} are indices of the species that they name"))
    return tables


def _species_named(series: str, species: set[str]) -> str | None:
    """The one species that a header such as "cod" or "cod_spring" names."""
    key = name_key(series)
    if key in species:
        return key
    found = [
        name for name in species if name in key and re.search(rf"(?<![^\W_]){re.escape(name)}(?![^\W_])", key)
    ]
    longest = max(found, key=len, default=None)
    return longest if longest and all(name in longest for name in found) else None


def unify(
    tables: Mapping[str, Table],
    label: str,
    declared: Sequence[str],
    found: list[Finding],
    total: str | None = None,
) -> tuple[dict[str, Table], list[str]]:
    """The tables with one spelling for each species or fleet, and the names in order.

    `total` is the species name that stands for a catch totalled over species; it is not among the names.
    """
    default = DEFAULT_NAMES[label]
    total_key = None if total is None else name_key(total)
    spelling = {name_key(name): name.strip() for name in declared if name_key(name) != total_key}
    if len(spelling) < len([name for name in declared if name_key(name) != total_key]):
        raise InputError(f"the study declares one {label} name twice among {listed(declared)}; remove one")
    first = list(spelling)
    held = {kind: names_in(tables[kind], label) for kind in KINDS if kind in tables}
    held.get("catch", {}).pop(total_key or "", None)
    # An index may name its species in some series and not in others.
    unnamed = [
        kind
        for kind, names in held.items()
        if default in names and default not in first and (len(names) == 1 or kind == "index")
    ]
    for kind in ("catch", "effort", "biomass", "price", "index"):
        for key, name in held.get(kind, {}).items():
            if key != default or kind not in unnamed:
                spelling.setdefault(key, name)
    in_tables = sorted({key for names in held.values() for key in names} & set(spelling))
    candidates = in_tables or first

    tables, problems = dict(tables), []
    for kind, names in held.items():
        if label not in tables[kind].frame:
            continue
        table, joined = tables[kind], {}
        if kind in unnamed:
            # Prices often cover more species than the study does, so they do not get a vote.
            voters = [
                key for key in candidates if any(key in held[other] for other in held if other != "price")
            ]
            options = voters or candidates
            if len(options) == 1:
                joined = {default: spelling[options[0]]}
                names[options[0]] = names.pop(default)
                found.append(table.told(f"no {label} is named, so it is taken as {quoted(joined[default])}"))
            elif kind == "price" and options:
                tables[kind], held[kind] = replace(table, frame=table.frame.drop(columns=label)), {}
                found.append(table.told(f"no {label} is named, so its prices hold for every {label}"))
                continue
            elif in_tables or (options and kind != "catch" and "catch" not in unnamed):
                mend = "or where a wide table was misread, say what its columns are with the option `wide`"
                if (kind, label) == ("catch", "species"):
                    mend += ", or declare its catch as a total over species"
                problems.append(
                    f"{table.source} does not say which {label} it is about, and there are several "
                    f"({listed(spelling[key] for key in options)}); add a {label} column, {mend}"
                )
            else:
                spelling.setdefault(default, default)
        spelt = {name: (spelling | joined).get(name_key(name), name) for name in table.frame[label].unique()}
        tables[kind] = replace(table, frame=table.frame.assign(**{label: table.frame[label].map(spelt)}))
    refuse(problems)
    found.extend(_lone_names(tables, held, label, spelling, first))
    return tables, [spelling[key] for key in first + sorted(set(spelling) - set(first))]


def _lone_names(
    tables: Mapping[str, Table],
    held: Mapping[str, Mapping[str, str]],
    label: str,
    spelling: Mapping[str, str],
    declared: Sequence[str],
) -> Iterator[Finding]:
    for kind, names in held.items():
        others = [other for other in held if other != kind and held[other]]
        elsewhere = {key for other in others for key in held[other]} | (set() if others else set(declared))
        for key in sorted({*names} - elsewhere - {*declared}) if elsewhere else ():
            if key == DEFAULT_FLEET and key not in spelling:
                continue
            name, match = spelling.get(key, key), nearest(key, sorted(elsewhere))
            alone = f"{label} {quoted(name)} is in {tables[kind].source} only"
            near = f"the nearest name elsewhere is {quoted(spelling.get(match or '', match))}"
            yield finding("unmatched-name", f"{alone}; {near}", name)
