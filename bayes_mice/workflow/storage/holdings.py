"""Whose results a folder holds, so that none that cost a fit is replaced without the user's word."""

import re
from collections.abc import Callable, Mapping
from itertools import count
from pathlib import Path
from typing import NamedTuple

from bayes_mice._util.errors import InputError
from bayes_mice.fitting.fit import Fit
from bayes_mice.study.study import Study
from bayes_mice.study.summaries import SERIES_KINDS
from bayes_mice.tables import Table

from .files import FIT
from .fingerprints import fit_id
from .folder import provenance_of
from .netcdf import read_attributes, read_tree
from .studies import stored_tables

CHOICE = "choose another folder, or allow it with --replace (in Python, `replace=True`)"


class Holding(NamedTuple):
    """origin: a hash of where it was read from, if anywhere. marks: some of its data, by their place.

    full: it was calibrated, and not for a quick look.
    """

    name: str
    origin: str
    marks: Mapping[str, str]
    full: bool

    def is_same(self, other: "Holding") -> bool:
        """Whether the other is this study, perhaps edited, moved or with more years."""
        equal = [mark == other.marks[key] for key, mark in self.marks.items() if key in other.marks]
        alike = 2 * sum(equal) > len(equal) or not (self.marks and other.marks)
        return (self.origin == other.origin != "") or (self.name == other.name and alike)


def _marks(tables: Mapping[str, Table]) -> dict[str, str]:
    series = (
        (kind, *pair) for kind in SERIES_KINDS & tables.keys() for pair in tables[kind].series().items()
    )
    return {
        f"{kind} {key} {time}": f"{value:.6g}" for kind, key, own in series for time, value in own.items()
    }


def holding_of(study: Study, full: bool) -> Holding:
    return Holding(study.name, study.origin, _marks(study.tables), full and study.record is not None)


def _is_full(attributes: Mapping) -> bool:
    return attributes["verdict"] != "null" and not attributes["quick"]


def held_fit(place: Path) -> Holding | None:
    """That of a fit's file, or of a folder's. The study is not built, so its dynamics need not be at hand."""
    path = place / FIT if place.is_dir() else place
    if read_attributes(path).get("content") != "fit":
        return None
    try:
        tree = read_tree(path, "fit")
        return Holding(
            tree.attrs["study"],
            tree.attrs.get("origin", ""),
            _marks(stored_tables(tree)),
            _is_full(tree.attrs),
        )
    except (InputError, KeyError):
        return None  # what is damaged may be made again


def held_stocks(folder: Path) -> Holding | None:
    """That of a batch or a backtest."""
    held = provenance_of(folder).get("stocks")
    return Holding(**held) if held else None


def protect(place: Path, held: Holding | None, new: Holding) -> None:
    """Refuse to replace another study's results, or a full fit by a lesser one."""
    if held and not held.is_same(new):
        other = "other data" if held.name == new.name else "another study"
        raise InputError(
            f"{place} holds the results of {other}, '{held.name}', which would be lost: {CHOICE}"
        )
    if held and held.full and not new.full:
        raise InputError(
            f"{place} holds a full fit, which a quick or uncalibrated one would replace: {CHOICE}"
        )


def protect_from(place: Path, fit: Fit) -> None:
    """The same for a finished fit, unless it is the one that is there."""
    if read_attributes(place / FIT if place.is_dir() else place).get("fit_id") != fit_id(fit.tree):
        holding = holding_of(fit.study, _is_full(fit.tree.attrs))
        protect(place, held_fit(place), holding._replace(origin=fit.tree.attrs.get("origin", holding.origin)))


def default_folder(name: str, source: str, new: Holding, held: Callable[[Path], Holding | None]) -> Path:
    """The first folder under `results` that holds no other study: by name, then with its source's folder."""
    path = Path(source).resolve()
    home = path if path.is_dir() else path.parent
    stems = [name, f"{(home.parent if home.name == name else home).name[:30]}-{name}"]
    for stem in (stems[at] if at < 2 else f"{stems[1][:55]}-{at}" for at in count()):
        # No name leads out of `results`.
        folder = Path("results") / (re.sub(r"[^\w.-]+", "-", stem).strip(".-")[:60] or "study")
        if (there := held(folder)) is None or there.is_same(new):
            break
    return folder
