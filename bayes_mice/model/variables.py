"""Parameters and states, each with its declared axes and role."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bayes_mice._util.arrays import Array, Bool, Float

from .priors import Prior, PriorBlock

Role = Literal[
    "dynamics",  # a rate or a stock of the dynamics
    "reference",  # a convention, or a value on an interval scale, which "±10%" does not apply to
    "noise",  # the size of process noise or of a shock
    "error",  # the size of an observation error
    "survey",  # what scales a survey to its stock
    "season",
    "behaviour",  # of a fleet
    "deviation",  # standard normal numbers over time
    "unobserved",  # gaps in the fishing record
    "state",  # of the dynamics, over the record
    "process-state",  # of a process, at the record's end
    "derived",
    "restated",  # parameters in another author's terms
]
BIOMASS = "biomass"
"""The state that every dynamics has, and the first observable: each whole stock."""
TIME_AXES = frozenset({"time", "state_time", "past_time", "covariate_time", "drift_year"})


Values = Mapping[str, Array]
"""Parameters by name, each with its declared axes and then the axis of cases."""


State = dict[str, Array]
"""`biomass` (species, case), and any further state, such as a shared resource, with its own axes."""


class Variable(NamedTuple):
    """Anything that a fit can hold. `axes` has the labels of each axis, without a state's time."""

    axes: Mapping[str, tuple[str | float, ...]]
    role: Role

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(self.axes)

    @property
    def stored_dims(self) -> tuple[str, ...]:
        """Its axes in a posterior, after chain and draw."""
        return ("state_time", *self.axes) if self.role == "state" else self.dims


@dataclass(frozen=True, eq=False)
class Parameter:
    """One named parameter.

    dims: its axes, from `species`, `other_species`, `predator`, `prey`, `fleet`, `series` and
    the dynamics' own `coords`.
    prior: the default prior, or several with masks. Entries with no prior are held at `value`.
    value: the default value; NaN or None where the study must give one.
    present: mask of the entries that exist; the others are held at 0.
    lower, upper: the range in which the dynamics make sense; every value and prior is kept inside it.
    sparse: entries that a study's table of values leaves out are 0.
    role: `reference` keeps a convention, such as a reference temperature, out of an ensemble's spread.
    sets: a derived quantity that is proportional to it. A study may state the prior on that instead.
    """

    dims: tuple[str, ...] = ()
    prior: Prior | tuple[Prior, ...] | None = None
    value: ArrayLike | None = None
    unit: str = ""
    meaning: str = ""
    present: ArrayLike = True
    lower: float = -np.inf
    upper: float = np.inf
    sparse: bool = False
    role: Role = "dynamics"
    sets: str | None = None

    @property
    def priors(self) -> tuple[Prior, ...]:
        """The default priors. Each entry takes the first that covers it."""
        return (self.prior,) if isinstance(self.prior, Prior) else self.prior or ()


@dataclass(frozen=True, eq=False)
class Resolved:
    """A parameter with its point `value` (NaN where none is known) and the `blocks` that a fit estimates."""

    dims: tuple[str, ...]
    value: np.ndarray
    blocks: tuple[PriorBlock, ...]
    declared: Parameter

    @property
    def role(self) -> Role:
        return self.declared.role

    @property
    def free(self) -> np.ndarray:
        """Mask of the entries that have a prior."""
        free = np.zeros(self.value.size, dtype=bool)
        for block in self.blocks:
            free[block.entries] = True
        return free.reshape(self.value.shape)

    @property
    def fixed(self) -> np.ndarray:
        """The values that a fit holds, with 0 at the free entries."""
        return np.where(self.free, 0.0, self.value)

    @property
    def latent(self) -> bool:
        """Whether it is a series over time, not a parameter to report."""
        return not TIME_AXES.isdisjoint(self.dims)


class Diet(NamedTuple):
    """shares: of each predator's whole diet. consumption: a year, over its weight; NaN where not stated.

    sampled: the steps of the record for which the shares hold.
    """

    shares: Float[np.ndarray, "predator prey"]
    consumption: Float[np.ndarray, "predator"]
    sampled: Bool[np.ndarray, "time"]


@dataclass(frozen=True, eq=False)
class Setting:
    """What a dynamics knows of the study, from which it scales its default priors.

    biomass: a rough unfished biomass, in the mass unit of the tables.
    fished: the pairs whose catch is driven by effort.
    catch_per_effort, effort: geometric means over the record's steps; 1 where unknown.
    covariates: the mean and the sd of each in the record; NaN for one that is not given.
    gap_sd: as in `Covariate`, by name. links: stated signs of interactions.
    stated: the parameters for which the study gives a value or a prior.
    declared: the dynamics' parameters, once it has declared them.
    mean_catch: in a year, of each stock whose size no biomass table gives; otherwise 0.
    """

    species: tuple[str, ...]
    fleets: tuple[str, ...]
    steps_per_year: int
    biomass: Float[np.ndarray, "species"]
    fished: Bool[np.ndarray, "species fleet"]
    catch_per_effort: Float[np.ndarray, "species fleet"]
    effort: Float[np.ndarray, "fleet"]
    covariates: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    links: Float[np.ndarray, "species species"] | None = None
    stated: frozenset[str] = field(default_factory=frozenset)
    declared: Mapping[str, Parameter] = field(default_factory=dict)
    mean_catch: Float[np.ndarray, "species"] | float = 0.0
    diet: Diet | None = None
    gap_sd: Mapping[str, Float[np.ndarray, "covariate_time"]] = field(default_factory=dict)

    @property
    def temperature(self) -> float:
        """The record's mean in °C, or NaN."""
        return self.covariates["temperature"][0]


def positive(dims: tuple[str, ...], median: ArrayLike, sigma: float, unit: str, meaning: str) -> Parameter:
    """A positive parameter with a lognormal default prior."""
    return Parameter(dims, Prior("lognormal", median=median, sigma=sigma), None, unit, meaning, lower=0)


def reference(dims: tuple[str, ...], value: ArrayLike | None, unit: str, meaning: str) -> Parameter:
    """A convention or a temperature, which has no default prior."""
    return Parameter(dims, None, value, unit, meaning, role="reference")


def scale_parameter(declared: Mapping[str, Parameter]) -> str | None:
    """The parameter that sets the size of each stock, if the dynamics has one by the usual names."""
    names = (name for name in ("K", "initial_biomass") if name in declared)
    return next((name for name in names if declared[name].dims == ("species",)), None)
