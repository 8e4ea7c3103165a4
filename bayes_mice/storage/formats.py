"""The version of the stored files, the mark that they carry, and how older ones are brought up to date."""

from collections.abc import Callable
from pathlib import Path

import xarray as xr

from bayes_mice import __version__
from bayes_mice.errors import InputError

from .released import from_format_1

FORMAT = 2
WRITER = "bayes-mice"
MIGRATIONS: dict[int, Callable[[xr.DataTree], xr.DataTree]] = {1: from_format_1}
"""For each past format, the function that turns one of its NetCDF files into the next format."""


def check_format(stated: object, path: Path) -> int:
    """The format that a file states, unless this version cannot read it."""
    if not str(stated).isdecimal():
        raise InputError(f"{path} states no valid format: it is damaged; restore it, or run the study again")
    if int(str(stated)) > FORMAT:
        raise InputError(
            f"{path} has the newer format {stated}, and {WRITER} {__version__} reads up to format {FORMAT}: "
            f"upgrade {WRITER}"
        )
    return int(str(stated))


def migrated(tree: xr.DataTree, path: Path) -> xr.DataTree:
    """The content of a NetCDF file in the current format."""
    for past in range(check_format(tree.attrs.get("format"), path), FORMAT):
        if past not in MIGRATIONS:
            raise InputError(f"{path} has format {past}, which no release wrote: run the study again")
        tree = MIGRATIONS[past](tree)
        tree.attrs["format"] = past + 1
    return tree
