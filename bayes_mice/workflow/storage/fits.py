"""A fit, or tested procedures, as one file that holds its study; and the stamp that every file carries."""

import contextlib
import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import xarray as xr

from bayes_mice._util.errors import InputError
from bayes_mice._util.runtime import versions
from bayes_mice.fitting.fit import Fit
from bayes_mice.management.advice.summary import Stamp
from bayes_mice.management.written import SectionKeys
from bayes_mice.model.dynamics import Dynamics
from bayes_mice.study.study import Study

from .files import PROCEDURES, WRITER
from .fingerprints import fit_id, study_id
from .netcdf import FORMAT, read_tree
from .studies import GROUP, settings_text, stored_study, study_groups


def stamp(fit: Fit, made: Mapping) -> Stamp:
    """Where a file came from, as plain data. `made` are the attributes of its content, which may be older."""
    return {
        "written_by": WRITER,
        "format": FORMAT,
        "study": fit.study.name,
        "seed": int(made.get("seed", fit.tree.attrs["seed"])),
        "data_hash": fit.study.data_hash,
        "fit_id": fit_id(fit.tree),
        "versions": json.loads(made["versions"]) if "versions" in made else versions(),
    }


def with_attributes(tree: xr.DataTree, **attributes: object) -> xr.DataTree:
    """A tree that shares its arrays with `tree`, and has more attributes."""
    copy = tree.copy()
    copy.attrs = {**tree.attrs, **attributes}
    return copy


def stamped_bytes(tree: xr.DataTree, content: str, fit: Fit, **more: object) -> bytes:
    """A NetCDF file of a tree that belongs to `fit`. It is made in memory: HDF5 never meets a full disk."""
    origin = dict(stamp(fit, tree.attrs))
    origin |= {"versions": json.dumps(origin["versions"]), "settings": settings_text(fit.study)}
    flags = {"simulated_data": int(fit.study.simulated), "study_id": study_id(fit.study)}
    stamped = with_attributes(tree, **origin, **flags, content=content, **more)
    return bytes(stamped.to_netcdf(engine="h5netcdf"))


def fit_to_bytes(fit: Fit, **more: object) -> bytes:
    """The file of a fit: ArviZ's groups, and the study."""
    groups = {node.path: node.to_dataset(inherit=False) for node in fit.tree.subtree}
    more = {"origin": fit.tree.attrs.get("origin", fit.study.origin), **more}
    return stamped_bytes(xr.DataTree.from_dict(groups | study_groups(fit.study)), "fit", fit, **more)


def with_study(fit: Fit, study: Study) -> Fit:
    """The same draws under a study that gives the same posterior."""
    about = {"study": study.name, "simulated_data": int(study.simulated), "study_id": study_id(study)}
    return Fit(study, with_attributes(fit.tree, **about))


@contextlib.contextmanager
def _intact(path: Path) -> Iterator[xr.DataTree]:
    """The tree in a fit's file, unless its draws have changed or the block finds a part missing."""
    tree = read_tree(path, "fit")
    with contextlib.suppress(KeyError, json.JSONDecodeError):
        if fit_id(tree) == tree.attrs["fit_id"]:
            yield tree
            return
    raise InputError(f"{path} is damaged, or has been edited: restore it, or run the study again")


def read_draws(path: Path, study: Study) -> Fit:
    """The draws in a file, for a study that is known to give the same posterior."""
    with _intact(path) as tree:
        return with_study(Fit(study, tree.drop_nodes(GROUP, errors="ignore")), study)


def read_fit(path: Path, dynamics: Dynamics | None, strategies: Mapping[str, object] | None) -> Fit:
    """The fit in a file, with the study that the file holds."""
    with _intact(path) as tree:
        fit = Fit(stored_study(tree, path, dynamics, strategies), tree.drop_nodes(GROUP))
    fit.require_same_dynamics(stored=True)
    return fit


_NEEDED = ("posterior", "constant_data")


class SavedProcedures(NamedTuple):
    """futures, seed: those on which they were tested. findings: the warnings of each one's test."""

    fit: Fit
    sections: dict[str, SectionKeys]
    futures: int
    seed: int
    findings: dict[str, list[dict[str, str]]]


def procedures_to_bytes(saved: SavedProcedures, **more: object) -> bytes:
    """The file of a fit, with only the draws, and with the attribute `procedures`."""
    tree = xr.DataTree.from_dict({group: saved.fit.tree[group].to_dataset() for group in _NEEDED})
    tree.attrs = dict(saved.fit.tree.attrs)
    about = {key: value for key, value in saved._asdict().items() if key != "fit"}
    return fit_to_bytes(Fit(saved.fit.study, tree), procedures=json.dumps(about), **more)


def read_procedures(place: Path) -> SavedProcedures:
    """From that file, or from the folder that holds it."""
    path = place / PROCEDURES if place.is_dir() else place
    fit = read_fit(path, None, None) if path.is_file() else None
    if fit is None or "procedures" not in fit.tree.attrs:
        raise InputError(
            f"{place} holds no tested procedure: run `mse` on a fit, and give its folder or its {PROCEDURES}"
        )
    return SavedProcedures(fit, **json.loads(fit.tree.attrs["procedures"]))
