"""The one form in which every analysis gives its result."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr


def described(dims: str | Sequence[str], values: Any, long_name: str, units: str = "") -> xr.Variable:
    """A variable with its meaning. Probabilities and shares have no units."""
    return xr.Variable(dims, np.asarray(values), {"long_name": long_name, "units": units})


def analysis_dataset(
    title: str, findings: Iterable[str], variables: Mapping[str, Any], **coordinates: Any
) -> xr.Dataset:
    """A result that NetCDF can hold. findings: plain sentences for a manager.

    Names that users choose belong among the values of `coordinates`, never among the keys of `variables`.
    """
    return xr.Dataset(
        variables,
        {dim: np.asarray(list(labels)) for dim, labels in coordinates.items()},
        {"title": title, "findings": json.dumps(list(findings))},
    )
