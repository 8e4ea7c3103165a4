"""The model run forwards: parameters from their priors, states with fresh noise, observations with error."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bayes_mice._util.arrays import Arrays
from bayes_mice.fitting.problem import Problem
from bayes_mice.fitting.replay import replay
from bayes_mice.fitting.space import Space, named_blocks
from bayes_mice.model.history import Trajectory
from bayes_mice.model.priors import PriorBlock
from bayes_mice.study.fitted import model_parameters
from bayes_mice.study.study import Study


def prior_blocks(study: Study, latent: bool) -> dict[str, PriorBlock]:
    """The priors by site: those of the noise and gaps over time if `latent`, else those of the parameters."""
    parameters = model_parameters(study)
    return {
        site: block
        for site, (name, block) in named_blocks(parameters).items()
        if parameters[name].latent == latent
    }


def draw_blocks(
    blocks: Mapping[str, PriorBlock], count: int, random: np.random.Generator
) -> dict[str, np.ndarray]:
    """Values (draw, entry) from these priors."""
    return {
        site: block.quantile(random.random((count, block.entries.size))) for site, block in blocks.items()
    }


def constrained_of(space: Space, values: Arrays) -> dict[str, np.ndarray]:
    """Each site (draw, entry) behind the parameters (draw, their axes): the inverse of `Space.values`."""
    constrained = {}
    for site in (site for site in space.sites if site.parameter in values):
        value = np.asarray(values[site.on or site.parameter])
        constrained[site.name] = value.reshape(len(value), -1)[:, site.entries] * site.sign
        if site.times:
            scale = values[site.times] if site.times in values else space.fixed[site.times][None]
            constrained[site.name] *= np.reshape(scale, (len(scale), -1))[:, space.owners[site.name]]
    return constrained


def run_forwards(
    study: Study,
    problem: Problem,
    count: int,
    random: np.random.Generator,
    given: Mapping[str, np.ndarray] | None = None,
) -> tuple[Trajectory, np.ndarray]:
    """Trajectories with fresh noise, and each one's weight under the record's fishing and depletion.

    given: the parameters' constrained values (draw, entry); by default they are drawn from the priors.
    """
    parameters = draw_blocks(prior_blocks(study, False), count, random) if given is None else dict(given)
    constrained = parameters | draw_blocks(prior_blocks(study, True), count, random)
    runs = replay(problem, None, constrained, Trajectory.brief)
    possible = np.isfinite(runs.biomass).all(axis=(1, 2))
    return runs, np.where(possible & runs.borne, np.exp(runs.catch_penalty + runs.depletion_penalty), 0.0)


def observe_anew(
    problem: Problem, runs: Trajectory, random: np.random.Generator, error_factor: float = 1.0
) -> Arrays:
    """Log observations of each trajectory, by kind (draw, its axes, time)."""
    return {
        kind: model.replicate(
            problem, runs, error_factor * model.errors.sample(random, runs.expected[kind].shape)
        )
        for kind, model in sorted(problem.observations.items())
    }


def with_record(problem: Problem, logs: Arrays, draw: int) -> Problem:
    """The problem with one simulated record: the same gaps, and nothing below detection."""
    return replace(
        problem,
        observed={
            kind: observed._replace(
                log_value=np.where(observed.seen, logs[kind][draw], 0.0),
                censored=np.zeros_like(observed.censored),
            )
            for kind, observed in problem.observed.items()
        },
    )
