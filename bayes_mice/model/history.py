"""The record as the model sees it, and a draw's course through it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import ArrayLike

from bayes_mice._util.arrays import Array, Arrays, Bool, Float, Int, Scalar, pytree

from .covariates import Covariates
from .priors import DepletionPriors


@dataclass(frozen=True, eq=False)
class Past:
    """Arrays over the record, NaN where nothing is known. `time` is empty for a study that has no record.

    total_catch: summed over species. effort: 0 where the fleet did not fish by effort.
    removal: catches that are known, and not predicted from effort.
    fished: pairs whose catch follows effort. removed: pairs whose catch is a known removal throughout.
    illegal: fleets that no manager controls.
    index_timing: the part of the step that had passed. series_species: the position of each index's species.
    own: the values and the cvs in the table of each further observation model, by its kind.
    """

    time: Float[np.ndarray, "time"]
    catch: Float[np.ndarray, "time species fleet"]
    total_catch: Float[np.ndarray, "time fleet"]
    effort: Float[np.ndarray, "time fleet"]
    removal: Float[np.ndarray, "time species fleet"]
    fished: Bool[np.ndarray, "species fleet"]
    removed: Bool[np.ndarray, "species fleet"]
    illegal: Bool[np.ndarray, "fleet"]
    index: Float[np.ndarray, "time series"]
    index_cv: Float[np.ndarray, "time series"]
    index_timing: Float[np.ndarray, "time series"]
    series_species: Int[np.ndarray, "series"]
    biomass: Float[np.ndarray, "time species"]
    biomass_cv: Float[np.ndarray, "time species"]
    own: Mapping[str, tuple[Float[np.ndarray, "time *axes"], ...]] = field(default_factory=dict)

    @property
    def predicted(self) -> Bool[np.ndarray, "time species fleet"]:
        """Where the catch is predicted from effort."""
        return self.fished[None] & (self.effort != 0)[:, None, :]

    @property
    def compared(self) -> Bool[np.ndarray, "species fleet"]:
        """The pairs whose predicted catch is ever observed."""
        return (np.isfinite(self.catch) & self.predicted).any(axis=0)

    @property
    def surveyed(self) -> bool:
        """Whether there is an index or an estimate of biomass."""
        return bool(np.isfinite(self.index).any() or np.isfinite(self.biomass).any())

    @property
    def recorded_effort(self) -> Float[np.ndarray, "time fleet"]:
        """NaN also where the catch stands as a known removal: that step had effort that nobody recorded."""
        return np.where((self.effort == 0) & (self.removal > 0).any(axis=1), np.nan, self.effort)

    @property
    def landed(self) -> Float[np.ndarray, "time species fleet"]:
        """The tabled catch, with 0 where none was taken and NaN where it is unobserved."""
        unobserved = self.predicted | np.isnan(self.removal)
        return np.where(np.isnan(self.catch) & ~unobserved, 0.0, self.catch)

    @property
    def landed_by_fleet(self) -> Float[np.ndarray, "time fleet"]:
        """Each fleet's tabled total, or else the sum over its species."""
        return np.where(np.isfinite(self.total_catch), self.total_catch, self.landed.sum(axis=1))


def bridged(series: np.ndarray, fallback: float = np.nan) -> np.ndarray:
    """A series with its gaps interpolated and its ends held."""
    known = np.flatnonzero(np.isfinite(series))
    if not known.size:
        return np.full(series.shape, fallback)
    return np.interp(np.arange(series.size), known, series[known])


def geometric_mean(values: np.ndarray) -> np.ndarray:
    """Over the first axis, of the positive finite entries; 1 where there are none."""
    usable = np.isfinite(values) & (values > 0)
    return np.exp(np.log(np.where(usable, values, 1.0)).sum(axis=0) / np.maximum(usable.sum(axis=0), 1))


OverTime = Float[Array, "*axes time"]


class Observed(NamedTuple):
    """One kind of observation.

    log_value: 0 where missing. A zero is `censored`: below half the smallest positive value of its series.
    variance: the part of the log error that the table's cv gives; None for a table that has no such column.
    censored_at: the flat positions of the zeros, padded with repeats so that a few more compile nothing.
    """

    log_value: OverTime
    seen: Bool[Array, "*axes time"]
    censored: Bool[Array, "*axes time"]
    variance: OverTime | None
    censored_at: Int[Array, "zero"]

    @property
    def measured(self) -> Bool[Array, "*axes time"]:
        """Where a value above 0 was seen."""
        return self.seen & ~self.censored


# The axis of time, and what an idle step holds.
_ZEROS, _HELD, _LAST = ({"padded": how} for how in ((0, "constant"), (0, "edge"), (-1, "constant")))


@pytree
class History:
    """The record as arguments of the compiled code, so that other data compile nothing.

    effort, removal: 0 where unobserved. hidden_illegal: where illegal effort is unobserved.
    counted: 1 in the steps whose removals act. real_dates: false after the idle steps that pad a record.
    covariates: after their lags. unlagged: in their place, those whose lag or past is estimated.
    index_timing: None where it is always 0. exact: biomass that is observed without error.
    """

    effort: Float[Array, "time fleet"] = field(metadata=_ZEROS)
    hidden_illegal: Bool[Array, "time fleet"] = field(metadata=_ZEROS)
    removal: Float[Array, "time species fleet"] | None = field(metadata=_ZEROS)
    counted: Float[Array, "time"] = field(metadata=_ZEROS)
    real_dates: Bool[Array, "state_time"] = field(metadata=_ZEROS)
    patrols: Float[Array, "time"] = field(metadata=_HELD)
    covariates: dict[str, Float[Array, "time #species 1"]] = field(metadata=_HELD)
    unlagged: Covariates = field(metadata=_HELD)
    season: Int[Array, "time"]
    series_species: Int[Array, "series"]
    index_timing: Float[Array, "series time"] | None = field(metadata=_LAST)
    exact: Bool[Array, "species time"] = field(metadata=_LAST)
    observed: dict[str, Observed]
    depletion: DepletionPriors | None


class Trajectory(NamedTuple):
    """One draw's course through the record; or many draws', along a first axis.

    values: the estimated parameters, and what the dynamics derive from them.
    expected, scales: the log of each observation's expected value, and the scale of its log error.
    persistence: for the kinds whose errors persist, how much of the error before lasts into each.
    catch_penalty: the log weight, at most 0, against known removals that the stock could not have given.
    depletion_penalty: the same from the priors on depletion.
    borne: false where a catch that was owed after the noise emptied a stock.
    observables, flows: those of the dynamics; the flows only where an observation reads them.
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
    observables: Mapping[str, Float[Array, "*draw species state_time"]] = {}
    flows: Mapping[str, Float[Array, "... time"]] = {}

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

    innovation: the part of that noise which the past did not foretell.
    """

    mean: Float[Array, "*draw species state_time"]
    sd: Float[Array, "*draw species state_time"]
    noise: Float[Array, "*draw species state_time"]
    innovation: Float[Array, "*draw species state_time"]
