"""What the PyMC and NumPyro models share: the pilot run, the sites' shapes, and the named quantities."""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayes_mice._util.arrays import Array
from bayes_mice._util.errors import InputError, require, whole_number
from bayes_mice._util.progress import Progress
from bayes_mice.fitting.calibration import draw_posterior, plan_of
from bayes_mice.fitting.density import StateReparam, first_reparam, follow
from bayes_mice.fitting.mcmc.sampler import Sample
from bayes_mice.fitting.problem import Problem, build_problem
from bayes_mice.fitting.space import named_blocks
from bayes_mice.model.history import Trajectory
from bayes_mice.model.priors import PriorBlock
from bayes_mice.study.fitted import model_parameters
from bayes_mice.study.labels import entry_name
from bayes_mice.study.study import Study

PILOT_DRAWS = 20


class SiteLayout(NamedTuple):
    """A site's prior, and its axes with their labels.

    A site that covers its parameter has the parameter's axes. Any other lists its entries on one axis.
    """

    block: PriorBlock
    axes: dict[str, list[str | float]]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(labels) for labels in self.axes.values())

    @property
    def arguments(self) -> list[Array]:
        """What the functions of its family take."""
        return [self.shaped(argument) for argument in self.block.family_arguments]

    def shaped(self, entries: Array) -> Array:
        """An array over the block's entries, on the site's axes."""
        return entries.reshape(self.shape)


def problem_of(study: Study) -> Problem:
    """The problem of a study that has something to estimate."""
    require(study, Study, "load")
    problem = build_problem(study)
    if not problem.space.size:
        raise InputError("every parameter is held fixed, so there is nothing to estimate: give [priors]")
    return problem


def layouts(study: Study) -> dict[str, SiteLayout]:
    """Every site by name, in the order of the coordinates."""
    parameters, found = model_parameters(study), {}
    for site, (name, block) in named_blocks(parameters).items():
        dims = parameters[name].dims
        axes = {dim: list(study.coordinates[dim]) for dim in dims}
        if block.entries.size < parameters[name].value.size:
            axes = {f"{site}_entry": [entry_name("", dims, axes, at)[1:-1] for at in block.entries]}
        found[site] = SiteLayout(block, axes)
    return found


def pilot(study: Study, problem: Problem, seed: int, quick: bool, progress: Progress) -> Sample:
    """The warm-up of the default sampler, for what it learns and where its chains stand."""
    plan = plan_of(study, quick)._replace(draws=PILOT_DRAWS, budget=0.0)
    seed = whole_number("seed", seed, 0)
    return draw_posterior(study, problem, plan, seed, lambda _, *count: progress("Pilot run", *count))


def plain_reparam(problem: Problem) -> StateReparam | None:
    """The non-centred form. Biomass that is held to exact observations needs a blank `StateReparam`."""
    if not problem.any_exact:
        return None
    blank = jax.tree.map(np.zeros_like, first_reparam(problem))
    return blank._replace(trust=blank.trust + 1)


@jax.jit
def quantities(
    problem: Problem, reparam: StateReparam | None, sites: Mapping[str, Array]
) -> tuple[Trajectory, dict[str, Array]]:
    """One draw's trajectory, and the parameters, derived quantities and states that are not sites."""
    values = problem.space.values({name: jnp.ravel(value) for name, value in sites.items()})
    trajectory = follow(problem, reparam, values)
    named = {name: value for name, value in trajectory.values.items() if name not in sites}
    return trajectory, named | {name: jnp.moveaxis(state, -1, 0) for name, state in trajectory.states.items()}
