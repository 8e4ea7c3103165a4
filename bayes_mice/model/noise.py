"""What processes and observations share: the size of a noise, and the families of errors."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from numpy.typing import ArrayLike

from bayes_mice._util.arrays import Array
from bayes_mice._util.errors import InputError

from .priors import Prior
from .variables import Parameter, Resolved, Role, Setting


@dataclass(frozen=True)
class Noise:
    """The size of a noise in logs, which a study states as `<name>_sd` or as `<name>_variance`.

    median, sigma: of the sd's default prior. of: what it is the size of, in words.
    """

    name: str
    dims: tuple[str, ...]
    median: float
    of: str
    role: Role = "error"
    sigma: float = 0.5

    @property
    def names(self) -> tuple[str, str]:
        return f"{self.name}_sd", f"{self.name}_variance"

    def parameters(self, setting: Setting, present: ArrayLike) -> dict[str, Parameter]:
        """The parameter, in the form that the study states."""
        if set(self.names) <= setting.stated:
            raise InputError(f"parameters: state {' or '.join(self.names)}, not both")
        form, power = ("variance", 2) if self.names[1] in setting.stated else ("sd", 1)
        prior = Prior("lognormal", median=self.median**power, sigma=self.sigma * power)
        size = Parameter(self.dims, prior, 0.0, "", f"log {form} of {self.of}", present, 0, role=self.role)
        return {f"{self.name}_{form}": size}

    def sd(self, values: Mapping[str, Array]) -> Array:
        sd, variance = self.names
        return values[sd] if sd in values else values[variance] ** 0.5

    def absent(self, parameters: Mapping[str, Resolved]) -> np.ndarray:
        """Mask of the entries that the study holds at 0."""
        size = next(parameters[name] for name in self.names if name in parameters)
        return ~size.free & (size.value == 0)


def carried_on(fresh: np.ndarray, persistence: Array, last: Array | float) -> np.ndarray:
    """Independent noise (time, ...) as a series of the same sd that persists, and that follows `last`."""
    noise = fresh * np.sqrt(1 - persistence**2)
    if not np.any(persistence):
        return noise
    for step in range(len(noise)):
        noise[step] += persistence * last
        last = noise[step]
    return noise


@dataclass(frozen=True)
class NormalErrors:
    """Errors of scale 1."""

    def log_density(self, error: Array) -> Array:
        return -0.5 * math.log(2 * math.pi) - error**2 / 2

    def log_cdf(self, error: Array) -> Array:
        return jax.scipy.special.log_ndtr(error)

    def weight(self, error: Array) -> Array:
        """The precision of a normal error that would tell as much."""
        return jnp.ones(error.shape)

    def mixture(self) -> tuple[np.ndarray, np.ndarray]:
        """The variances and the shares of normals that together make this error."""
        return np.ones(1), np.ones(1)

    def quantile(self, probability: np.ndarray) -> np.ndarray:
        return scipy.stats.norm.ppf(probability)

    def sample(self, random: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        return random.standard_normal(shape)

    def distribution(self, numpyro: ModuleType) -> Any:
        return numpyro.Normal()


@dataclass(frozen=True)
class StudentErrors(NormalErrors):
    """Student-t errors of scale 1, with the degrees of freedom at which the cdf is algebraic."""

    df: ClassVar[int] = 4

    def log_density(self, error: Array) -> Array:
        peak = math.lgamma((self.df + 1) / 2) - math.lgamma(self.df / 2) - math.log(self.df * math.pi) / 2
        return peak - (self.df + 1) / 2 * jnp.log(1 + error**2 / self.df)

    def log_cdf(self, error: Array) -> Array:
        root = jnp.sqrt(self.df + error**2)
        gap = self.df / (root * (root + jnp.abs(error)))
        tail = gap**2 * (3 - gap) / 4
        return jnp.log(jnp.where(error < 0, tail, 1 - tail))

    def weight(self, error: Array) -> Array:
        # The weight of reweighted least squares, scaled so that its mean is the Fisher information.
        return (self.df + 1) / (self.df + error**2) * ((self.df + 1) / (self.df + 3))

    def mixture(self) -> tuple[np.ndarray, np.ndarray]:
        # The precision is gamma. This grid gives the log density within 0.001, out to 500 scales.
        precision = np.exp(np.linspace(-13.6, 2.5, 24))
        share = (precision * np.exp(-precision)) ** (self.df / 2)
        return 1 / precision, share / share.sum()

    def quantile(self, probability: np.ndarray) -> np.ndarray:
        return scipy.stats.t.ppf(probability, self.df)

    def sample(self, random: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        return random.standard_t(self.df, shape)

    def distribution(self, numpyro: ModuleType) -> Any:
        return numpyro.StudentT(self.df)


NORMAL = NormalErrors()
ERRORS = {"normal": NORMAL, "student-t": StudentErrors()}
