"""Trees from NetCDF files, in the current format. No file stays open."""

from pathlib import Path

import h5netcdf
import xarray as xr

from bayes_mice.errors import InputError

from .formats import WRITER, migrated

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
