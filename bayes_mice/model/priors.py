"""Priors. Each family is one record, which all samplers and checks read."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy
from numpy.typing import ArrayLike

from bayes_mice._util.arrays import Array, Float, Int, PerSpecies


class PriorFamily(NamedTuple):
    """Each function takes the `arguments` in order; a family that has none takes its two bounds.

    log_density: up to a constant. It first takes the value, and its logarithm where the value is positive.
    scipy: a distribution and its arguments. numpyro: a distribution. pymc: a class and its keywords. Those
    two first take their library, which is slow to import.
    """

    arguments: tuple[str, ...]
    support: tuple[float, float]
    log_density: Callable[..., Array]
    scipy: Callable[..., tuple[Any, ...]]
    numpyro: Callable[..., Any]
    pymc: Callable[..., tuple[Any, dict[str, object]]]


REAL, POSITIVE = (-np.inf, np.inf), (0.0, np.inf)
CENTRES = ("median", "mean")
"""The arguments that say where a prior lies."""
FAMILIES = {
    "lognormal": PriorFamily(
        ("median", "sigma"),
        POSITIVE,
        lambda x, log_x, median, sigma: -0.5 * ((log_x - jnp.log(median)) / sigma) ** 2 - log_x,
        lambda median, sigma: (scipy.stats.lognorm, sigma, 0, median),
        lambda numpyro, median, sigma: numpyro.LogNormal(np.log(median), sigma),
        lambda pm, median, sigma: (pm.LogNormal, {"mu": np.log(median), "sigma": sigma}),
    ),
    "normal": PriorFamily(
        ("mean", "sd"),
        REAL,
        lambda x, log_x, mean, sd: -0.5 * ((x - mean) / sd) ** 2,
        lambda mean, sd: (scipy.stats.norm, mean, sd),
        lambda numpyro, mean, sd: numpyro.Normal(mean, sd),
        lambda pm, mean, sd: (pm.Normal, {"mu": mean, "sigma": sd}),
    ),
    "half-normal": PriorFamily(
        ("sd",),
        POSITIVE,
        lambda x, log_x, sd: -0.5 * (x / sd) ** 2,
        lambda sd: (scipy.stats.halfnorm, 0, sd),
        lambda numpyro, sd: numpyro.HalfNormal(sd),
        lambda pm, sd: (pm.HalfNormal, {"sigma": sd}),
    ),
    "student-t": PriorFamily(
        ("mean", "scale", "df"),
        REAL,
        lambda x, log_x, mean, scale, df: -(df + 1) / 2 * jnp.log(1 + ((x - mean) / scale) ** 2 / df),
        lambda mean, scale, df: (scipy.stats.t, df, mean, scale),
        lambda numpyro, mean, scale, df: numpyro.StudentT(df, mean, scale),
        lambda pm, mean, scale, df: (pm.StudentT, {"nu": df, "mu": mean, "sigma": scale}),
    ),
    "uniform": PriorFamily(
        (),
        REAL,
        lambda x, log_x, lower, upper: 0 * x,
        lambda lower, upper: (scipy.stats.uniform, lower, upper - lower),
        lambda numpyro, lower, upper: numpyro.Uniform(lower, upper),
        lambda pm, lower, upper: (pm.Uniform, {"lower": lower, "upper": upper}),
    ),
    "log-uniform": PriorFamily(
        (),
        POSITIVE,
        lambda x, log_x, lower, upper: -log_x,
        lambda lower, upper: (scipy.stats.loguniform, lower, upper),
        lambda numpyro, lower, upper: numpyro.LogUniform(lower, upper),
        lambda pm, lower, upper: (
            pm.CustomDist,
            {"dist": lambda size: pm.math.exp(pm.Uniform.dist(np.log(lower), np.log(upper), size=size))},
        ),
    ),
    "gamma": PriorFamily(
        ("shape", "rate"),
        POSITIVE,
        lambda x, log_x, shape, rate: (shape - 1) * log_x - rate * x,
        lambda shape, rate: (scipy.stats.gamma, shape, 0, 1 / rate),
        lambda numpyro, shape, rate: numpyro.Gamma(shape, rate),
        lambda pm, shape, rate: (pm.Gamma, {"alpha": shape, "beta": rate}),
    ),
    "inverse-gamma": PriorFamily(
        ("shape", "scale"),
        POSITIVE,
        lambda x, log_x, shape, scale: -(shape + 1) * log_x - scale / x,
        lambda shape, scale: (scipy.stats.invgamma, shape, 0, scale),
        lambda numpyro, shape, scale: numpyro.InverseGamma(shape, scale),
        lambda pm, shape, scale: (pm.InverseGamma, {"alpha": shape, "beta": scale}),
    ),
    "beta": PriorFamily(
        ("alpha", "beta"),
        (0.0, 1.0),
        lambda x, log_x, alpha, beta: (alpha - 1) * log_x + (beta - 1) * jnp.log1p(-x),
        lambda alpha, beta: (scipy.stats.beta, alpha, beta),
        lambda numpyro, alpha, beta: numpyro.Beta(alpha, beta),
        lambda pm, alpha, beta: (pm.Beta, {"alpha": alpha, "beta": beta}),
    ),
}


@dataclass(frozen=True, init=False, eq=False)
class Prior:
    """A prior, as in the study file: `Prior("lognormal", median=0.3, sigma=0.5, upper=2)`.

    Arguments are numbers or arrays over the parameter's axes. A lognormal with a negative median is the
    mirror image of a positive one. With `times="K"` the prior is on the parameter times that species' `K`.
    With `on="MSY"` it is on that derived quantity, which the parameter `sets`.
    `where` masks the entries that it covers.
    """

    dist: str
    arguments: Mapping[str, ArrayLike]
    lower: ArrayLike
    upper: ArrayLike
    times: str | None
    on: str | None
    where: ArrayLike

    def __init__(
        self,
        dist: str,
        *,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        times: str | None = None,
        on: str | None = None,
        where: ArrayLike = True,
        **arguments: ArrayLike,
    ) -> None:
        if dist not in FAMILIES:
            raise ValueError(f"unknown prior '{dist}'; choose from {', '.join(FAMILIES)}")
        needed = FAMILIES[dist].arguments
        if set(arguments) != set(needed):
            raise ValueError(f"a {dist} prior takes {', '.join(needed) or 'lower and upper alone'}")
        vars(self).update(dist=dist, arguments=arguments, lower=lower, upper=upper)
        vars(self).update(times=times, on=on, where=where)


@dataclass(frozen=True, eq=False)
class PriorBlock:
    """Entries of one parameter that share a family of prior.

    The parameter is `sign` × the value that has this prior, over the parameter `times` if there is one.
    If the prior is `on` a derived quantity, the parameter is whatever gives that quantity.
    """

    dist: str
    entries: Int[np.ndarray, "entry"]
    arguments: Mapping[str, Float[np.ndarray, "entry"]]
    lower: Float[np.ndarray, "entry"]
    upper: Float[np.ndarray, "entry"]
    sign: Float[np.ndarray, "entry"]
    times: str | None
    on: str | None
    stated: bool

    @property
    def family(self) -> PriorFamily:
        return FAMILIES[self.dist]

    @property
    def family_arguments(self) -> list[np.ndarray]:
        """What the functions of the family take."""
        return [self.arguments[name] for name in self.family.arguments] or [self.lower, self.upper]

    @property
    def truncated(self) -> bool:
        """Whether the bounds cut the family short."""
        least, most = self.family.support
        return bool(self.arguments and ((self.lower > least).any() or (self.upper < most).any()))

    def quantile(self, probability: Float[np.ndarray, "... #entry"]) -> Float[np.ndarray, "... entry"]:
        """Quantiles of the prior within its bounds."""
        family, *arguments = self.family.scipy(*self.family_arguments)
        below, above = family.cdf(self.lower, *arguments), family.cdf(self.upper, *arguments)
        return family.ppf(below + (above - below) * probability, *arguments)

    def text(self, at: int) -> str:
        """The prior of one entry, in the study file's words."""
        shown = {**self.arguments, "lower": self.lower, "upper": self.upper}
        natural = dict(zip(("lower", "upper"), self.family.support, strict=True))
        words = ", ".join(
            f"{key} {value[at]:.4g}" for key, value in shown.items() if value[at] != natural.get(key)
        )
        times = f" / {self.times}" if self.times else ""
        on = f" on {self.on}" if self.on else ""
        return f"{'−' if self.sign[at] < 0 else ''}{self.dist}({words}){times}{on}"


class DepletionPriors(NamedTuple):
    """Lognormal priors, each on one species at one date of the states."""

    species: Int[Array, "prior"]
    date: Int[Array, "prior"]
    median: Float[Array, "prior"]
    sigma: Float[Array, "prior"]

    def scores(
        self, biomass: Float[Array, "*draw species state_time"], capacity: PerSpecies
    ) -> Float[Array, "*draw prior"]:
        """How many of its sds each depletion lies from its median. capacity: (*draw, species, 1)."""
        depletion = (biomass / capacity)[..., self.species, self.date]
        return jnp.log(depletion / self.median) / self.sigma
