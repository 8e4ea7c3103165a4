"""All that a folder of results holds, and the files that it is written as."""

import json
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import pandas as pd
import xarray as xr

from bayes_mice._util.datasets import NamedDatasets, datasets_under
from bayes_mice._util.findings import findings_in, warnings_of
from bayes_mice.fitting.fit import Fit
from bayes_mice.management.advice.results import Results
from bayes_mice.management.advice.summary import Evaluation, Stamp, Summary, caveats, summarise
from bayes_mice.model.dynamics import Dynamics
from bayes_mice.tables import table_to_csv

from .files import (
    CATCH_OPTIONS,
    CHECKS,
    DIAGNOSTICS,
    FIT,
    KOBE_BY_SPECIES,
    KOBE_MATRIX,
    MSE_TABLES,
    PROCEDURES,
    REPORT,
    RESULTS,
    SUMMARY,
    TABLES,
    is_added,
)
from .fingerprints import basis_of, digest, fit_id, study_id
from .fits import fit_to_bytes, read_fit, stamp, stamped_bytes
from .folder import Folder
from .holdings import held_fit, holding_of
from .netcdf import read_attributes, read_tree

# Longer tables, and those with a row for each future or draw, are left to the NetCDF files.
MOST_ROWS = 200_000
_TOO_FINE = {"future", "draw"}


def _frames(prefix: str, dataset: xr.Dataset) -> Iterator[tuple[str, pd.DataFrame]]:
    """One table for each set of axes, with a column for each variable over them."""
    by_axes: dict[frozenset[str], list[str]] = {}
    for name, variable in dataset.items():
        if 0 < math.prod(variable.shape) <= MOST_ROWS and not _TOO_FINE & set(variable.dims):
            by_axes.setdefault(frozenset(map(str, variable.dims)), []).append(str(name))
    for names in by_axes.values():
        part, dims = dataset[names], [str(dim) for dim in dataset[names[0]].dims]
        frame = (part if dims else part.expand_dims("row")).to_dataframe(dims or None)
        labels = [name for name in frame if name not in names]
        frame = frame[labels + names].dropna(how="all", subset=names).reset_index(drop=not dims)
        own = [dim for dim in dims if not all(dim in axes for axes in by_axes)]
        name = "-".join([prefix, "by", *own] if own else [prefix])
        yield f"{TABLES}/{re.sub(r'[^A-Za-z0-9]+', '-', name)}.csv", frame


def csv_bytes(frame: pd.DataFrame, caveat: str) -> bytes:
    """A table's file. A `caveat` such as "simulated data" becomes a column."""
    return table_to_csv(frame.assign(caveat=caveat) if caveat else frame).encode()


def csv_tables(fit: Fit, results: Results | None, checks: NamedDatasets, caveat: str) -> dict[str, bytes]:
    """Every table by file name."""
    frames = {"parameters.csv": fit.summary().reset_index()}
    datasets = {f"check-{name}": check for name, check in checks.items()}
    if "fitted" in fit.tree.children:
        datasets["fit-fitted"] = fit.tree["fitted"].to_dataset()
    if results is not None:
        frames["strategies.csv"] = results.table().reset_index()
        groups = {name: node for name, node in results.tree.children.items() if node.has_data}
        datasets |= {f"results-{name}": node.to_dataset() for name, node in groups.items()}
        datasets |= {f"analysis-{n}": found for n, found in datasets_under(results.tree, "analyses").items()}
    for prefix, dataset in datasets.items():
        frames |= _frames(prefix, dataset)
    return {name: csv_bytes(frame, caveat) for name, frame in frames.items()}


def advice_tables(advice: xr.Dataset, caveat: str) -> dict[str, bytes]:
    """The tables of catch advice by file name. The matrix has five columns, and so no `caveat`."""
    chances = ["p_stock", "p_fishing", "p_green"]
    options = advice[[name for name in advice if "option" in advice[name].dims]].rename(option_catch="catch")
    files = {
        KOBE_MATRIX: csv_bytes(advice[chances].to_dataframe(["catch", "year"]).reset_index(), ""),
        CATCH_OPTIONS: csv_bytes(options.to_dataframe(["option", "species"]).reset_index(), caveat),
    }
    if advice.sizes["species"] > 1:
        each = xr.Dataset({name: advice[f"species_{name}"] for name in chances})
        files[KOBE_BY_SPECIES] = csv_bytes(
            each.to_dataframe(["species", "catch", "year"]).reset_index(), caveat
        )
    return files


def mse_tables(tested: xr.Dataset, caveat: str) -> dict[str, bytes]:
    """The tables of a management strategy evaluation by file name."""
    each = (
        ["strategy", "trial", "species"],
        ["strategy", "trial", "species", "year"],
        ["procedure", "survey_sd", "survey_years"],
    )
    files, left = {}, list(tested)
    for file, dims in zip(MSE_TABLES, each, strict=True):
        if names := [name for name in left if {*tested[name].dims} <= {*dims}]:
            files[file] = csv_bytes(tested[names].to_dataframe(dims).reset_index(), caveat)
            left = [name for name in left if name not in names]
    return files


@dataclass(frozen=True, eq=False)
class Contents:
    """A fit and what was derived from it.

    rivals: the fits of the study's variants, by name.
    checks: those that need no refit. diagnostics: the others.
    evaluation: None where no strategy was scored.
    """

    fit: Fit
    rivals: Mapping[str, Fit] = field(default_factory=dict)
    checks: NamedDatasets = field(default_factory=dict)
    diagnostics: NamedDatasets = field(default_factory=dict)
    evaluation: Evaluation | None = None

    @property
    def all_checks(self) -> dict[str, xr.Dataset]:
        return {**self.checks, **self.diagnostics}

    @property
    def stamp(self) -> Stamp:
        """The origin of the folder as a whole."""
        return stamp(self.fit, (self.evaluation or self.fit).tree.attrs)

    @property
    def basis(self) -> str:
        return basis_of(self.fit.study, [self.fit, *self.rivals.values()])

    @property
    def advice_basis(self) -> str:
        """Advice repeats the warnings of the checks, to which `diagnose` can add."""
        found = (one for check in self.diagnostics.values() for one in findings_in(check.attrs))
        return digest(self.basis, sorted(warnings_of(found)))

    @cached_property
    def summary(self) -> Summary:
        return summarise(self.fit, self.rivals, self.all_checks, self.evaluation, self.stamp)

    @cached_property
    def results(self) -> Results | None:
        """The results, with the checks under `checks`."""
        if self.evaluation is None:
            return None
        tree = self.evaluation.tree.copy()
        tree["checks"] = xr.DataTree.from_dict(self.all_checks)
        return Results(self.fit, tree, self.summary)


def _variant_files(fit: Fit) -> dict[str, str]:
    return {name: f"fit-variant-{at}.nc" for at, name in enumerate(fit.study.spec.variants, 1)}


def write_contents(folder: Folder, contents: Contents, report: bytes) -> None:
    """Replace what the folder holds. A fit that would not change is left, as is advice that holds."""
    fit, files, keep = contents.fit, {}, []
    names, base_id = _variant_files(fit), fit_id(fit.tree)
    for name, member in (
        {FIT: fit} | {names[name]: rival for name, rival in contents.rivals.items()}
    ).items():
        wanted = {key: member.tree.attrs.get(key) for key in ("recipe", "seconds")}
        wanted["origin"] = member.tree.attrs.get("origin", member.study.origin)
        wanted |= {"fit_id": fit_id(member.tree), "study_id": study_id(member.study), "base_id": base_id}
        stored = read_attributes(folder.path / name)
        if all(stored.get(key, "" if key == "origin" else None) == value for key, value in wanted.items()):
            keep.append(name)
        else:
            files[name] = fit_to_bytes(member, base_id=base_id)
    stale = folder.out_of_date(contents.advice_basis)
    # A procedure outlasts a new fit of its own fishery, and of no other.
    if (tested := held_fit(folder.path / PROCEDURES)) and not tested.is_same(holding_of(fit.study, True)):
        stale += {PROCEDURES} & {*folder.files()}
    keep += [name for name in folder.files() if is_added(name) and name not in stale]
    for name, checks in ((CHECKS, contents.checks), (DIAGNOSTICS, contents.diagnostics)):
        if checks:
            tree = xr.DataTree.from_dict(dict(checks))
            files[name] = stamped_bytes(tree, "checks", fit, order=json.dumps(list(checks)))
    if contents.evaluation is not None:
        summary = json.dumps(contents.summary)
        files[RESULTS] = stamped_bytes(contents.evaluation.tree, "results", fit, summary=summary)
    files |= csv_tables(fit, contents.results, contents.all_checks, "; ".join(caveats(contents.summary)))
    files[REPORT] = report
    files[SUMMARY] = (json.dumps(contents.summary, indent=1, allow_nan=False) + "\n").encode()
    folder.commit(files, contents.stamp, keep, stale, contents.basis)
    folder.drop_pending()


def _derived(path: Path, content: str, fit: Fit) -> xr.DataTree | None:
    """A file that was made from this fit's draws; None if it is absent, or belongs to another fit."""
    tree = read_tree(path, content) if path.exists() else None
    return tree if tree is not None and tree.attrs["fit_id"] == fit_id(fit.tree) else None


def read_checks(path: Path, fit: Fit) -> dict[str, xr.Dataset]:
    """The checks in a file, if they are of this fit."""
    tree = _derived(path, "checks", fit)
    return {} if tree is None else {name: tree[name].to_dataset() for name in json.loads(tree.attrs["order"])}


def read_evaluation(folder: Path, fit: Fit) -> Evaluation | None:
    """The stored scores of the strategies, if they are of this fit and this study."""
    tree = _derived(folder / RESULTS, "results", fit)
    # The ids in the two files are compared, since another version may spell the same study otherwise.
    studies = (study_id(fit.study), fit.tree.attrs.get("study_id"))
    if tree is None or tree.attrs["study_id"] not in studies:
        return None
    return Evaluation(tree, json.loads(tree.attrs.pop("summary")))


def read_contents(
    folder: Path, dynamics: Dynamics | None = None, strategies: Mapping[str, object] | None = None
) -> Contents:
    """What a folder holds. Files that belong to another fit are passed over."""
    fit, rivals = read_fit(folder / FIT, dynamics, strategies), {}
    for name, file in _variant_files(fit).items():
        if read_attributes(path := folder / file).get("base_id") == fit_id(fit.tree):
            named = fit.study.spec.variants[name].get("model", {}).get("dynamics", fit.study.dynamics.name)
            rivals[name] = read_fit(path, dynamics if named == fit.study.dynamics.name else None, strategies)
    checks, diagnostics = (read_checks(folder / name, fit) for name in (CHECKS, DIAGNOSTICS))
    return Contents(fit, rivals, checks, diagnostics, read_evaluation(folder, fit))
