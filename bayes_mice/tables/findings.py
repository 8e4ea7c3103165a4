"""What a user should know about a record: gaps, zeros, and catch with zero effort."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from bayes_mice.tables.steps import step_numbers
from bayes_mice.tables.wording import STEP_NAMES, counted, listed, spans

if TYPE_CHECKING:
    import xarray as xr

_OBSERVED = ("catch", "total_catch", "effort", "index", "biomass")
_MOST_SHOWN = 6


def findings(data: xr.Dataset, steps_per_year: int, sources: Mapping[str, str]) -> Iterator[str]:
    """One sentence for each kind of finding. `sources` maps each kind of table present to its file."""
    steps = step_numbers(data["time"].to_numpy(), steps_per_year)
    values = {name: data[name].to_numpy() for name in (*_OBSERVED, "price", "oil", "patrols")}
    seen = {name: ~np.isnan(array) for name, array in values.items()}

    def where(name: str, mask: np.ndarray) -> str:
        """Such as "cod, trawl (2003 to 2005); cod, nets (2010)"."""
        labels = [data[dimension].to_numpy() for dimension in data[name].dims[1:]]
        if not labels:
            return spans(steps[mask], steps_per_year)
        places = np.argwhere(mask.any(axis=0))
        shown = "; ".join(
            f"{listed(axis[at] for axis, at in zip(labels, place, strict=True))} "
            f"({spans(steps[mask[(slice(None), *place)]], steps_per_year)})"
            for place in places[:_MOST_SHOWN]
        )
        return shown + (f"; and {len(places) - _MOST_SHOWN} more" if len(places) > _MOST_SHOWN else "")

    empty = ~np.any([seen[name].any(axis=tuple(range(1, seen[name].ndim))) for name in _OBSERVED], axis=0)
    if empty.any():
        yield f"no data for {spans(steps[empty], steps_per_year)}: this gap in time is kept, as unobserved"

    for name, present in seen.items():
        kind = name.removeprefix("total_")
        if kind not in sources:
            continue
        missing = ~present & present.any(axis=0)
        missing[empty] = False
        if name in ("index", "biomass"):
            missing &= _skipped_years(present, steps // steps_per_year)
        if missing.any():
            yield f"{sources[kind]}: no {name.replace('_', ' ')} for {where(name, missing)}"

        if kind in ("catch", "effort") and steps_per_year > 1:
            opening = steps % steps_per_year == 0
            yearly = present & _alone_in_year(present, steps // steps_per_year)
            yearly[~opening] = False
            yearly &= yearly.sum(axis=0) > 1
            if yearly.any():
                yield (
                    f"{sources[kind]}: "
                    f"some years have a value in their first {STEP_NAMES[steps_per_year]} only: "
                    f"{where(name, yearly)}; if these are yearly totals, sum the whole table to years"
                )

    effort = values["effort"]
    for name, fished in (("catch", effort[:, None, :]), ("total_catch", effort)):
        catch = values[name]
        zero = (catch == 0) & (fished > 0) & (catch > 0).any(axis=0)
        if zero.any():
            yield f"{sources['catch']}: {counted(int(zero.sum()), 'zero')} with effort: {where(name, zero)}"
        unexplained = (catch > 0) & (fished == 0)
        if unexplained.any():
            yield f"{sources['catch']}: catch with zero effort: {where(name, unexplained)}"
        alone = (catch == 0) & np.isnan(fished) & (catch > 0).any(axis=0)
        if alone.any():
            yield (
                f"{sources['catch']}: {counted(int(alone.sum()), 'zero')} in the catch: {where(name, alone)}"
            )
        never = (catch == 0) & ~(catch > 0).any(axis=0)
        if never.any():
            yield f"{sources['catch']}: the catch is always zero for {where(name, never)}"
    landed = (values["catch"] > 0).any(axis=1) | (values["total_catch"] > 0)
    closed = (effort == 0) & ~landed
    if closed.any():
        yield f"{sources['effort']}: zero effort and no catch, a closure: {where('effort', closed)}"
    for name in ("index", "biomass", "price"):
        zero = values[name] == 0
        if zero.any():
            yield f"{sources[name]}: zero {name} for {where(name, zero)}"

    if "temperature" in sources:
        own = step_numbers(data["temperature_time"].to_numpy(), steps_per_year)
        absent = np.setdiff1d(np.union1d(own, steps), own[~np.isnan(data["temperature"].to_numpy())])
        if absent.size:
            yield f"{sources['temperature']}: no temperature for {spans(absent, steps_per_year)}"


def _alone_in_year(present: np.ndarray, years: np.ndarray) -> np.ndarray:
    """Steps of the years that hold exactly one value. Time is the first axis."""
    starts = np.flatnonzero(np.diff(years, prepend=-1))
    return (np.add.reduceat(present.astype(int), starts, axis=0) == 1)[years - years[0]]


def _skipped_years(present: np.ndarray, years: np.ndarray) -> np.ndarray:
    """Steps of whole years that a series skips. It may start late, end early or be yearly."""
    years = years - years[0]
    by_year = np.zeros((years[-1] + 1, present.shape[1]), dtype=bool)
    np.logical_or.at(by_year, years, present)
    started = np.logical_or.accumulate(by_year, axis=0)
    continues = np.logical_or.accumulate(by_year[::-1], axis=0)[::-1]
    return (started & continues & ~by_year)[years]
