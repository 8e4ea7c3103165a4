"""Tested procedures as one file that stands alone: their sections, and the fit that they start from."""

import json
from pathlib import Path
from typing import NamedTuple

import xarray as xr

from bayes_mice.calibration.fit import Fit
from bayes_mice.errors import InputError
from bayes_mice.strategies.written import SectionKeys

from .fits import fit_to_bytes, read_fit
from .folder import PROCEDURES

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
