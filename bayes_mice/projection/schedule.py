"""The fishing and the covariates that a forecast is given: from tables, or from a record's later years."""

import os
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from bayes_mice._util.arrays import Bool, Float
from bayes_mice._util.errors import InputError, refuse, unknown
from bayes_mice._util.findings import Finding, finding
from bayes_mice._util.wording import STEP_NAMES, listed, spans, step_name
from bayes_mice.model.controls import Patrols
from bayes_mice.model.covariates import OIL, TEMPERATURE
from bayes_mice.model.history import bridged
from bayes_mice.study.covariate_tables import ahead_of
from bayes_mice.study.covariates import CovariateSpec
from bayes_mice.study.goals import MAX_HORIZON_YEARS
from bayes_mice.study.labels import position
from bayes_mice.study.study import Study
from bayes_mice.tables import Table, read_table, to_step
from bayes_mice.tables.names import name_key, settle_wide_columns
from bayes_mice.tables.steps import resample, step_numbers
from bayes_mice.tables.table import DEFAULT_NAMES
from bayes_mice.tables.units import in_unit

TidySource: TypeAlias = pd.DataFrame | str | os.PathLike[str]
ByPair = Float[np.ndarray, "time species fleet"]
ByFleet = Float[np.ndarray, "time fleet"]


class FishingSchedule(NamedTuple):
    """The fishing in each step after the record.

    effort: NaN where an illegal fleet keeps to its own level. predicted: where the catch follows effort.
    covariates: those that are known, with NaN in any gap.
    """

    effort: ByFleet
    removal: ByPair
    predicted: Bool[np.ndarray, "time species fleet"]
    patrols: Float[np.ndarray, "time"]
    findings: tuple[Finding, ...] = ()
    covariates: Mapping[str, Sequence[float]] = {}


def first_step(study: Study) -> int:
    """The step after the record, counted from year 0."""
    return round(study.time[0] * study.steps_per_year)


def _sorted(
    study: Study, catch: ByPair, effort: ByFleet, patrols: Float[np.ndarray, "time"]
) -> FishingSchedule:
    """As in the record: a catch follows effort where there is any, and is a removal elsewhere."""
    past = study.past
    effort = np.where(past.illegal, effort, np.nan_to_num(effort) * past.fished.any(axis=0))
    predicted = past.fished[None] & (effort != 0)[:, None, :]
    return FishingSchedule(effort, np.where(predicted, 0.0, np.nan_to_num(catch)), predicted, patrols)


def _positions(table: Table, label: str, names: Sequence[str], unnamed: Sequence[str]) -> dict[str, int]:
    """The place among `names` of each name in a table. One that names none can mean any of `unnamed`."""
    places, found = {name_key(name): at for at, name in enumerate(names)}, {}
    for name in table.frame[label].unique():
        if name_key(name) in places:
            found[name] = places[name_key(name)]
        elif name != DEFAULT_NAMES[label]:
            raise InputError(f"{table.source}: {unknown(label, name, names)}")
        elif len(unnamed) == 1:
            found[name] = names.index(unnamed[0])
        else:
            raise InputError(
                f"{table.source} does not say which {label} it is about, and the fit has "
                f"{listed(names) or 'none'}: add a {label} column"
            )
    return found


def _by_step(table: Table, study: Study, found: list[Finding]) -> pd.DataFrame:
    """The rows, with `step` counted from the record's end."""
    per_year, start = study.steps_per_year, first_step(study)
    if per_year > 1 and table.frame["time"].nunique() == 1:
        # A lone date has no spacing to tell its period by.
        frame = table.frame.assign(step=step_numbers(table.frame["time"], per_year))
        found.append(table.told(f"its one date is taken as one {STEP_NAMES[per_year]}"))
    else:
        frame = resample(table, per_year, found)
    begins = f"a forecast starts in {step_name(start, per_year)}, just after the record"
    if frame.empty:
        raise InputError(f"{table.source} covers no whole step; {begins}")
    if (early := frame["step"][frame["step"] < start]).size:
        raise InputError(f"{table.source} has values for {spans(early, per_year)}, but {begins}: drop them")
    if frame["step"].min() > start + MAX_HORIZON_YEARS * per_year:
        raise InputError(f"{table.source} starts in {step_name(frame['step'].min(), per_year)}, but {begins}")
    return frame.assign(step=frame["step"] - start)


def _gaps(study: Study, catch: ByPair, effort: ByFleet) -> Iterator[str]:
    """What was fishing at the record's end must be given in every step: silence is not taken as zero."""
    past, start = study.past, first_step(study)
    taken = past.removal[-1] != 0 if past.time.size else past.removed
    fishing = (past.effort[-1] != 0) | taken.any(axis=0) if past.time.size else past.fished.any(axis=0)
    stated = np.isfinite(effort) | np.isfinite(catch).any(axis=1)

    def lacking(what: str, absent: Bool[np.ndarray, "time"]) -> str:
        return (
            f"there is no {what} for {spans(start + np.flatnonzero(absent), study.steps_per_year)}: the "
            "tables must follow the record with no gap; write 0 where there is none"
        )

    for f in np.flatnonzero((fishing | stated.any(axis=0)) & ~past.illegal):
        if not stated[:, f].all():
            what = "catch or effort" if past.fished[:, f].any() else "catch"
            yield lacking(f"{what} of the fleet {study.fleets[f]}", ~stated[:, f])
            continue
        for s in np.flatnonzero(past.removed[:, f] & taken[:, f] & np.isnan(catch[:, :, f]).any(axis=0)):
            yield lacking(f"catch of {study.species[s]} by {study.fleets[f]}", np.isnan(catch[:, s, f]))


def read_schedule(study: Study, catch: TidySource | None, effort: TidySource | None) -> FishingSchedule:
    """The fishing in tables that follow the record, with patrols at their status quo."""
    given = {kind: one for kind, one in (("catch", catch), ("effort", effort)) if one is not None}
    if not given:
        raise InputError(
            "a forecast needs the fishing that follows the record: give `catch`, `effort` or both"
        )
    units = {"catch": study.units["mass"], "effort": study.units["effort"]}
    tables = {kind: in_unit(read_table(source, kind), units[kind]) for kind, source in given.items()}  # type: ignore[arg-type]
    found = [
        one for table in tables.values() for one in table.findings if one.code not in ("guess", "empty-cells")
    ]
    tables = settle_wide_columns(tables, study.species, study.fleets, found)
    frames = {kind: _by_step(table, study, found) for kind, table in tables.items()}
    steps = 1 + max(int(frame["step"].max()) for frame in frames.values())
    if steps > MAX_HORIZON_YEARS * study.steps_per_year:
        raise InputError(f"the tables run more than {MAX_HORIZON_YEARS} years past the record: shorten them")

    fleets, by_effort = np.array(study.fleets, dtype=str), np.asarray(study.past.fished.any(axis=0))
    efforts, catches = (
        np.full((steps, fleets.size), np.nan),
        np.full((steps, *study.past.fished.shape), np.nan),
    )
    if (rows := frames.get("effort")) is not None:
        places = _positions(
            tables["effort"], "fleet", study.fleets, fleets[by_effort].tolist() or study.fleets
        )
        refuse(
            f"{tables['effort'].source}: the fit has no effort of {fleets[f]}, and so no catchability: "
            "give its catch"
            for f in places.values()
            if not by_effort[f]
        )
        efforts[rows["step"], rows["fleet"].map(places)] = rows["effort"]
    if (rows := frames.get("catch")) is not None:
        others = fleets[np.isnan(efforts).all(axis=0) & ~study.past.illegal].tolist()
        places = _positions(tables["catch"], "fleet", study.fleets, others or study.fleets)
        species = _positions(tables["catch"], "species", study.species, study.species)
        catches[rows["step"], rows["species"].map(species), rows["fleet"].map(places)] = rows["catch"]
    refuse(_gaps(study, catches, efforts))

    patrols = next((one.level for one in study.controls if isinstance(one, Patrols)), 0.0)
    schedule = _sorted(study, catches, efforts, np.full(steps, patrols))
    for name in fleets[(schedule.predicted & np.isfinite(catches)).any(axis=(0, 1))].tolist():
        text = f"The catch given for {name} is not used where it has effort: there its catch is predicted."
        found.append(finding("no-effect", text, name))
    return schedule._replace(findings=tuple(found))


def with_covariates(schedule: FishingSchedule, study: Study, source: TidySource) -> FishingSchedule:
    """With the covariates of its steps, from a table like that of the record."""
    table, per_year, steps = read_table(source, "covariates"), study.steps_per_year, len(schedule.effort)
    sections = {TEMPERATURE: study.spec.climate, OIL: study.spec.oil, **study.spec.covariates}
    names, known, found = (
        [name for name, one in study.covariates.items() if one.given],
        {},
        [*schedule.findings],
    )
    for header, rows in to_step(table, per_year).groupby("series"):
        name = names[position(str(header), names, "covariate", table.source)]
        section = sections.get(name, CovariateSpec())
        series = rows.set_index("time")[table.kind] * section.scale + section.baseline
        known[name] = ahead_of(series, study.time[0], per_year)
    if not any(known.values()):
        raise InputError(f"{table.source} has no value from {step_name(first_step(study), per_year)} on")
    for name in sorted(study.components.covariates):
        if (gaps := np.setdiff1d(range(steps), np.flatnonzero(np.isfinite(known.get(name, ()))))).size:
            dates = spans(first_step(study) + gaps, per_year)
            found.append(
                table.told(f"no {name} for {dates}, so it varies there as in the futures", "driver-gap")
            )
    return schedule._replace(covariates=known, findings=tuple(found))


def what_followed(earlier: Study, whole: Study) -> FishingSchedule:
    """The fishing in the record of `whole` after that of `earlier`. Gaps in it are interpolated."""
    past, later = whole.past, slice(first_step(earlier) - first_step(whole), None)
    effort = np.where(past.illegal, past.effort, _without_gaps(past.effort))
    schedule = _sorted(earlier, _without_gaps(past.landed)[later], effort[later], whole.past_patrols[later])
    steps = len(schedule.effort)
    known = {
        name: np.where(one.observed, one.past[:, 0], np.nan)[-steps:]
        for name, one in whole.covariates.items()
    }
    schedule = schedule._replace(
        covariates={name: tuple(known[name]) for name in earlier.components.covariates}
    )
    unknown_catch = (np.isnan(past.landed[later]) & ~schedule.predicted).any(axis=(1, 2))
    if not (gaps := unknown_catch | (np.isnan(past.effort[later]) & ~past.illegal).any(axis=1)).any():
        return schedule
    dates = spans(first_step(earlier) + np.flatnonzero(gaps), whole.steps_per_year)
    text = f"Some fishing in {dates} is unobserved: the forecast interpolates it."
    return schedule._replace(findings=(finding("missing-values", text),))


def _without_gaps(series: Float[np.ndarray, "time ..."]) -> Float[np.ndarray, "time ..."]:
    return np.apply_along_axis(bridged, 0, series, 0.0) if series.size else series
