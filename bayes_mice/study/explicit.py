"""A study's model as explicit keys of the study file, so that no later default can change it."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from bayes_mice.model.biology import is_built_in
from bayes_mice.model.priors import PriorBlock
from bayes_mice.model.structure import Coordinates
from bayes_mice.model.variables import Resolved

from .parsing import merged, validate
from .schema import StudySpec
from .study import Study

Keys = dict[str, Any]


def laid_under(spec: StudySpec, keys: Keys) -> StudySpec:
    """The study file with these keys wherever it is silent. Their priors replace a parameter's whole."""
    stated = spec.model_dump(exclude_unset=True)
    priors = {**spec.priors, **keys.get("priors", {})}
    return validate(merged(keys, stated) | {"priors": priors}, spec.name or "the study")


def _prior(block: PriorBlock, at: int) -> Keys:
    sign, keys = float(block.sign[at]), {name: float(value[at]) for name, value in block.arguments.items()}
    if sign < 0:
        keys["median"] *= sign
    bounds = zip(("lower", "upper"), sorted([sign * block.lower[at], sign * block.upper[at]]), strict=True)
    keys |= {name: float(bound) for name, bound in bounds if np.isfinite(bound)}
    return {"dist": block.dist, **keys, **({"times": block.times} if block.times else {})}


def prior_keys(parameters: Mapping[str, Resolved], coordinates: Coordinates) -> Keys:
    """The section `[priors]` that states every prior of these parameters, entry by entry."""
    priors: Keys = {}
    for name, parameter in parameters.items():
        for block in () if parameter.latent else parameter.blocks:
            for at, entry in enumerate(block.entries):
                index = zip(parameter.dims, np.unravel_index(entry, parameter.value.shape), strict=True)
                *path, last = block.on or name, *(str(coordinates[dim][place]) for dim, place in index)
                node = priors
                for key in path:
                    node = node.setdefault(key, {})
                node[last] = _prior(block, at)
    return priors


def model_keys(study: Study) -> Keys:
    """All of the model that a study file may leave to the defaults."""
    options = study.spec.model.model_dump()
    if is_built_in(study.dynamics):
        options |= dataclasses.asdict(study.dynamics)  # type: ignore[call-overload]
    keys = {
        "model": options,
        "process": study.process.model_dump(mode="json"),
        "priors": prior_keys(study.parameters, study.coordinates),
    }
    if not is_built_in(study.dynamics):
        observed = zip(study.coordinates["series"], study.series_observables, strict=True)
        keys["series"] = {label: {"observable": observable} for label, observable in observed}
    keys["species"] = {name: {"depletion": {}} for name in study.species}
    if study.depletion is not None:
        for s, date, median, sigma in zip(*study.depletion, strict=True):
            by_year = keys["species"][study.species[s]]["depletion"]
            by_year[study.coordinates["state_time"][date]] = {"median": float(median), "sigma": float(sigma)}
    return keys
