"""The diet table, matched with the study's species and pooled over its years."""

from collections.abc import Mapping, Sequence

import numpy as np

from bayes_mice._util.errors import InputError, refuse, unknown
from bayes_mice._util.findings import Finding
from bayes_mice._util.wording import listed, quoted
from bayes_mice.model.variables import Diet
from bayes_mice.tables import Table
from bayes_mice.tables.steps import calendar_years
from bayes_mice.tables.vocabulary import DIET_WORDS, fold, tokens

from .rates import per_step
from .species import SpeciesSpec


def _matched(
    table: Table, stated: Sequence[SpeciesSpec], species: Sequence[str], found: list[Finding]
) -> dict[str, int]:
    """The position of each name that is one of the study's species. In a matrix, Cod may be pacific_cod."""
    names = sorted({*table.frame["predator"], *table.frame["prey"]})
    matched = {
        name: s
        for s, own in enumerate(stated)
        for name in names
        if fold(name)
        in map(fold, [own.diet_group] if own.diet_group else [species[s], own.label or species[s]])
    }
    refuse(
        f"species.{species[s]}.diet_group: {unknown('group', own.diet_group, names)}"
        for s, own in enumerate(stated)
        if own.diet_group and s not in matched.values()
    )
    spare = [name for name in names if name not in matched]
    if not table.frame["ecopath"].any():
        refuse(
            f"{table.source}: {unknown('species', name, species)}. Food that the study lacks needs no row"
            for name in spare
            if fold(name) not in DIET_WORDS["other"] or name in {*table.frame["predator"]}
        )
        return matched
    lacking = [s for s in range(len(species)) if s not in matched.values()]
    alike = [
        (name, s)
        for s in lacking
        for name, one, other in ((name, {*tokens(name)}, {*tokens(species[s])}) for name in spare)
        if one and (one <= other or other <= one)
    ]
    for name, s in alike:
        if rivals := [pair for pair in alike if (pair[0] == name) != (pair[1] == s)]:
            raise InputError(
                f"{table.source}: {quoted(name)} may be {species[s]}, and {quoted(rivals[0][0])} may be "
                f"{species[rivals[0][1]]}; name each one's group, with `diet_group` under [species.NAME]"
            )
        matched[name] = s
        found.append(table.told(f"{quoted(name)} is taken as {species[s]}"))
    if absent := [species[s] for s in lacking if s not in matched.values()]:
        raise InputError(
            f"{table.source} has no group for {listed(absent)}. Name it with `diet_group` under "
            f'[species."{absent[0]}"], from {listed(spare, None)}; if it has none, add an empty row'
        )
    if other := [name for name in spare if name not in matched]:
        found.append(table.told(f"these groups are other food: {listed(other, 12)}"))
    return matched


def read_diet(
    table: Table,
    stated: Mapping[str, SpeciesSpec],
    species: Sequence[str],
    time: np.ndarray,
    found: list[Finding],
) -> Diet:
    """time: the start of each step of the record. What was guessed is added to `found`."""
    sections = [stated.get(name, SpeciesSpec()) for name in species]
    found += table.findings
    matched, frame = _matched(table, sections, species, found), table.frame
    shares = np.zeros((len(species), len(species)))
    for predator, rows in frame[frame["predator"].isin(matched)].groupby("predator"):
        # A prey that has no row in some year was not eaten then.
        mean = rows.groupby("prey")["diet"].sum() / rows["time"].nunique(dropna=False)
        for prey in mean.index.intersection(list(matched)):
            shares[matched[predator], matched[prey]] += mean[prey]
    if not shares.any():
        raise InputError(f"{table.source}: no species of the study eats another; leave this table out")
    sampled = np.isin(calendar_years(time), calendar_years(frame["time"].dropna()))
    consumption = [per_step(one.consumption, 1) if one.consumption else np.nan for one in sections]
    return Diet(shares, np.array(consumption), sampled if sampled.any() else ~sampled)
