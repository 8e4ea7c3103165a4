"""A study cut at a date. It is assembled anew, so that not even a default prior knows the later years."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_mice.errors import InputError
from bayes_mice.study.assembly import assemble
from bayes_mice.study.parsing import merged, validate
from bayes_mice.study.rates import STEPS_PER_YEAR
from bayes_mice.study.study import Study
from bayes_mice.study.summaries import SERIES_KINDS
from bayes_mice.tables import RECORD_KINDS, Table
from bayes_mice.tables.steps import is_logbook, step_numbers
from bayes_mice.wording import counted

from .schedule import first_step

FEWEST_YEARS = 5


class Split(NamedTuple):
    """The study that is fitted, and the same with its withheld years. `cut` is the first withheld step."""

    earlier: Study
    whole: Study
    cut: int


def _cut(table: Table, kept: np.ndarray, later: np.ndarray) -> Table:
    """The kept rows. A series that pauses at their end, and goes on later, has a gap there."""
    frame = table.frame[kept].reset_index(drop=True)
    if table.kind not in ("catch", "effort") or is_logbook(frame["time"]):
        return replace(table, frame=frame)
    ends = frame.groupby(table.labels, as_index=False)["time"].max()
    paused = ends[ends["time"] < frame["time"].max()].merge(
        table.frame[later][table.labels].drop_duplicates()
    )
    gaps = pd.concat([table.gaps, paused.assign(time=frame["time"].max())])
    return replace(table, frame=frame, gaps=gaps.drop_duplicates())


def _between(study: Study, first: int, end: int, years: int) -> Study:
    """The study from step `first` to before `end`, with a horizon of `years`, and no question or money."""
    per_year, tables = study.steps_per_year, {}
    for key, table in study.tables.items():
        if key in RECORD_KINDS:
            steps = step_numbers(table.frame["time"], per_year)
            # A lag reaches back before the record.
            kept = (steps < end) & ((steps >= first) | (key == "temperature"))
            if kept.any():
                tables[key] = _cut(table, kept, steps >= end)
        elif key.startswith("climate."):
            tables[key] = table

    def outside(species: str) -> dict[str, None]:
        stated = study.settings.get("species", {}).get(species, {}).get("depletion", {})
        return {year: None for year in stated if not first <= round(float(year) * per_year) <= end}

    changes: dict[str, object] = {
        **dict.fromkeys(("goals", "strategies", "variants", "run", "oil")),
        "horizon": {"last_year": None, "years": years},
        # The step and the axes stay, though a fleet or a species may have no entry yet.
        "model": {"step": next(name for name, count in STEPS_PER_YEAR.items() if count == per_year)},
        "species": {name: {"depletion": outside(name), "price_flexibility": None} for name in study.species},
        "summaries": {
            name: None
            for name, one in study.spec.summaries.items()
            if one.years[0] * per_year < first or (one.years[-1] + 1) * per_year > end
        },
        "fleets": {name: {} for name in study.fleets},
    }
    # A level with no year is that of the record's end, which is about to move.
    if study.spec.climate.level is not None and study.spec.climate.year is None:
        changes["climate"] = {"year": float(study.time[0])}
    return assemble(validate(merged(study.settings, changes), study.name), tables, study.dynamics)


def spare_years(study: Study) -> int:
    """The most years that can be withheld from the record."""
    return study.past.time.size // study.steps_per_year - FEWEST_YEARS


def cut_step(study: Study, years: int, earlier: int = 0) -> int:
    """The first withheld step, counted from year 0."""
    return first_step(study) - (years + earlier) * study.steps_per_year


def split(study: Study, years: int, last: int | None = None, earlier: int = 0) -> Split:
    """Withhold `years`, of the `last` years of a record that is taken to end some years `earlier`."""
    if study.record is None:
        raise InputError(f"{study.name} has no record to withhold years from")
    if not SERIES_KINDS & study.tables.keys():
        raise InputError(f"{study.name} has no record of catch, index or biomass to withhold years from")
    per_year, cut = study.steps_per_year, cut_step(study, years, earlier)
    first, end = first_step(study) - study.past.time.size, cut + years * per_year
    first = first if last is None else max(first, end - last * per_year)
    if cut - first < FEWEST_YEARS * per_year:
        raise InputError(
            f"withholding {counted(years + earlier, 'year')} of {study.past.time.size // per_year} leaves "
            f"fewer than the {FEWEST_YEARS} that a fit needs"
        )
    return Split(_between(study, first, cut, years), _between(study, first, end, years), cut)
