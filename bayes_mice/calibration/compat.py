"""Every difference between PyMC 5 and 6 that this package meets."""

import xarray as xr


def group_of(draws: object, name: str) -> xr.Dataset | None:
    """A group of what `pm.sample` returns: an InferenceData in PyMC 5, a DataTree in PyMC 6."""
    group = getattr(draws, name, None)
    if isinstance(group, xr.DataTree):
        return group.to_dataset()
    return group if isinstance(group, xr.Dataset) else None
