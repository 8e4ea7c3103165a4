"""The draws of a fit, as they are stored."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from bayes_mice.model.variables import Role
from bayes_mice.study.study import Study


@dataclass(frozen=True, eq=False, repr=False)
class DrawTree:
    """A study, and the tree of its draws. A `Fit` adds all that is worked out from them."""

    study: Study
    tree: xr.DataTree

    @property
    def sampler(self) -> str:
        """`numpyro` or `pymc` for a posterior; `least-squares`, or `none` for the study's own values."""
        return str(self.tree.attrs["sampler"])

    @cached_property
    def posterior(self) -> xr.Dataset:
        return self.tree["posterior"].to_dataset()

    @property
    def size(self) -> int:
        """The number of draws in all chains."""
        return self.posterior.sizes["chain"] * self.posterior.sizes["draw"]

    def draws(self, name: str) -> np.ndarray:
        """A parameter, state or derived quantity as (its axes, draw); one draw long where it is fixed."""
        if name not in self.posterior:
            return self.tree.children["constant_data"].dataset[name].values[..., None]
        values = self.posterior[name].values
        return np.moveaxis(values.reshape(self.size, *values.shape[2:]), 0, -1)

    def with_role(self, *roles: Role) -> list[str]:
        """The names in the posterior that have these roles. A variable that was added in PyMC has none."""
        variables = self.study.variables
        return [
            name for name in map(str, self.posterior) if name in variables and variables[name].role in roles
        ]
