"""`[series.NAME]` and `[observations.NAME]`: what each index observes, and a user's own observations."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field, StrictBool

from bayes_mice._util.errors import InputError, refuse, unknown
from bayes_mice._util.findings import Finding, finding
from bayes_mice._util.wording import counted
from bayes_mice.model.dynamics import Dynamics
from bayes_mice.model.history import Past
from bayes_mice.model.observation import ObservationModel
from bayes_mice.model.variables import BIOMASS
from bayes_mice.tables.names import name_key
from bayes_mice.tables.steps import step_numbers, to_step
from bayes_mice.tables.table import LABELS, Table, TableOptions

from .fishery import Fishery
from .labels import position
from .registry import find_class
from .section import Findings, NamedSection, Section


class SeriesSpec(Section):
    """NAME is a series of every species, or `species:series`.

    absolute: it is in the unit of the catch, and sees the whole stock; or the log sd within which it does.
    """

    observable: str | None = None
    absolute: StrictBool | Annotated[float, Field(gt=0, le=1.5)] = False

    def check(self, place: NamedSection, fishery: Fishery) -> Findings:
        names = _series_names(fishery.coordinates["series"], fishery.past, fishery.species)
        if name_key(place.label) not in {name_key(name) for pair in names for name in pair}:
            valid = dict.fromkeys(name for pair in names for name in reversed(pair))
            yield finding(
                "impossible-value", f"{place.name}: {unknown('series', place.label, valid)}", place.name
            )


def _series_names(labels: Sequence[str], past: Past, species: Sequence[str]) -> list[tuple[str, str]]:
    """Each series' label, and its name without the species."""
    return [
        (label, label.removeprefix(f"{species[s]}:"))
        for label, s in zip(labels, past.series_species, strict=True)
    ]


def _singular(name: str) -> str:
    return name_key(name).removesuffix("s")


def _section_of(names: tuple[str, str], stated: Mapping[str, SeriesSpec]) -> str | None:
    observing = [key for key, one in stated.items() if one.observable]
    return next((key for name in names for key in observing if name_key(key) == name_key(name)), None)


def read_series(
    stated: Mapping[str, SeriesSpec], dynamics: Dynamics, coordinates: Mapping[str, tuple], past: Past
) -> tuple[str, ...]:
    """The observable of each series: as stated, or the one that it is named after, or else the biomass."""
    known, found = [BIOMASS, *dynamics.observables], []
    for names in _series_names(coordinates["series"], past, coordinates["species"]):
        if key := _section_of(names, stated):
            found.append(known[position(str(stated[key].observable), known, "observable", f"series.{key}")])
        else:
            found.append(next((one for one in known if _singular(one) == _singular(names[1])), BIOMASS))
    return tuple(found) if set(found) - {BIOMASS} else ()


def unobserved_stages(stated: Mapping[str, SeriesSpec], fishery: Fishery) -> Iterator[str]:
    """The fault of each series named after a part of the stock, that would be compared with the whole."""
    dynamics = fishery.dynamics
    parts = {
        _singular(str(one)): one for axis in (*dynamics.coords.values(), dynamics.observables) for one in axis
    }
    every = _series_names(fishery.coordinates["series"], fishery.past, fishery.species)
    for names, observable in zip(every, fishery.series_observables, strict=True):
        named = [parts[word] for word in map(_singular, re.split(r"[\W_]+", names[1])) if word in parts]
        if named and observable == BIOMASS and not _section_of(names, stated):
            yield (
                f"the series {names[0]} is named after '{named[0]}', but would be compared with the whole "
                f"stock. Declare that part among the `observables` of {dynamics.name}, and name it as "
                "`observable` under "
                f'[series."{names[1]}"]; or, for the whole stock, write `observable = "biomass"` there'
            )


def own_table_options(name: str, stated: TableOptions) -> TableOptions:
    """How to read the table of a user's observation model: as an index, with its axes as the labels."""
    model = find_class("observations", name, f"observations.{name}")
    headers = model.headers or model.noise.dims
    if len(headers) > len(LABELS["index"]):
        raise InputError(f"observations.{name}: its table can have two axes beside the time, and no more")
    columns = {"value": name, **dict(zip(LABELS["index"], headers, strict=False)), **stated.columns}
    return stated.model_copy(update={"file": stated.file or f"{name}.csv", "columns": columns})


def read_own_table(
    name: str, table: Table, coordinates: Mapping[str, tuple], per_year: int, found: list[Finding]
) -> tuple[ObservationModel, tuple[np.ndarray, ...]]:
    """A user's observation model; and its values and any cvs (time, its axes). Warnings go to `found`."""
    place, time = f"observations.{name}", np.array(coordinates["time"])
    model: ObservationModel = find_class("observations", name, place)()
    dims, frame = model.noise.dims, to_step(table, per_year)
    refuse(f"{place}: {unknown('axis', dim, coordinates)}" for dim in dims if dim not in coordinates)
    step = pd.Index(step_numbers(time, per_year)).get_indexer(pd.Index(step_numbers(frame["time"], per_year)))
    if (step < 0).all():
        raise InputError(f"{place}: {table.source} has no value within the record")
    found += table.findings
    if (step < 0).any():
        found.append(
            table.told(f"{counted((step < 0).sum(), 'value')} outside the record left out", "outside-record")
        )
    frame, index = frame[step >= 0], [step[step >= 0]]
    for dim, column in zip(dims, LABELS["index"], strict=False):
        index.append(np.array([position(one, coordinates[dim], dim, table.source) for one in frame[column]]))
    columns = [column for column in ("index", "cv") if column in frame]
    arrays = np.full((len(columns), time.size, *(len(coordinates[dim]) for dim in dims)), np.nan)
    arrays[(slice(None), *index)] = frame[columns].to_numpy().T
    return model, tuple(arrays)
