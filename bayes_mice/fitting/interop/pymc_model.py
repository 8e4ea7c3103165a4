"""A study as a PyMC model: PyMC's distributions for the priors, and the same JAX code for the rest."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable

from bayes_mice._util.arrays import Arrays, Scalar
from bayes_mice._util.errors import InputError, refuse, require, unknown
from bayes_mice._util.progress import Progress, shown
from bayes_mice._util.runtime import in_float64, keep_float64
from bayes_mice.fitting.density import StateReparam
from bayes_mice.fitting.mcmc.sampler import Sample
from bayes_mice.fitting.problem import Problem
from bayes_mice.fitting.space import BEND, Site
from bayes_mice.model.priors import Prior
from bayes_mice.study.priors import POOLS, resolve
from bayes_mice.study.study import Study

from .sites import SiteLayout, layouts, pilot, plain_reparam, problem_of, quantities

# Some distribution functions are not a number at infinity.
_HUGE = 1e100


class Scaled(Transform):
    """`Site.constrain` in PyTensor, so that PyMC moves in the coordinates that the pilot run has whitened."""

    name = "scaled"
    ndim_supp = 0

    def __init__(self, site: Site, layout: SiteLayout) -> None:
        self.logarithmic = site.logarithmic
        self.centre, self.width = layout.shaped(site.centre), layout.shaped(site.width)
        self.bounds = None if site.bounds is None else [layout.shaped(bound) for bound in site.bounds]

    def _position(self, coordinates: TensorVariable) -> tuple[TensorVariable, TensorVariable]:
        """The value or its logarithm, and the log slope of the map."""
        log_slope = np.log(self.width) + pt.zeros_like(coordinates)
        if self.bounds is not None:
            lower, upper = self.bounds
            under, over = pt.softplus((lower - coordinates) / BEND), pt.softplus((coordinates - upper) / BEND)
            coordinates = coordinates + BEND * (under - over)
            log_slope += np.log(-np.expm1((lower - upper) / BEND)) - under - over
        return self.centre + self.width * coordinates, log_slope

    def backward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        position = self._position(value)[0]
        return pt.exp(position) if self.logarithmic else position

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        bent = ((pt.log(value) if self.logarithmic else value) - self.centre) / self.width
        if self.bounds is None:
            return bent
        lower, upper = self.bounds
        return bent + BEND * (pt.log1mexp((lower - bent) / BEND) - pt.log1mexp((bent - upper) / BEND))

    def log_jac_det(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        position, log_slope = self._position(value)
        return log_slope + position if self.logarithmic else log_slope


@dataclass(frozen=True, eq=False)
class Origin:
    """What a model was built from. It is the model's attribute `bayes_mice`.

    pilot: None where the model is not guided. stated: the sites that have the study's own priors.
    built: the names of all variables that are the study's, not the user's.
    """

    study: Study
    problem: Problem
    reparam: StateReparam | None
    pilot: Sample | None
    stated: tuple[str, ...]
    built: frozenset[str]


def origin_of(model: object) -> Origin:
    """The origin of a model, or a refusal."""
    if not isinstance(origin := getattr(model, "bayes_mice", None), Origin):
        raise InputError(
            "model: pass the very model that `pymc_model` returned, changed inside `with model:`; "
            "a copy, or what `pm.do` and `pm.observe` return, no longer knows its study"
        )
    return origin


def _stated_prior(site: Site, layout: SiteLayout) -> TensorVariable:
    block = layout.block
    common = {"dims": tuple(layout.axes), "shape": layout.shape, "default_transform": Scaled(site, layout)}
    family, arguments = block.family.pymc(pm, *layout.arguments)
    if not block.truncated:
        return family(site.name, **arguments, **common)
    lower, upper = (
        None if np.isinf(end).all() else np.clip(end, -_HUGE, _HUGE)
        for end in map(layout.shaped, (block.lower, block.upper))
    )
    return pm.Truncated(site.name, family.dist(**arguments), lower=lower, upper=upper, **common)


def _own_prior(
    name: str, layout: SiteLayout, make: Callable[[], TensorVariable], model: pm.Model
) -> TensorVariable:
    if not callable(make):
        raise InputError(
            f"priors['{name}']: pass a function that makes the variable, as in `lambda: pm.Gamma(…)`"
        )
    made, shape = pt.as_tensor(make()), layout.shape
    if made.ndim != len(shape) or any(
        n not in (None, m) for n, m in zip(made.type.shape, shape, strict=True)
    ):
        raise InputError(f"priors['{name}']: the variable needs dims={tuple(layout.axes)}, of shape {shape}")
    if name not in model.named_vars:
        made = pm.Deterministic(name, made, dims=tuple(layout.axes))
    elif made is not model[name]:
        raise InputError(
            f"priors['{name}']: return the variable called '{name}', or give that one another name"
        )
    return made


def _with_sites_for(study: Study, names: Collection[str]) -> Study:
    """With these parameters as random variables, where a default prior is pooled, or is on MSY."""
    parameters = dict(study.parameters)
    for name in (name for name in names if name in parameters):
        declared = parameters[name].declared
        priors = (prior for prior in declared.priors if not prior.on)
        priors = (Prior(one.dist, **vars(one)["arguments"]) if name in POOLS else one for one in priors)
        plain = replace(declared, prior=tuple(priors))
        parameters[name] = resolve(name, plain, study.spec, study.coordinates)
    return replace(study, parameters=parameters) if names else study


@in_float64
def pymc_model(
    study: Study,
    seed: int = 0,
    *,
    priors: Mapping[str, Callable[[], TensorVariable]] | None = None,
    guided: bool = True,
    quick: bool = False,
    progress: bool | Progress = True,
) -> pm.Model:
    """Write a study as a PyMC model, to add to and pass to `calibrate(study, model=model)`.

    study: from `load`. seed, guided, quick, progress: as for `numpyro_model`.
    priors: by the name of a random variable, a function that makes a PyMC variable to take its place.
    It turns on float64 for all of JAX, since your own sampler may run the model.
    Returns a `pm.Model` with a random variable for each prior, Deterministics for the whole parameters and
    the states, and the Potential `likelihood`, all on named dimensions.

    >>> with bm.pymc_model(study, guided=False) as model:
    ...     gear = pm.Normal("gear", shape=2)
    """
    if pytensor.config.floatX != "float64":
        raise InputError("PyTensor is set to float32, which the model cannot use: set its floatX to float64")
    keep_float64()
    own = dict(priors or {})
    require(study, Study, "load")
    study = _with_sites_for(study, own)
    problem = problem_of(study)
    sites = layouts(study)
    replaceable = [name for name in sites if name != "innovation"]
    refuse(f"priors: {unknown('variable', name, replaceable)}" for name in own if name not in replaceable)
    coordinates = {dim: list(labels) for dim, labels in study.coordinates.items() if len(labels)}
    for axes in (*(site.axes for site in sites.values()), *(one.axes for one in study.variables.values())):
        coordinates |= {dim: list(labels) for dim, labels in axes.items() if len(labels)}
    with pm.Model(coords=coordinates, model=None) as model:
        variables = {
            site.name: _own_prior(site.name, sites[site.name], own[site.name], model)
            if site.name in own
            else _stated_prior(site, sites[site.name])
            for site in problem.space.sites
        }
        theirs = set(model.named_vars) - set(sites)
        with shown(progress) as report:
            run = pilot(study, problem, seed, quick, report) if guided else None
        reparam = run.reparam if run else plain_reparam(problem)

        def record(sites: Arrays) -> tuple[Scalar, Arrays]:
            trajectory, named = quantities(problem, reparam, sites)
            return trajectory.log_density, named

        sized = {
            name: pt.specify_shape(v.ravel(), sites[name].block.entries.size) for name, v in variables.items()
        }
        log_density, named = pytensor.wrap_jax(record)(sized)
        for name, value in named.items():
            pm.Deterministic(name, value, dims=study.variables[name].stored_dims)
        pm.Potential("likelihood", log_density)
    stated = tuple(name for name in sites if name not in own)
    model.bayes_mice = Origin(study, problem, reparam, run, stated, frozenset(model.named_vars) - theirs)
    return model
