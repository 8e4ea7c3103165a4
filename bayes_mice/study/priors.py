"""`[parameters]` and `[priors]`: joins each declared parameter with what is stated of it, entry by entry."""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayes_mice._util.errors import InputError, refuse, unknown
from bayes_mice._util.wording import number
from bayes_mice.model.biology.surplus_production import LARGEST_RATE
from bayes_mice.model.priors import CENTRES, FAMILIES, DepletionPriors, Prior, PriorBlock
from bayes_mice.model.process_noise import PROCESS_NOISE
from bayes_mice.model.structure import Coordinates
from bayes_mice.model.variables import TIME_AXES, Parameter, Resolved, Setting, positive, scale_parameter
from bayes_mice.tables.names import name_key

from .catch_history import AFTER_COLLAPSE
from .fishery import Fishery
from .labels import aligned, entry_name, finite_number, leaves, position
from .modelling import common_names, observation_models
from .parsing import merged
from .schema import StudySpec
from .section import AS_A_SHARE, OTHER_UNIT, Description, Findings, absurd, idle, impossible

# The range of r for each of FishBase's classes (Froese et al. 2017), taken as ±2 sds of its logarithm.
RESILIENCE = {"very-low": (0.015, 0.1), "low": (0.05, 0.5), "medium": (0.2, 0.8), "high": (0.6, 1.5)}
# The log sd of a biomass, or of an absolute survey's scale, that is stated with none.
ABSOLUTE_SD = 0.2
POOLS = {"process_sd": "process_precision", "index_sd": "index_precision"}
_POOLED_MEDIANS = {"process_sd": 0.18, "index_sd": 0.2}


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


def _keyed_priors(spec: StudySpec, coordinates: Coordinates) -> Iterator[tuple[str, str, Prior]]:
    """The priors that keys of the species and the series stand for, each after its key and its parameter."""
    for name, entry in spec.species.items():
        lognormal = partial(Prior, "lognormal", where=np.array(coordinates["species"]) == name)
        if entry.resilience:
            low, high = RESILIENCE[entry.resilience]
            rate = lognormal(median=np.sqrt(low * high), sigma=np.log(high / low) / 4, upper=LARGEST_RATE)
            yield f"species.{name}.resilience", "r", rate
        if entry.biomass:
            yield f"species.{name}.biomass", "K", lognormal(median=entry.biomass, sigma=ABSOLUTE_SD)
            yield f"species.{name}.biomass", "initial_depletion", lognormal(median=1.0, sigma=0.05)
    for name, series in spec.series.items():
        if series.absolute:
            named = [
                name_key(name) in map(name_key, (str(one), str(one).partition(":")[2]))
                for one in coordinates["series"]
            ]
            sd = ABSOLUTE_SD if series.absolute is True else series.absolute
            yield f"series.{name}.absolute", "index_q", Prior("lognormal", median=1.0, sigma=sd, where=named)


def with_keyed_priors(
    declared: Mapping[str, Parameter], spec: StudySpec, coordinates: Coordinates
) -> dict[str, Parameter]:
    """The parameters, with those priors before their default ones."""
    declared = dict(declared)
    for key, name, prior in _keyed_priors(spec, coordinates):
        own = declared.get(name)
        if own is None or own.prior is None or own.dims not in (("species",), ("series",)):
            raise InputError(f"{key}: these dynamics estimate no `{name}` by species")
        declared[name] = replace(own, prior=(prior, *own.priors))
    return declared


def with_pooled_priors(declared: dict[str, Parameter]) -> dict[str, Parameter]:
    """The sds of process noise, and those of the indices, each with a factor that they have in common."""
    for name, pool in POOLS.items():
        if name in declared and np.any(declared[name].present):
            own = declared[name]
            prior = Prior("lognormal", median=_POOLED_MEDIANS[name], sigma=0.45, times=pool)
            common = positive((), 1.0, 0.5, "", f"common divisor of every {name}")
            declared = declared | {
                name: replace(own, prior=prior),
                pool: replace(common, value=1.0, role=own.role),
            }
    return declared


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
        if coordinates["species"][s] not in stated and any(one.sets for one in declared.values())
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
    # A common factor goes where the study has stated all that it would scale.
    used = {block.times for entry in resolved.values() for block in entry.blocks}
    resolved = {name: entry for name, entry in resolved.items() if name in used or name not in POOLS.values()}
    scales = [
        n for n, r in resolved.items() if r.dims in (("species",), ()) and not any(b.times for b in r.blocks)
    ]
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


_NO_SUCH = "the model has nothing that it would be the value of"
_MOST_DESCRIBED = 12


def _centres(node: object) -> Iterator[float]:
    """The values of a parameter, or the centres of its priors. A prior on a product has none."""
    if isinstance(node, int | float):
        yield node
    elif isinstance(node, Mapping) and "times" not in node:
        for key, inner in node.items():
            if "dist" not in node or key in CENTRES:
                yield from _centres(inner)


def check_values(spec: StudySpec, fishery: Fishery) -> Findings:
    """A catchability of 0 beside catches is raised. Values in another unit, or of nothing, are found."""
    caught = ((fishery.past.catch > 0) & fishery.past.predicted).any(axis=0)
    refuse(
        f"parameters.{name}: {fishery.fleets[f]} has catches of {fishery.species[s]}, so give that pair a "
        "positive value"
        for name, entry in fishery.parameters.items()
        if entry.declared.sparse and entry.dims == ("species", "fleet")
        for s, f in np.argwhere(caught & ~entry.free & (entry.value == 0))
    )
    noises = [PROCESS_NOISE, *(model.noise for model in observation_models(spec.model))]
    highest = {name: 3.0 for noise in noises for name in noise.names} | {"initial_depletion": 3.0, "r": 9.0}
    for section in ("parameters", "priors"):
        for name, stated in getattr(spec, section).items():
            most = max(_centres(stated), default=np.nan)
            if most > highest.get(name, np.inf):
                yield impossible(f"{section}.{name}", most, AS_A_SHARE)
            catch = fishery.largest_catch() / len(fishery.species)
            if (
                name == "K"
                and not isinstance(stated, Mapping if len(fishery.species) > 1 else ())
                and most < catch / 2
            ):
                slip = impossible if most < catch / 20 else absurd
                yield slip(f"{section}.K", most, f"a year's catch reached {number(catch)}; {OTHER_UNIT}")
    for name, parameter in fishery.parameters.items():
        absent = ~np.broadcast_to(np.asarray(parameter.declared.present, dtype=bool), parameter.value.shape)
        for section in ("parameters", "priors") if absent.any() else ():
            is_leaf = is_prior if section == "priors" else lambda node: not isinstance(node, Mapping)
            node, dims = getattr(spec, section).get(name, {}), parameter.dims
            for index, entry, key in (
                leaves(node, dims, fishery.coordinates, f"{section}.{name}", is_leaf) if node else ()
            ):
                if entry and absent[index].all():
                    why = "`model.links` has no such link" if "other_species" in dims else _NO_SUCH
                    yield idle(key, why)


def describe_values(spec: StudySpec, fishery: Fishery) -> Description:
    for name, parameter in fishery.parameters.items():
        if parameter.latent:
            continue
        present = np.broadcast_to(parameter.declared.present, parameter.value.shape)
        source = "stated" if name in spec.parameters else "default"
        texts = {
            at: f"= {parameter.value.flat[at]:.6g} ({source}, held fixed)" for at in np.flatnonzero(present)
        }
        for block in parameter.blocks:
            for place, at in enumerate(block.entries):
                texts[at] = f"~ {block.text(place)} ({'stated' if block.stated else 'default'} prior)"
                if name in spec.parameters and np.isfinite(parameter.value.flat[at]):
                    texts[at] += f"; {parameter.value.flat[at]:.6g} with --no-calibration"
        if len(texts) > 1 and len(set(texts.values())) == 1:
            yield f"{name}[all {len(texts)}]", next(iter(texts.values()))
            continue
        # What the user stated is shown in full, since that is what may be mistyped.
        most = len(texts) if name in (*spec.parameters, *spec.priors) else _MOST_DESCRIBED
        for at in list(texts)[:most]:
            yield entry_name(name, parameter.dims, fishery.coordinates, int(at)), texts[at]
        if len(texts) > most:
            yield f"{name}[…]", f"and {len(texts) - most} more defaults"
