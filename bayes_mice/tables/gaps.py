"""What a user should know about a record: gaps, zeros, and catch with zero effort."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from bayes_mice.findings import Finding, finding
from bayes_mice.tables.steps import step_numbers
from bayes_mice.tables.table import Table
from bayes_mice.wording import counted, listed, spans

if TYPE_CHECKING:
    import xarray as xr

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
