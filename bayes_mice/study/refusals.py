"""Faults that refuse a study as it is loaded. A stored study may have them, and still opens."""

from collections.abc import Iterator, Mapping

import numpy as np

from bayes_mice.errors import nearest
from bayes_mice.tables.names import name_key, names_in

from .rates import is_percentage
from .slips import IMPOSSIBLE
from .study import Study
from .table_faults import table_faults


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


def _warming_by_percentage(study: Study) -> Iterator[str]:
    climate = study.spec.climate
    trends = {f"paths.{name}.trend": path.trend for name, path in climate.paths.items()}
    for key, stated in (trends | {"past_trend": climate.past_trend}).items():
        if any(map(is_percentage, stated if isinstance(stated, tuple) else [stated])):
            yield f'climate.{key}: a temperature has no percentage; give °C, as in "0.3/decade"'


def refusals(study: Study) -> Iterator[str]:
    """Each fault, with its place and its mend."""
    yield from _stray_sections(study)
    yield from table_faults(study)
    yield from (one.text for one in study.findings if one.code == IMPOSSIBLE)
    yield from _warming_by_percentage(study)
