"""How a dynamics declares its parameters, and what it may know of the study when it does."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

# The arguments of each family, in the study file's words.
FAMILIES: dict[str, tuple[str, ...]] = {
    "lognormal": ("median", "sigma"),
    "normal": ("mean", "sd"),
    "half-normal": ("sd",),
    "student-t": ("mean", "scale", "df"),
    "uniform": (),
    "log-uniform": (),
    "gamma": ("shape", "rate"),
    "inverse-gamma": ("shape", "scale"),
    "beta": ("alpha", "beta"),
}


@dataclass(frozen=True, init=False, eq=False)
class Prior:
    """A prior, as in the study file: `Prior("lognormal", median=0.3, sigma=0.5, upper=2)`.

    Arguments are numbers or arrays over the parameter's axes. A lognormal with a negative median is the
    mirror image of a positive one. With `times="K"` the prior is on the parameter times that species' `K`.
    `where` masks the entries that it covers.
    """

    dist: str
    arguments: Mapping[str, ArrayLike]
    lower: ArrayLike
    upper: ArrayLike
    times: str | None
    where: ArrayLike

    def __init__(
        self,
        dist: str,
        *,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        times: str | None = None,
        where: ArrayLike = True,
        **arguments: ArrayLike,
    ) -> None:
        if dist not in FAMILIES:
            raise ValueError(f"unknown prior '{dist}'; choose from {', '.join(FAMILIES)}")
        if set(arguments) != set(FAMILIES[dist]):
            raise ValueError(f"a {dist} prior takes {', '.join(FAMILIES[dist]) or 'lower and upper alone'}")
        vars(self).update(dist=dist, arguments=arguments, lower=lower, upper=upper, times=times, where=where)


@dataclass(frozen=True, eq=False)
class Parameter:
    """One named parameter.

    dims: its axes, from `species`, `other_species`, `fleet` and `series`; none for a single number.
    prior: the default prior, or several with masks. Entries with no prior are held at `value`.
    value: the default value; NaN or None where the study must give one.
    present: mask of the entries that exist; the others are held at 0.
    lower, upper: the range in which the dynamics make sense; every value and prior is kept inside it.
    sparse: entries that a study's table of values leaves out are 0.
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


@dataclass(frozen=True, eq=False)
class Setting:
    """What a dynamics knows of the study, from which it scales its default priors.

    biomass: a rough unfished biomass (species), in the mass unit of the tables.
    fished: the pairs whose catch is driven by effort (species, fleet).
    catch_per_effort: the geometric mean over the record (species, fleet); 1 where unknown.
    effort: the mean positive effort a step (fleet); 1 where unknown.
    temperature: the record's mean in °C, or NaN.
    links: stated signs of interactions (species, other_species), or None.
    stated: the parameters for which the study gives a value or a prior.
    """

    species: tuple[str, ...]
    fleets: tuple[str, ...]
    steps_per_year: int
    biomass: np.ndarray
    fished: np.ndarray
    catch_per_effort: np.ndarray
    effort: np.ndarray
    temperature: float = np.nan
    links: np.ndarray | None = None
    stated: frozenset[str] = field(default_factory=frozenset)


def positive(dims: tuple[str, ...], median: Any, sigma: float, unit: str, meaning: str) -> Parameter:
    """A positive parameter with a lognormal default prior."""
    return Parameter(dims, Prior("lognormal", median=median, sigma=sigma), None, unit, meaning, lower=0)


def scale_parameter(declared: Mapping[str, Parameter]) -> str | None:
    """The parameter that sets the size of each stock, if the dynamics has one by the usual names."""
    names = (name for name in ("K", "initial_biomass") if name in declared)
    return next((name for name in names if declared[name].dims == ("species",)), None)
