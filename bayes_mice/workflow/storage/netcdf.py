"""The format of the stored files, and trees from NetCDF files in that format. No file stays open."""

from collections.abc import Callable
from pathlib import Path

import h5netcdf
import xarray as xr

from bayes_mice import __version__
from bayes_mice._util.errors import InputError

from .files import WRITER
from .migrations import from_format_1

FORMAT = 2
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


_SIGNATURE = b"\x89HDF\r\n\x1a\n"
# What h5py and xarray raise for a file that is cut short or is something else.
_DAMAGE = (OSError, ValueError, KeyError, RuntimeError)


def read_attributes(path: Path) -> dict[str, object]:
    """The top attributes of a file that we wrote; nothing for any other file, or for none."""
    try:
        with path.open("rb") as stream, h5netcdf.File(stream, "r") as file:
            return dict(file.attrs) if str(file.attrs.get("written_by")) == WRITER else {}
    except _DAMAGE:
        return {}


def is_cut_short(path: Path) -> bool:
    """Whether a file starts as NetCDF-4 does, if at all, but cannot be opened."""
    with path.open("rb") as stream:
        if not _SIGNATURE.startswith(stream.read(len(_SIGNATURE))):
            return False
        try:
            h5netcdf.File(stream, "r").close()
        except _DAMAGE:
            return True
    return False


def read_tree(path: Path, content: str) -> xr.DataTree:
    """A file that holds a `content` such as "fit", in memory and in the current format."""
    try:
        with (
            path.open("rb") as stream,
            xr.open_datatree(stream, engine="h5netcdf", decode_times=False, decode_timedelta=False) as tree,
        ):
            tree.load()
    except PermissionError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None
    except _DAMAGE:
        raise InputError(f"{path} is damaged, or is not NetCDF: restore it, or run the study again") from None
    if str(tree.attrs.get("written_by")) != WRITER:
        raise InputError(
            f"{path} was not written by {WRITER}: give the folder that `run` or `calibrate` wrote"
        )
    groups = {node.path: node.to_dataset(inherit=False).drop_encoding() for node in tree.subtree}
    tree = migrated(xr.DataTree.from_dict(groups), path)
    if tree.attrs.get("content") != content:
        raise InputError(
            f"{path} holds {tree.attrs.get('content')}, and not the {content} that was asked for"
        )
    return tree
