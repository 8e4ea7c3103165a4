"""The log posterior density, in the sampler's coordinates."""

from bayes_mice.arrays import Array, Float, Scalar
from bayes_mice.model.dynamics import Values
from bayes_mice.model.record_run import RecordRun
from bayes_mice.model.trajectory import Trajectory

from .problem import Problem
from .reparam import StateReparam, reparameterised


def follow(problem: Problem, reparam: StateReparam | None, values: Values) -> Trajectory:
    """Run the record at these values. With no `reparam` the innovations are the process noise, in sds."""
    run = RecordRun(problem, values)
    if reparam is None:
        trajectory = run.trajectory(run.simulate(values.get("innovation")))
    else:
        states, of_latent, of_exact = reparameterised(run, reparam)
        trajectory = run.trajectory(states)
        if problem.any_exact:
            trajectory.log_likelihood["biomass"] += of_exact
        trajectory = trajectory._replace(log_density=trajectory.log_density + of_latent + of_exact.sum())
    return trajectory._replace(values=problem.space.reported(values))


def potential(
    problem: Problem, reparam: StateReparam | None, coordinates: Float[Array, "coordinate"]
) -> Scalar:
    """The negative log posterior density of the unconstrained coordinates, up to a constant."""
    constrained, log_prior = problem.space.constrain(coordinates)
    return -(log_prior + follow(problem, reparam, problem.space.values(constrained)).log_density)


def outputs(problem: Problem, coordinates: Float[Array, "coordinate"]) -> tuple:
    """All that a fit computes from a record, with a calibration or without, for a trace of what it reads."""
    values = problem.space.values(problem.space.constrain(coordinates)[0])
    assumed = RecordRun(problem, values).simulate(values.get("innovation"), pinned=True)
    return potential(problem, None, coordinates), assumed
