"""A draw's course through the record."""

from __future__ import annotations

from typing import NamedTuple

from numpy.typing import ArrayLike

from bayes_mice.arrays import Array, Arrays, Bool, Float, Scalar
from bayes_mice.deferred import jax


class Trajectory(NamedTuple):
    """One draw's course through the record; or many draws', along a first axis.

    values: the estimated parameters, and what the dynamics derive from them.
    expected, scales: the log of each observation's expected value, and the scale of its log error.
    persistence: for the kinds whose errors persist, how much of the error before lasts into each.
    catch_penalty: the log weight, at most 0, against known removals that the stock could not have given.
    depletion_penalty: the same from the priors on depletion.
    borne: false where a catch that was owed after the noise emptied a stock.
    log_density: of the data, to be added to the prior of the parameters and the deviations.
    """

    states: dict[str, Float[Array, "... state_time"]]
    process_states: dict[str, Float[Array, "... state_time"]]
    catch: Float[Array, "*draw species fleet time"]
    effort: Float[Array, "*draw time fleet"]
    values: Arrays
    expected: dict[str, Float[Array, "... time"]]
    scales: dict[str, Float[Array, "... #time"]]
    persistence: dict[str, Float[Array, "... time"]]
    log_likelihood: dict[str, Float[Array, "... time"]]
    residuals: dict[str, Float[Array, "... time"]]
    catch_penalty: Scalar = 0.0
    depletion_penalty: Scalar = 0.0
    borne: Bool[Array, "*draw"] | bool = True
    log_density: Scalar = 0.0

    @property
    def biomass(self) -> Float[Array, "*draw species state_time"]:
        return self.states["biomass"]

    def take(self, chosen: ArrayLike) -> Trajectory:
        """Some of the draws."""
        return jax.tree.map(lambda array: array[chosen], self)

    def brief(self) -> Trajectory:
        """Without the likelihood's terms, which are large and are stored with the fit."""
        return self._replace(log_likelihood={}, residuals={})


class OneStep(NamedTuple):
    """Each log biomass seen from the step before: its forecast's mean and sd, and the noise that it took.

    surprise: the part of that noise which the past and the other species did not foretell.
    """

    mean: Float[Array, "*draw species state_time"]
    sd: Float[Array, "*draw species state_time"]
    noise: Float[Array, "*draw species state_time"]
    surprise: Float[Array, "*draw species state_time"]
