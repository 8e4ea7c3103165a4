"""Tidy tables joined by label into one regular record, and what a user should know of its gaps."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mice._util.arrays import Bool
from bayes_mice._util.errors import InputError, refuse, unknown
from bayes_mice._util.findings import Finding, HasFindings, finding
from bayes_mice._util.wording import STEP_NAMES, counted, listed, spans, step_name

from .names import name_key, names_in, settle_wide_columns, unify
from .steps import check_step, natural_step, resample, step_numbers, step_starts, with_gaps, with_idle_months
from .table import (
    MAX_FLEETS,
    MAX_RECORD_CELLS,
    MAX_SPECIES,
    MAX_STEPS,
    RECORD_KINDS,
    RUN_LABELS,
    SNAPSHOTS,
    Table,
)

FISHERY_SERIES = ("catch", "total_catch", "effort", "index", "biomass")
"""The variables of a record that observe the fishery itself, and not its prices or climate."""


def unobserved_steps(data: xr.Dataset) -> np.ndarray:
    """The mask (time) of a record's steps in which nothing of the fishery was observed."""
    arrays = (data[name].to_numpy() for name in FISHERY_SERIES)
    return np.all([np.isnan(array).all(axis=tuple(range(1, array.ndim))) for array in arrays], axis=0)


def gaps_and_zeros(data: xr.Dataset, steps_per_year: int, tables: Mapping[str, Table]) -> Iterator[Finding]:
    """One finding for each kind of oddity in the record that was joined from `tables`."""
    steps = step_numbers(data["time"].to_numpy(), steps_per_year)
    values = {name: data[name].to_numpy() for name in (*FISHERY_SERIES, "price", "oil", "patrols")}
    seen = {name: ~np.isnan(array) for name, array in values.items()}

    def where(name: str, mask: np.ndarray) -> str:
        """Such as "cod, trawl (2003 to 2005); and cod, nets (2010)"."""
        labels = [data[dimension].to_numpy() for dimension in data[name].dims[1:]]
        if not labels:
            return spans(steps[mask], steps_per_year)
        places = (
            f"{', '.join(axis[at] for axis, at in zip(labels, place, strict=True))} "
            f"({spans(steps[mask[:, *place]], steps_per_year)})"
            for place in np.argwhere(mask.any(axis=0))
        )
        return listed(places, 6, mark=";")

    empty = unobserved_steps(data)
    if empty.any():
        gap = spans(steps[empty], steps_per_year)
        yield finding("missing-values", f"no data for {gap}: this gap in time is kept, as unobserved")

    for name, present in seen.items():
        kind = name.removeprefix("total_")
        if kind not in tables:
            continue
        missing = ~present & present.any(axis=0)
        missing[empty] = False
        if name in ("index", "biomass"):
            missing &= _skipped_years(present, steps // steps_per_year)
        if missing.any():
            text = f"no {name.replace('_', ' ')} for {where(name, missing)}"
            yield tables[kind].told(text, "missing-values")

    effort = values["effort"]
    for name, fished in (("catch", effort[:, None, :]), ("total_catch", effort)):
        zero, caught = values[name] == 0, values[name] > 0
        ever = caught.any(axis=0)
        for code, words, mask in (
            ("zero-values", "{} with effort:", zero & ever & (fished > 0)),
            ("catch-without-effort", "catch with zero effort:", caught & (fished == 0)),
            ("zero-values", "{} in the catch:", zero & ever & np.isnan(fished)),
            ("zero-values", "the catch is always zero for", zero & ~ever),
        ):
            if count := int(mask.sum()):
                text = f"{words.format(counted(count, 'zero'))} {where(name, mask)}"
                yield tables["catch"].told(text, code)
    landed = (values["catch"] > 0).any(axis=1) | (values["total_catch"] > 0)
    closed = (effort == 0) & ~landed
    if closed.any():
        text = f"zero effort and no catch, a closure: {where('effort', closed)}"
        yield tables["effort"].told(text, "zero-values")
    for name in ("index", "biomass", "price"):
        if (zero := values[name] == 0).any():
            yield tables[name].told(f"zero {name} for {where(name, zero)}", "zero-values")

    if "temperature" in tables:
        own = step_numbers(data["temperature_time"].to_numpy(), steps_per_year)
        absent = np.setdiff1d(np.union1d(own, steps), own[~np.isnan(data["temperature"].to_numpy())])
        if absent.size:
            text = f"no temperature for {spans(absent, steps_per_year)}"
            yield tables["temperature"].told(text, "missing-values")


def _skipped_years(present: np.ndarray, years: np.ndarray) -> np.ndarray:
    """Steps of whole years that a series skips. It may start late, end early or be yearly."""
    years = years - years[0]
    by_year = np.zeros((years[-1] + 1, present.shape[1]), dtype=bool)
    np.logical_or.at(by_year, years, present)
    started = np.logical_or.accumulate(by_year, axis=0)
    continues = np.logical_or.accumulate(by_year[::-1], axis=0)[::-1]
    return (started & continues & ~by_year)[years]


NEWER_SURVEY_YEARS = 3


@dataclass(frozen=True)
class Record(HasFindings):
    """All the tables of a study on one regular time axis, in the users' units, NaN where missing.

    `data` always holds `catch(time, species, fleet)` and the `discards` in it, `total_catch(time, fleet)`,
    `effort(time, fleet)`,
    `index`, `index_cv` and `index_timing` `(time, series)`, `series_species(series)`, `biomass` and
    `biomass_cv` `(time, species)`, `price(time, species, fleet)`, `oil(time)`, `patrols(time)` and
    `temperature(temperature_time)`. Times are decimal years at the start of each step; `index_timing` is the
    fraction of the step, 0 to 1, at which the index was observed. `gaps` are the steps for which a fleet's
    catch or effort is written as missing.
    """

    data: xr.Dataset
    steps_per_year: int
    findings: tuple[Finding, ...]
    gaps: Bool[np.ndarray, "time fleet"]


def build_record(
    tables: Mapping[str, Table],
    *,
    steps_per_year: int | None = None,
    species: Sequence[str] = (),
    fleets: Sequence[str] = (),
    total_species: str | None = None,
    newer_surveys: bool = True,
    idle_months: str = "zero",
    summarised: bool = False,
) -> Record:
    """Join tables, keyed by kind, over the span of the catch (or else of the index and biomass).

    `species` and `fleets` come first and fix the spelling; other names follow sorted. `total_species` is the
    name that the catch table uses for a catch totalled over species.
    newer_surveys: the record goes on to a survey after the last catch.
    idle_months: whether a logbook's months with no entry are `zero` or `missing`.
    summarised: the study has summaries to fit, so effort alone makes a record.
    """
    _check_tables(tables, summarised)
    tables = {kind: with_gaps(tables[kind]) for kind in RECORD_KINDS if kind in tables}
    found = [one for table in tables.values() for one in table.findings]
    spanning = ["catch"] if "catch" in tables else [kind for kind in SNAPSHOTS if kind in tables]
    spanning = spanning or ["effort"]
    if steps_per_year is None:
        leaders = [kind for kind in ("catch", "effort") if kind in tables][:1] or spanning
        steps_per_year = max(natural_step(tables[kind]) for kind in leaders)
        step, source = STEP_NAMES[steps_per_year], tables[leaders[0]].source
        found.append(finding("guess", f"the time step is a {step}, as in {source}", source))
    check_step(steps_per_year)
    steps = _span([tables[kind] for kind in spanning], steps_per_year)

    if newer_surveys:
        steps = _through_surveys(steps, tables, steps_per_year, found)
    tables = settle_wide_columns(tables, species, fleets, found)
    problems: list[str] = []
    names: dict[str, list[str]] = {}
    for label, declared, total in (("species", species, total_species), ("fleet", fleets, None)):
        try:
            tables, names[label] = unify(tables, label, declared, found, total)
        except InputError as error:
            problems.extend(error.problems)
    frames = {}
    for kind, table in tables.items():
        try:
            frames[kind] = resample(
                _one_scenario(with_idle_months(table, steps_per_year) if idle_months == "zero" else table),
                steps_per_year,
                found,
            )
        except InputError as error:
            problems.extend(error.problems)
    refuse(problems)
    _check_size(len(steps), len(names["species"]), len(names["fleet"]))

    for kind in [kind for kind in frames if kind != "temperature"]:
        inside = frames[kind]["step"].between(steps[0], steps[-1])
        if not inside.all():
            lost, span = frames[kind]["step"][~inside], spans(steps, steps_per_year)
            text = f"{counted(len(lost), 'value')} outside the record ({span}) left out"
            found.append(tables[kind].told(f"{text}: {spans(lost, steps_per_year)}", "outside-record"))
            frames[kind] = frames[kind][inside]
    data = _dataset(frames, steps, steps_per_year, names["species"], names["fleet"], total_species)
    for kind, table in tables.items():
        if table.unit:
            data[kind].attrs["units"] = table.unit
    found += gaps_and_zeros(data, steps_per_year, tables)
    gaps = np.zeros((len(steps), len(names["fleet"])), bool)
    for kind in tables.keys() & {"catch", "effort"}:
        rows = tables[kind].frame[tables[kind].frame[kind].isna()]
        at = step_numbers(rows["time"], steps_per_year)
        gaps |= (steps[:, None] == at) @ (rows["fleet"].to_numpy(str)[:, None] == np.array(names["fleet"]))
    return Record(data, steps_per_year, tuple(dict.fromkeys(found)), gaps)


def _check_tables(tables: Mapping[str, Table], summarised: bool) -> None:
    problems = [unknown("kind of table", kind, RECORD_KINDS) for kind in tables if kind not in RECORD_KINDS]
    problems += [
        f"{table.source} was read as {table.kind} but is given as {kind}; read it as {kind}"
        for kind, table in tables.items()
        if kind in RECORD_KINDS and table.kind != kind
    ]
    if not ({"catch", *SNAPSHOTS} & set(tables) or (summarised and "effort" in tables)):
        problems.append("there is no catch, index or biomass table; a record needs at least one of them")
    refuse(problems)


def _one_scenario(table: Table) -> Table:
    labels = [label for label in RUN_LABELS if label in table.frame]
    for names in (names for label in labels if len(names := names_in(table, label)) > 1):
        raise InputError(
            f"{table.source} holds several {table.kind} series ({listed(names.values())}), and the record "
            f"takes one; keep one, or pick it with `where` or `columns` under `[tables.{table.kind}]`"
        )
    return replace(table, frame=table.frame.drop(columns=labels))


def _span(tables: Sequence[Table], steps_per_year: int) -> np.ndarray:
    steps = np.concatenate([step_numbers(table.frame["time"], steps_per_year) for table in tables])
    first, last = steps.min(), steps.max()
    if last - first >= MAX_STEPS:
        raise InputError(
            f"{tables[0].source}: {step_name(first, steps_per_year)} to {step_name(last, steps_per_year)} is "
            f"{last - first + 1:,} steps, and the limit is {MAX_STEPS:,}; "
            "shorten it or use a longer step"
        )
    return np.arange(first, last + 1)


def _through_surveys(
    steps: np.ndarray, tables: Mapping[str, Table], steps_per_year: int, found: list[Finding]
) -> np.ndarray:
    """The steps, carried on to a survey that is newer than the last catch."""
    reach = steps[-1] + NEWER_SURVEY_YEARS * steps_per_year
    dated = [step_numbers(tables[kind].frame["time"], steps_per_year) for kind in SNAPSHOTS if kind in tables]
    last = max((own[own <= reach].max(initial=0) for own in dated), default=0)
    if last <= steps[-1]:
        return steps
    added = spans(np.arange(steps[-1] + 1, last + 1), steps_per_year)
    text = f"a survey is newer than the last catch, so the record goes on through {added}, whose fishing is"
    found.append(
        tables["catch"].told(f"{text} estimated from that before. If you know it, add it", "missing-values")
    )
    return np.arange(steps[0], last + 1)


def _check_size(steps: int, species: int, fleets: int) -> None:
    sizes = (
        (species, MAX_SPECIES, "species"),
        (fleets, MAX_FLEETS, "fleets"),
        (steps * species * fleets, MAX_RECORD_CELLS, "steps × species × fleets"),
    )
    refuse(
        f"the record has {size:,} {what}, and the limit is {limit:,}; group or leave out some"
        for size, limit, what in sizes
        if size > limit
    )


def _label_series(
    index: pd.DataFrame | None, species: list[str]
) -> tuple[pd.DataFrame | None, dict[str, str]]:
    """The index with the record's series labels, and label → species in the record's order."""
    if index is None:
        return None, {}
    own = index["series"] if "series" in index else [""] * len(index)
    pairs = list(zip(index["species"], own, strict=True))
    place = {name: position for position, name in enumerate(species)}
    ordered = sorted(set(pairs), key=lambda pair: (place[pair[0]], name_key(pair[1])))
    labels = {pair: ":".join(pair) if pair[1] else pair[0] for pair in ordered}
    if len(set(labels.values())) < len(labels):
        raise InputError(
            "two index series have the same label 'species:series'; take the ':' out of the names"
        )
    return index.assign(series=[labels[pair] for pair in pairs]), {labels[pair]: pair[0] for pair in ordered}


def _dataset(
    frames: Mapping[str, pd.DataFrame],
    steps: np.ndarray,
    steps_per_year: int,
    species: list[str],
    fleets: list[str],
    total_species: str | None,
) -> xr.Dataset:
    index, series = _label_series(frames.get("index"), species)
    catch, total = frames.get("catch"), None
    if catch is not None and total_species is not None:
        is_total = ~catch["species"].isin(species)
        catch, total = catch[~is_total], catch[is_total]
    temperature = frames.get("temperature")
    own_steps = steps[:0]
    if temperature is not None:
        own_steps = np.arange(temperature["step"].min(), temperature["step"].max() + 1)
    axes: dict[str, np.ndarray | list[str]] = {
        "time": steps,
        "temperature_time": own_steps,
        "species": species,
        "fleet": fleets,
        "series": list(series),
    }

    def pivoted(
        frame: pd.DataFrame | None, column: str, *dimensions: str, fill: float = np.nan
    ) -> tuple[tuple[str, ...], np.ndarray]:
        """One column as an array; a label that the frame lacks is broadcast over."""
        array = np.full([len(axes[dimension]) for dimension in dimensions], fill)
        if frame is not None and column in frame:
            keys = {name: "step" if name.endswith("time") else name for name in dimensions}
            given = [name for name in dimensions if keys[name] in frame]
            view = np.moveaxis(array, [dimensions.index(name) for name in given], range(len(given)))
            places = tuple(pd.Index(axes[name]).get_indexer(frame[keys[name]]) for name in given)
            view[places] = frame[column].to_numpy().reshape(-1, *[1] * (array.ndim - len(given)))
        return dimensions, array

    return xr.Dataset(
        {
            "catch": pivoted(catch, "catch", "time", "species", "fleet"),
            "discards": pivoted(catch, "discards", "time", "species", "fleet"),
            "total_catch": pivoted(total, "catch", "time", "fleet"),
            "effort": pivoted(frames.get("effort"), "effort", "time", "fleet"),
            "index": pivoted(index, "index", "time", "series"),
            "index_cv": pivoted(index, "cv", "time", "series"),
            "index_timing": pivoted(index, "timing", "time", "series", fill=0.0),
            "series_species": ("series", np.array(list(series.values()), dtype=str)),
            "biomass": pivoted(frames.get("biomass"), "biomass", "time", "species"),
            "biomass_cv": pivoted(frames.get("biomass"), "cv", "time", "species"),
            "price": pivoted(frames.get("price"), "price", "time", "species", "fleet"),
            "oil": pivoted(frames.get("oil"), "oil", "time"),
            "patrols": pivoted(frames.get("patrols"), "patrols", "time"),
            "temperature": pivoted(temperature, "temperature", "temperature_time"),
        },
        coords={
            "time": step_starts(steps, steps_per_year),
            "temperature_time": step_starts(own_steps, steps_per_year),
            **{name: np.array(axes[name], dtype=str) for name in ("species", "fleet", "series")},
        },
    )
