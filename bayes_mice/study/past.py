"""Sorts the record: which catches follow effort, which are known, and what is unobserved."""

from typing import Any

import numpy as np

from bayes_mice._util.errors import refuse
from bayes_mice._util.findings import Finding, finding
from bayes_mice._util.wording import listed
from bayes_mice.model.history import Past
from bayes_mice.tables import Record

from .labels import position
from .schema import StudySpec
from .species import unrecorded_start


def _allowed(spec: StudySpec, species: tuple[str, ...], fleets: tuple[str, ...]) -> np.ndarray:
    allowed = np.ones((len(species), len(fleets)), dtype=bool)
    allowed[[species.index(name) for name, entry in spec.species.items() if not entry.fished]] = False
    for name, fleet in spec.fleets.items():
        if fleet.catches is not None:
            named = [position(label, species, "species", f"fleets.{name}.catches") for label in fleet.catches]
            allowed[np.setdiff1d(np.arange(len(species)), named), fleets.index(name)] = False
    return allowed


def _active(seen: np.ndarray) -> np.ndarray:
    """Where each fleet was fishing (time, fleet): from its first entry to its last, or where none has any."""
    started = np.logical_or.accumulate(seen, axis=0)
    goes_on = np.logical_or.accumulate(seen[::-1], axis=0)[::-1]
    active = started & goes_on
    spoken = np.flatnonzero(seen.any(axis=1))
    if spoken.size:
        active[: spoken[0]], active[spoken[-1] :] = active[spoken[0]], active[spoken[-1]]
    return active


def _surveys(record: Record | None, species: tuple[str, ...]) -> dict[str, np.ndarray]:
    """The indices and the estimates of biomass, as `Past` holds them."""
    widths = dict.fromkeys(("index", "index_cv", "index_timing"), 0)
    widths |= dict.fromkeys(("biomass", "biomass_cv"), len(species))
    tables = {name: record.data[name].values if record else np.zeros((0, n)) for name, n in widths.items()}
    owners = record.data.series_species.values if record else ()
    return tables | {"series_species": np.array([species.index(str(name)) for name in owners], dtype=int)}


def read_past(
    spec: StudySpec, record: Record | None, species: tuple[str, ...], fleets: tuple[str, ...]
) -> tuple[Past, list[Finding]]:
    """The past, and warnings on what had to be assumed of it."""
    illegal = np.array([name in spec.fleets and spec.fleets[name].illegal for name in fleets], dtype=bool)
    allowed = _allowed(spec, species, fleets)
    common: dict[str, Any] = {"illegal": illegal, **_surveys(record, species)}
    if record is None:
        pairs, by_fleet = np.zeros((0, *allowed.shape)), np.zeros((0, len(fleets)))
        return Past(
            np.zeros(0), pairs, by_fleet, by_fleet, pairs, fished=allowed, removed=allowed & False, **common
        ), []

    time, catch = record.data.time.values, record.data.catch.values
    total_catch, effort = record.data.total_catch.values, record.data.effort.values
    by_effort = (effort > 0).any(axis=0) | illegal
    caught, reported = (catch > 0).any(axis=0), np.isfinite(catch).any(axis=1)
    totalled = np.isfinite(total_catch).any(axis=0)
    problems = [
        f"catch: {fleets[f]} has a catch of {species[s]}, which the study file says it does not catch"
        for s, f in np.argwhere(caught & ~allowed)
    ] + [
        f"catch: {fleets[f]} has a catch totalled over species but no effort, so it cannot be shared "
        "among them; give its effort, or its catch by species"
        for f in np.flatnonzero(totalled & ~by_effort)
    ]
    refuse(problems)

    active = _active(reported | np.isfinite(effort) | np.isfinite(total_catch) | record.gaps)
    unobserved = by_effort & np.isnan(effort) & (illegal | (active & ~reported))
    modelled = np.where(unobserved, np.nan, np.nan_to_num(effort) * by_effort)
    following = (modelled != 0)[:, None, :]
    stated = bool({"q", "harvest_share"} & {*spec.parameters, *spec.priors} or spec.summaries)
    by_hearsay = ~reported.any(axis=0) & (totalled | stated)
    fished = by_effort & (((catch > 0) & following).any(axis=0) | (allowed & by_hearsay))
    removed = caught & ~by_effort
    removal = np.where(following & fished, 0.0, np.nan_to_num(catch))
    removal[np.isnan(catch) & removed & active[:, None, :]] = np.nan

    for name in (name for name, kind in spec.species.items() if kind.earlier_catch == "zero"):
        s = species.index(name)
        removal[: unrecorded_start(catch, s), s] = 0.0

    warnings = []
    for f, name in enumerate(fleets):
        known = by_effort[f] & np.isnan(effort[:, f]) & reported[:, f] & ~illegal[f]
        if known.any():
            text = f"{name} has catch but no effort in {known.sum()} steps: taken as known removals."
            warnings.append(finding("catch-without-effort", text, name))
        if not illegal[f] and active[:, f].any() and not active[-1, f]:
            last = time[active[:, f]][-1]
            text = f"{name} has no entry after {last:g}, and is taken to have stopped fishing."
            warnings.append(finding("fleet-stopped", text, name))
        gaps = (unobserved[:, f] & ~illegal[f]) | np.isnan(removal[:, :, f]).any(axis=1)
        if gaps.any():
            dates = listed(f"{date:g}" for date in time[gaps])
            text = f"The fishing of {name} is unobserved in {dates}: estimated, not taken as zero."
            warnings.append(finding("missing-values", text, name))
    return Past(time, catch, total_catch, modelled, removal, fished, removed, **common), warnings
