"""Tables that each read well, and that together would give a wrong number."""

from collections.abc import Hashable, Iterator, Mapping

import numpy as np

from bayes_mice._util.errors import nearest, unknown
from bayes_mice._util.wording import listed, number, quoted, spans
from bayes_mice.tables import Table
from bayes_mice.tables.names import name_key, names_in, split_names
from bayes_mice.tables.steps import step_numbers
from bayes_mice.tables.summing import SLIGHT
from bayes_mice.tables.table import DEFAULT_NAMES, KINDS
from bayes_mice.tables.vocabulary import ALL, fold, is_total

from .costs import recent_rate, yearly_means
from .fishery import RECENT_YEARS
from .observations import unobserved_stages
from .species import SpeciesSpec, unrecorded_start
from .study import Study

# A series that starts or ends no more than this early has a gap, which is estimated like any other.
_LATE_YEARS = 2
# No stock gives this many times its biomass in a year, and no fleet earns so little from its own catch.
_MOST_TURNOVER, _REVENUE_RANGE = 30.0, (0.05, 300.0)


def late_species(study: Study) -> dict[str, str]:
    """By species, the fault where the model would have to invent years of its catch."""
    past, faults = study.past, {}
    for s, name in enumerate(study.species if past.time.size else ()):
        first, kind = unrecorded_start(past.catch, s), study.spec.species.get(name, SpeciesSpec())
        if (
            first > _LATE_YEARS * study.steps_per_year
            and np.isnan(past.removal[:first, s]).any()
            and not kind.earlier_catch
        ):
            faults[name] = (
                f"the catch of {name} starts in {past.time[first]:g}, and the record in {past.time[0]:g}. "
                f"Start all there, with `first_year = {int(np.ceil(past.time[first]))}` under `[tables]`; or "
                f'say what came before, with `earlier_catch = "zero"` under `[species."{name}"]`, or '
                '"estimated" for about its first catch'
            )
    return faults


def _unfinished_fleets(study: Study) -> Iterator[str]:
    """Fleets whose rows stop, or whose first or last years are blank, unless they take little."""
    if (
        study.record is None
        or "catch" not in study.tables
        or getattr(study.spec.tables.catch, "absent", None)
    ):
        return
    data, past, per_year = study.record.data, study.past, study.steps_per_year
    catch = np.nansum(past.catch, axis=1) + np.nan_to_num(past.total_catch)
    seen = (data.catch.notnull().any("species") | data.total_catch.notnull() | data.effort.notnull()).values
    spoken = np.flatnonzero(seen.any(axis=1))
    for f in np.flatnonzero(catch.any(axis=0) & ~past.illegal):
        own, gaps, window = np.flatnonzero(seen[:, f]), study.record.gaps[:, f], RECENT_YEARS * per_year
        early, late = spoken[(spoken < own[0]) & gaps[spoken]], spoken[spoken > own[-1]]
        for steps, near in ((early, own[:window]), (late, own[-window:])):
            large = catch[near, f].sum() > SLIGHT * catch[near].sum()
            if large and steps.size and (steps.size > _LATE_YEARS * per_year or not gaps[steps[-1]]):
                yield (
                    f"{study.tables['catch'].source}: {study.fleets[f]} has no number in "
                    f"{spans(step_numbers(past.time[steps], per_year), per_year)}. If it did not fish, set "
                    '`absent = "zero"` under `[tables.catch]`; to estimate its fishing, set '
                    '`absent = "missing"` under `[tables.catch]`'
                )


def _within_one_table(study: Study, table: Table, label: str) -> Iterator[str]:
    """Totals beside their parts, and one name in two spellings."""
    frame, names = table.frame, names_in(table, label)
    others = [key for key in ("time", *table.labels) if key != label]

    def entries(name: str) -> set[Hashable]:
        return set(frame.loc[frame[label] == name, others].itertuples(index=False))

    yield from (f"{table.source}: {text}" for text in split_names(names.values(), entries))
    declared = name_key(study.spec.tables.total_species or "") if label == "species" else ""
    if table.kind == "catch" and declared and declared not in names:
        yield f"tables.total_species: {unknown('species', declared, names.values())}"
    for key, name in names.items() if table.kind in ("catch", "effort") and len(names) > 1 else ():
        if key == declared or not (is_total(name) or fold(name) in ALL):
            continue
        text = f"{table.source}: {quoted(name)} is a total, and not the sum of the others. Delete its rows"
        if label == "species":
            yield f'{text}; or, to fit it as their total, set `total_species = "{name}"` under `[tables]`'
        elif entries(name) & set().union(*map(entries, {*names.values()} - {name})):
            yield text


def _between_tables(study: Study, label: str, kinds: tuple[str, ...]) -> Iterator[str]:
    """A name that the catch lacks, where one of the catch's may be the same."""
    default, declared = DEFAULT_NAMES[label], study.spec.species if label == "species" else study.spec.fleets
    caught = names_in(study.tables.get("catch"), label)
    caught.pop(name_key(study.spec.tables.total_species or ""), None)
    for table in filter(None, map(study.tables.get, kinds)):
        own = names_in(table, label)
        unmatched = [name for key, name in caught.items() if key not in (*own, default)]
        for key in own.keys() - {*caught, *map(name_key, declared), default} if default not in caught else ():
            alike = [
                name for other, name in caught.items() if fold(other) in fold(key) or fold(key) in fold(other)
            ]
            if match := nearest(own[key], unmatched or alike * (table.kind not in ("price", "accounts"))):
                section = f'`[{"species" if label == "species" else "fleets"}."{own[key]}"]`'
                yield (
                    f"{table.source}: the catch has no {label} {quoted(own[key])}. If it is {quoted(match)}, "
                    f"spell them alike; if it is another, add a section {section} to the study file"
                )


def _sizes(study: Study) -> Iterator[str]:
    """Tables that name no unit, and are too far apart to share one."""
    past, per_year, recorded = study.past, study.steps_per_year, study.recorded_accounts
    for s, name in enumerate(study.species):
        biomass, catch = past.biomass[:, s], per_year * np.nansum(past.catch[:, s], axis=1)
        if (biomass > 0).any() and (times := catch[biomass > 0].sum() / np.nansum(biomass)) > _MOST_TURNOVER:
            yield (
                f"{study.tables['biomass'].source}: a year's catch of {name} is {number(times)} times its "
                "biomass. Name the unit of each in its header; or, if this is only an index, give it as one"
            )
    value = per_year * yearly_means(
        (past.landed * study.accounts.price[..., 0]).sum(axis=1), past.time, recorded.years
    )
    ratios = recent_rate(recorded.of("revenue"), value)
    known = np.isfinite(ratios) & (ratios > 0)
    wrong = known & (ratios < _REVENUE_RANGE[0]) | known & (ratios[known] > _REVENUE_RANGE[1]).all()
    if wrong.any():
        yield (
            f"{study.tables['accounts'].source}: the revenue of {listed(np.array(study.fleets)[wrong])} is "
            f"{number(ratios[wrong][0])} times the value of its catch; name the units of the accounts, the "
            "prices and the catch in their headers"
        )


def table_faults(study: Study) -> Iterator[str]:
    """Each fault, with its place and its mend."""
    yield from _stray_sections(study)
    yield from late_species(study).values()
    yield from _unfinished_fleets(study)
    for label in DEFAULT_NAMES:
        for table in (table for key, table in study.tables.items() if key in KINDS and label in table.labels):
            yield from _within_one_table(study, table, label)
    yield from _between_tables(study, "species", ("index", "biomass", "price"))
    yield from _between_tables(study, "fleet", ("effort", "price", "accounts"))
    yield from _sizes(study)
    yield from unobserved_stages(study.spec.series, study)


def _keys(node: object) -> Iterator[str]:
    for key, inner in node.items() if isinstance(node, Mapping) else ():
        yield name_key(str(key))
        yield from _keys(inner)


def _tabled(study: Study, label: str) -> list[str]:
    """The species or fleets that some table speaks of."""
    data = study.record.data if study.record else None
    if data is None:
        return []
    seen = np.isin(data[label], data.series_species if label == "species" else [])
    for name in ("catch", "total_catch", "effort", "biomass"):
        if label in data[name].dims:
            seen |= data[name].notnull().any([dim for dim in data[name].dims if dim != label]).values
    named = {key for table in study.tables.values() for key in names_in(table, label)}
    return [
        name
        for name, has in zip(study.coordinates[label], seen, strict=True)
        if has or name_key(name) in named
    ]


def _stray_sections(study: Study) -> Iterator[str]:
    spec = study.spec
    valued = {*_keys(spec.parameters), *_keys(spec.priors)}
    caught = {name_key(name) for fleet in spec.fleets.values() for name in fleet.catches or ()}
    totalled = np.isfinite(study.past.total_catch).any()
    new_species = [name for name, kind in spec.species.items() if totalled or not kind.fished]
    new_species += [name for name in spec.species if name_key(name) in valued | caught]
    new_fleets = [name for name, fleet in spec.fleets.items() if fleet.illegal or fleet.effort or fleet.boats]
    for label, section, new, mend in (
        ("species", "species", new_species, "`fished = false`, or its values under [parameters] or [priors]"),
        ("fleet", "fleets", new_fleets, "`illegal = true`, or its rows in the catch and effort tables"),
    ):
        tabled = _tabled(study, label)
        for name in getattr(spec, section) if tabled else ():
            if name.strip() not in tabled and name not in new:
                yield (
                    f"{section}.{name}: no table has this {label}; did you mean '{nearest(name, tabled)}'? "
                    f"For a new {label}, give {mend}"
                )
