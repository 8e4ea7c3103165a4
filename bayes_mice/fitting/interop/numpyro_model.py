"""A study as an ordinary NumPyro model."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions
from numpyro.distributions import constraints

from bayes_mice._util.arrays import Array
from bayes_mice._util.errors import InputError
from bayes_mice._util.progress import Progress, shown
from bayes_mice._util.runtime import in_float64, jax_option, keep_float64
from bayes_mice.fitting.problem import Problem
from bayes_mice.model.history import Trajectory
from bayes_mice.study.study import Study

from .sites import SiteLayout, layouts, pilot, plain_reparam, problem_of, quantities

_QUANTILE_GRID = 4096


class Bounded(distributions.Distribution):
    """Any of the families between bounds, which NumPyro offers for the symmetric ones alone.

    The density is exact up to its constant. Prior draws interpolate a table of quantiles.
    """

    pytree_data_fields = ("base", "quantiles", "_support")

    def __init__(self, base: distributions.Distribution, layout: SiteLayout) -> None:
        block = layout.block
        self.base = base
        self.quantiles = block.quantile((np.arange(_QUANTILE_GRID)[:, None] + 0.5) / _QUANTILE_GRID)
        lower, upper = (layout.shaped(bound) for bound in (block.lower, block.upper))
        if np.isinf(upper).all() and np.isfinite(lower).all():
            self._support = constraints.greater_than(lower)
        else:
            # An interval needs two finite ends: an open one closes where the prior has no weight left.
            least, most = (layout.shaped(end) for end in block.quantile(np.array([[1e-15], [1 - 1e-15]])))
            self._support = constraints.interval(
                np.where(np.isfinite(lower), lower, least), np.where(np.isfinite(upper), upper, most)
            )
        super().__init__(base.batch_shape, validate_args=False)

    @constraints.dependent_property(is_discrete=False, event_dim=0)
    def support(self) -> constraints.Constraint:
        return self._support

    def log_prob(self, value: Array) -> Array:
        return jnp.where(self.support(value), self.base.log_prob(value), -jnp.inf)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        entries = np.arange(self.quantiles.shape[1])
        at = distributions.Uniform(0, _QUANTILE_GRID - 1).sample(
            key, (int(np.prod(sample_shape)), entries.size)
        )
        below, above = (jnp.asarray(self.quantiles)[at.astype(int) + side, entries[None]] for side in (0, 1))
        return (below + (above - below) * (at % 1)).reshape(*sample_shape, *self.batch_shape)


def _prior(layout: SiteLayout) -> distributions.Distribution:
    prior = layout.block.family.numpyro(distributions, *layout.arguments)
    return (Bounded(prior, layout) if layout.block.truncated else prior).to_event(len(layout.axes))


def _simulate_tables(problem: Problem, trajectory: Trajectory) -> None:
    for kind, model in sorted(problem.observations.items()):
        shape = trajectory.expected[kind].shape
        errors = numpyro.sample(
            f"{kind}_error", model.errors.distribution(distributions).expand(shape).to_event()
        )
        table = jnp.exp(model.replicate(problem, trajectory, errors))
        table = jnp.where(problem.observed[kind].seen, table, jnp.nan)
        numpyro.deterministic(f"simulated_{kind}", jnp.moveaxis(table, -1, 0))


@in_float64
def numpyro_model(
    study: Study, seed: int = 0, *, guided: bool = True, quick: bool = False, progress: bool | Progress = True
) -> Callable[..., None]:
    """Write a study as a NumPyro model.

    study: from `load`.
    guided: measure `innovation` from what the observations imply, as learnt by a pilot run. The posterior is
    the same and mixes far better. Without it `innovation` is the process noise in sds, no pilot runs, and
    `Predictive` can draw from the prior.
    seed, quick, progress: as for `calibrate`, for the pilot run.
    It turns on float64 for all of JAX, since your own sampler will run the model.
    Returns `model(simulate=False)`. It has a sample site for each prior, deterministic sites for the whole
    parameters and the states, and the factor `likelihood`. With `simulate=True` the factor gives way to
    `simulated_catch`, `simulated_index`, … (time, their axes), NaN where the record has no observation.

    >>> model = bm.numpyro_model(study, guided=False)
    """
    keep_float64()
    problem = problem_of(study)
    reparam = plain_reparam(problem)
    if guided and problem.noisy:
        with shown(progress) as report:
            reparam = pilot(study, problem, seed, quick, report).reparam
    priors = {name: _prior(layout) for name, layout in layouts(study).items()}

    def model(simulate: bool = False) -> None:
        if not jax_option("enable_x64"):
            raise InputError(
                "this model needs float64, which has been turned off: call `numpyro.enable_x64()`"
            )
        sites = {name: numpyro.sample(name, prior) for name, prior in priors.items()}
        trajectory, named = quantities(problem, None if simulate and not guided else reparam, sites)
        for name, value in named.items():
            numpyro.deterministic(name, value)
        if simulate:
            _simulate_tables(problem, trajectory)
        else:
            numpyro.factor("likelihood", trajectory.log_density)

    return model
