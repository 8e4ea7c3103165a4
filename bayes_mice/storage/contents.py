"""All that a folder of results holds, and the files that it is written as."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import xarray as xr

from bayes_mice.advice.results import Results
from bayes_mice.advice.summary import Evaluation, Stamp, Summary, caveats, summarise
from bayes_mice.calibration.fit import Fit
from bayes_mice.datasets import NamedDatasets
from bayes_mice.findings import findings_in, warnings_of
from bayes_mice.model.dynamics import Dynamics

from .csv_tables import csv_tables
from .fingerprints import basis_of, digest, fit_id, study_id
from .fits import fit_to_bytes, read_fit, stamp, stamped_bytes
from .folder import CHECKS, DIAGNOSTICS, FIT, PROCEDURES, REPORT, RESULTS, SUMMARY, Folder, is_added
from .holdings import held_fit, holding_of
from .netcdf import read_attributes, read_tree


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
