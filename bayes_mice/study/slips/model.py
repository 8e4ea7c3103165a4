"""Slips in the model, its values and priors, its variants, and how it is run."""

from collections.abc import Iterator, Mapping

import numpy as np

from bayes_mice.dynamics import is_built_in
from bayes_mice.model.observation import observation_models
from bayes_mice.model.priors import CENTRES
from bayes_mice.model.process_noise import PROCESS_NOISE
from bayes_mice.tables.names import name_key
from bayes_mice.wording import number

from ..labels import leaves
from ..priors import is_prior
from ..study import Study
from .place import (
    AS_A_SHARE,
    OTHER_UNIT,
    NamedSection,
    Slips,
    absurd,
    idle,
    impossible,
    largest_catch,
    unused,
)

# The futures take these from the study itself, whichever model they come from.
_NOT_OF_A_MODEL = (
    "goals",
    "strategies",
    "advice",
    "economics",
    "monitoring",
    "trials",
    "oil",
    "horizon",
    "run",
)
_NO_SUCH = "the model has nothing that it would be the value of"


def _centres(node: object) -> Iterator[float]:
    """The values of a parameter, or the centres of its priors. A prior on a product has none."""
    if isinstance(node, int | float):
        yield node
    elif isinstance(node, Mapping) and "times" not in node:
        for key, inner in node.items():
            if "dist" not in node or key in CENTRES:
                yield from _centres(inner)


def _values(study: Study) -> Slips:
    noises = [PROCESS_NOISE, *(model.noise for model in observation_models(study.spec.model))]
    highest = {name: 3.0 for noise in noises for name in noise.names} | {"initial_depletion": 3.0, "r": 9.0}
    for section in ("parameters", "priors"):
        for name, stated in getattr(study.spec, section).items():
            most = max(_centres(stated), default=np.nan)
            if most > highest.get(name, np.inf):
                yield impossible(f"{section}.{name}", most, AS_A_SHARE)
            catch = largest_catch(study) / len(study.species)
            if (
                name == "K"
                and not isinstance(stated, Mapping if len(study.species) > 1 else ())
                and most < catch / 2
            ):
                slip = impossible if most < catch / 20 else absurd
                yield slip(f"{section}.K", most, f"a year's catch reached {number(catch)}; {OTHER_UNIT}")


def _links(study: Study) -> Slips:
    spec, coordinates = study.spec, study.coordinates
    unread = is_built_in(study.dynamics) and "interaction" not in study.parameters
    why = "it goes with lotka-volterra, in terms of `interaction` and not `s`"
    yield from NamedSection("model", spec.model).idle(unread, why, "links")
    for name, others in (spec.model.links or {}).items():
        for other in (other for other in others if name_key(other) == name_key(name)):
            yield idle(f"model.links.{name}.{other}", "a species limits itself through its `K`")
    for name, parameter in study.parameters.items():
        absent = ~np.broadcast_to(np.asarray(parameter.declared.present, dtype=bool), parameter.value.shape)
        for section in ("parameters", "priors") if absent.any() else ():
            is_leaf = is_prior if section == "priors" else lambda node: not isinstance(node, Mapping)
            node, dims = getattr(spec, section).get(name, {}), parameter.dims
            for index, entry, key in (
                leaves(node, dims, coordinates, f"{section}.{name}", is_leaf) if node else ()
            ):
                if entry and absent[index].all():
                    why = "`model.links` has no such link" if "other_species" in dims else _NO_SUCH
                    yield idle(key, why)


def model_slips(study: Study) -> Slips:
    spec, past = study.spec, study.past
    place = NamedSection("model", spec.model)
    # A study with no record may state how one is to be fitted, once its tables are added.
    unpredicted = study.record is not None and not past.predicted.any()
    yield from place.idle(unpredicted, "no catch is predicted from effort", "catch_errors")
    lacking = place.idle if study.record else place.unused
    yield from lacking(not past.surveyed, "there is no index or biomass table", "index_errors")
    seasonal = study.steps_per_year > 1 and past.fished.any()
    yield from lacking(not seasonal, "it needs effort and a step under a year", "seasonal_catchability")
    yield from _values(study)
    yield from _links(study)
    yield from NamedSection("calibration", spec.calibration).unused(
        study.record is None, "there is no record to fit"
    )
    unspread = study.record is not None and not study.stands_in and "sobol" not in spec.run.analyses
    yield from NamedSection("ensemble", spec.ensemble).unused(
        unspread, "the study has a record, which is fitted", "spread"
    )
    yield from NamedSection("advice", spec.advice).unused(len(study.strategies) == 1, "there is one strategy")
    for name, summary in spec.summaries.items():
        place = NamedSection(f"summaries.{name}", summary)
        most = 1.0 if summary.relative_to == "total" else 9.0 if summary.relative_to else np.inf
        yield from place.outside(-np.inf, most, AS_A_SHARE, "value")
    for name, changes in spec.variants.items():
        if not changes:
            yield unused(f"variants.{name}", "it changes no key")
        for key in (key for key in changes if key in _NOT_OF_A_MODEL):
            yield idle(f"variants.{name}.{key}", "a variant is a rival model, and takes this from the study")
