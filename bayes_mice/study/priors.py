"""Joins each declared parameter with the study file's values and priors, entry by entry."""

import contextlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayes_mice.dynamics.surplus_production import LARGEST_RATE
from bayes_mice.errors import InputError, refuse, unknown
from bayes_mice.model.depletion import DepletionPriors
from bayes_mice.model.priors import CENTRES, FAMILIES, Prior, PriorBlock
from bayes_mice.model.process_noise import PROCESS_NOISE
from bayes_mice.model.structure import common_names
from bayes_mice.model.variables import TIME_AXES, Parameter, Resolved, Setting, scale_parameter

from .catch_history import AFTER_COLLAPSE
from .labels import Coordinates, aligned, entry_name, finite_number, leaves, position
from .parsing import merged
from .schema import StudySpec

# The range of r for each of FishBase's classes (Froese et al. 2017), taken as ±2 sds of its logarithm.
RESILIENCE = {"very-low": (0.015, 0.1), "low": (0.05, 0.5), "medium": (0.2, 0.8), "high": (0.6, 1.5)}


def _stated_prior(
    entry: Mapping[str, Any], mask: np.ndarray, value: np.ndarray, on: str | None, place: str
) -> Prior:
    dist = entry["dist"]
    if not isinstance(dist, str) or dist not in FAMILIES:
        raise InputError(f"{place}.dist: {unknown('distribution', str(dist), FAMILIES)}")
    needed = FAMILIES[dist].arguments
    valid = ("dist", *needed, "lower", "upper", *(() if on else ("times",)))
    problems = [f"{place}: {unknown('key', key, valid)}" for key in entry if key not in valid]
    refuse(problems)
    given: dict[str, Any] = {
        k: finite_number(v, f"{place}.{k}") for k, v in entry.items() if k not in ("dist", "times")
    }
    for key in needed or ("lower", "upper"):
        if key in CENTRES and key not in given and not on and np.isfinite(value[mask]).all():
            given[key] = value
            # A lognormal about zero is an absent link.
            mask = mask & ((value != 0) | (dist != "lognormal"))
        elif key not in given:
            mend = ", or a value under [parameters] to centre it on" if key in CENTRES and not on else ""
            raise InputError(f"{place}: a {dist} prior needs `{key}`{mend}")
        elif key in needed and key != "mean" and (given[key] == 0 or (given[key] < 0 and key != "median")):
            raise InputError(f"{place}.{key}: must be positive, not {given[key]:g}")
    if given.get("lower", -np.inf) >= given.get("upper", np.inf):
        raise InputError(f"{place}: lower {given['lower']:g} must be below upper {given['upper']:g}")
    if dist == "log-uniform" and given["lower"] <= 0:
        raise InputError(f"{place}.lower: must be positive for a log-uniform prior")
    return Prior(dist, times=entry.get("times"), on=on, where=mask, **given)


def _block(prior: Prior, mask: np.ndarray, declared: Parameter, stated: bool, place: str) -> PriorBlock:
    def chosen(array: ArrayLike) -> np.ndarray:
        return np.broadcast_to(np.asarray(array, dtype=float), mask.shape)[mask]

    arguments = {key: chosen(array) for key, array in prior.arguments.items()}
    sign = np.sign(arguments["median"]) if prior.dist == "lognormal" else chosen(1.0)
    if prior.dist == "lognormal":
        arguments["median"] = np.abs(arguments["median"])
    lower = np.maximum(chosen(prior.lower), declared.lower)
    upper = np.minimum(chosen(prior.upper), np.inf if prior.times else declared.upper)
    lower, upper = np.where(sign < 0, -upper, lower), np.where(sign < 0, -lower, upper)
    least, most = FAMILIES[prior.dist].support
    lower, upper = np.maximum(lower, least), np.minimum(upper, most)
    if (lower >= upper).any():
        raise InputError(
            f"{place}: the prior has no weight between {declared.lower:g} and {declared.upper:g}"
        )
    return PriorBlock(
        prior.dist, np.flatnonzero(mask), arguments, lower, upper, sign, prior.times, prior.on, stated
    )


def _joined(blocks: list[PriorBlock]) -> tuple[PriorBlock, ...]:
    """One block for each family, so that many species' own priors compile as one."""
    groups: dict[tuple, list[PriorBlock]] = {}
    for block in blocks:
        groups.setdefault((block.dist, block.times, block.on, block.stated), []).append(block)

    def join(group: list[PriorBlock]) -> PriorBlock:
        entries = np.concatenate([block.entries for block in group])
        order = np.argsort(entries)
        arguments = {
            key: np.concatenate([b.arguments[key] for b in group])[order] for key in group[0].arguments
        }
        lower, upper, sign = (
            np.concatenate([getattr(b, key) for b in group])[order] for key in ("lower", "upper", "sign")
        )
        return replace(
            group[0], entries=entries[order], arguments=arguments, lower=lower, upper=upper, sign=sign
        )

    return tuple(map(join, groups.values()))


def with_resilience(
    declared: dict[str, Parameter], spec: StudySpec, species: tuple[str, ...]
) -> dict[str, Parameter]:
    """The parameters, with the default prior of `r` set by each stated class of resilience."""
    classes = {name: entry.resilience for name, entry in spec.species.items() if entry.resilience}
    if not classes:
        return declared
    rate = declared.get("r")
    if rate is None or rate.prior is None or rate.dims != ("species",):
        raise InputError(
            f"species.{next(iter(classes))}.resilience: these dynamics have no growth rate `r` by species"
        )
    priors = [
        Prior(
            "lognormal",
            median=np.sqrt(low * high),
            sigma=np.log(high / low) / 4,
            upper=LARGEST_RATE,
            where=np.array(species) == name,
        )
        for name, (low, high) in ((name, RESILIENCE[kind]) for name, kind in classes.items())
    ]
    return declared | {"r": replace(rate, prior=(*priors, *rate.priors))}


def depletion_priors(
    parameters: Mapping[str, Resolved],
    spec: StudySpec,
    coordinates: Coordinates,
    collapses: Mapping[int, int],
) -> DepletionPriors | None:
    """Those that the species state, and the default after an unseen collapse; None if there are none.

    collapses: by species, the step of its first measure.
    A stated `depletion`, even an empty one, replaces the default.
    """
    rows, dates = [], np.array(coordinates["state_time"])
    declared = {name: parameter.declared for name, parameter in parameters.items()}
    for name, species in spec.species.items():
        for year, prior in species.depletion.items():
            place, date = f"species.{name}.depletion", np.flatnonzero(np.abs(dates - year) < 1e-3)
            if scale_parameter(declared) != "K":
                raise InputError(f"{place}: these dynamics have no `K` by species to measure it against")
            if not date.size or dates.size == 1:
                span = f"from {dates[0]:g} to {dates[-1]:g}" if dates.size > 1 else "and the study has none"
                raise InputError(f"{place}: {year:g} must be the start of a step of the record, {span}")
            at = position(name, coordinates["species"], "species", place)
            rows.append((at, date[0], prior.median, prior.sigma))
    stated = {name for name, species in spec.species.items() if "depletion" in species.model_fields_set}
    rows += [
        (s, at, AFTER_COLLAPSE.median, AFTER_COLLAPSE.sigma)
        for s, at in collapses.items()
        if coordinates["species"][s] not in stated and any(one.sets == "MSY" for one in declared.values())
    ]
    return DepletionPriors(*map(np.array, zip(*rows, strict=True))) if rows else None


def resolve(name: str, declared: Parameter, spec: StudySpec, coordinates: Coordinates) -> Resolved:
    """In order of precedence: the study's prior, the study's value, the default prior, the default value."""
    dims = declared.dims
    if stray := [dim for dim in dims if dim not in coordinates]:
        raise InputError(
            f"{name}: {unknown('axis', stray[0], coordinates)}. A dynamics lists its own in `coords`"
        )
    shape = tuple(len(coordinates[dim]) for dim in dims)
    present = np.broadcast_to(np.asarray(declared.present, dtype=bool), shape)
    given = np.full(shape, np.nan)
    if name in spec.parameters:
        given = aligned(spec.parameters[name], dims, coordinates, f"parameters.{name}")
        outside = np.flatnonzero((given < declared.lower) | (given > declared.upper))
        if outside.size:
            raise InputError(
                f"parameters.{entry_name(name, dims, coordinates, outside[0])} = {given.flat[outside[0]]:g} "
                f"must lie between {declared.lower:g} and {declared.upper:g}"
            )
        given = np.nan_to_num(given) if declared.sparse else given
    default = np.nan if declared.value is None else np.asarray(declared.value, dtype=float)
    value = np.where(present, np.where(np.isnan(given), default, given), 0.0)

    blocks, open_entries = [], np.array(present)
    place = f"priors.{name}"
    stated = (
        (on, *leaf)
        for on in dict.fromkeys([None, declared.sets])
        if (node := spec.priors.get(on or name))
        for leaf in leaves(node, dims, coordinates, f"priors.{on or name}", is_prior)
    )
    for on, index, entry, key in stated:
        if not isinstance(entry, Mapping) or "dist" not in entry:
            raise InputError(f'{key}: write a prior as {{ dist = "lognormal", median = 1.0, sigma = 0.5 }}')
        mask = np.zeros(shape, dtype=bool)
        mask[index] = True
        if on and (mask & present & ~open_entries).any():
            raise InputError(f"{key}: {on} follows from {name}, so give a prior for one of them only")
        prior = _stated_prior(entry, mask & present, value, on, key)
        blocks.append(_block(prior, np.asarray(prior.where), declared, True, key))
        open_entries &= ~mask
    open_entries &= np.isnan(given)
    for prior in declared.priors:
        mask = np.asarray(open_entries & np.asarray(prior.where, dtype=bool))
        blocks.append(_block(prior, mask, declared, False, place))
        open_entries &= ~mask
    return Resolved(dims, value, _joined([block for block in blocks if block.entries.size]), declared)


def has_process_noise(spec: StudySpec, setting: Setting, coordinates: Coordinates, simulated: bool) -> bool:
    declared = PROCESS_NOISE.parameters(setting, spec.model.noisy(simulated))
    # A fault here is told with those of the other parameters.
    with contextlib.suppress(InputError):
        size = {name: resolve(name, one, spec, coordinates) for name, one in declared.items()}
        return not PROCESS_NOISE.absent(size).all()
    return True


def priors_beside(
    values: Mapping[str, Any], spec: StudySpec, parameters: Mapping[str, Resolved], coordinates: Coordinates
) -> dict[str, Any]:
    """The study's priors without the entries that a variant's `values` hold fixed.

    Where the study gives both a value and a prior, a variant replaces only the value, unless it writes 0.
    """
    priors = dict(spec.priors)
    for name in values.keys() & parameters.keys():
        dims, place = parameters[name].dims, f"parameters.{name}"
        new, old = (
            np.nan if one.get(name) is None else aligned(one[name], dims, coordinates, place)
            for one in (values, spec.parameters)
        )
        held = np.broadcast_to((new == 0) | (np.isnan(old) & ~np.isnan(new)), parameters[name].value.shape)
        for key in {name, parameters[name].declared.sets or name} & priors.keys() if held.any() else ():
            for index, entry, _ in leaves(priors.pop(key), dims, coordinates, key, is_prior):
                for rest in np.argwhere(~held[index]):
                    node = entry
                    for dim, at in reversed([*zip(dims, (*index, *rest), strict=True)]):
                        node = {coordinates[dim][at]: node}
                    priors = merged(priors, {key: node})
    return priors


def is_prior(node: object) -> bool:
    return (
        not isinstance(node, Mapping)
        or "dist" in node
        or not any(isinstance(v, Mapping) for v in node.values())
    )


def resolve_all(
    declared: Mapping[str, Parameter], spec: StudySpec, coordinates: Coordinates
) -> dict[str, Resolved]:
    """Every parameter, or every fault at once."""
    valid = [name for name, parameter in declared.items() if TIME_AXES.isdisjoint(parameter.dims)]
    derived = [parameter.sets for parameter in declared.values() if parameter.sets]
    problems = [
        f"{section}.{name}: this belongs to a process that the study lacks; ask for it under [process]"
        if name in common_names()
        else f"{section}: {unknown('parameter', name, known)}"
        for section, known in (("parameters", valid), ("priors", valid + derived))
        for name in getattr(spec, section)
        if name not in known
    ]
    resolved = {}
    for name, parameter in declared.items():
        try:
            resolved[name] = resolve(name, parameter, spec, coordinates)
        except InputError as error:
            problems += error.problems
    scales = [n for n, r in resolved.items() if r.dims == ("species",) and not any(b.times for b in r.blocks)]
    for name, entry in resolved.items():
        lacking = np.flatnonzero(np.isnan(entry.fixed))
        if lacking.size:
            label = entry_name(name, entry.dims, coordinates, lacking[0])
            problems.append(f"parameters: {label} ({entry.declared.meaning}) needs a value or a prior")
        for block in entry.blocks:
            if (
                block.times
                and block.stated
                and (block.times not in scales or entry.dims[:1] not in (("species",), ("series",)))
            ):
                problems.append(
                    f"priors.{name}.times: {unknown('parameter by species', str(block.times), scales)}"
                )
    refuse(problems)
    return resolved
