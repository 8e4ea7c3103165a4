"""Every difference between PyMC 5 and 6, and ArviZ 0 and 1, that this package meets."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from bayes_mice.deferred import Deferred
from bayes_mice.runtime import versions


def group_of(draws: object, name: str) -> xr.Dataset | None:
    """A group of what `pm.sample` returns: an InferenceData in PyMC 5, a DataTree in PyMC 6."""
    group = getattr(draws, name, None)
    if isinstance(group, xr.DataTree):
        return group.to_dataset()
    return group if isinstance(group, xr.Dataset) else None


def for_arviz(groups: Mapping[str, xr.Dataset]) -> Any:
    """An InferenceData for ArviZ 0, and a DataTree for ArviZ 1."""
    if versions()["arviz"].startswith("0."):
        return Deferred("arviz").InferenceData(**groups)
    return xr.DataTree.from_dict(dict(groups))
