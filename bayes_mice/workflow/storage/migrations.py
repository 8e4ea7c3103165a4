"""Brings the files of format 1 up to date.

Those of 0.1.0 hold only sentences, so this is the one place that reads prose.
The sentences are that release's, and so never change.
"""

import json
import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import xarray as xr

from bayes_mice._util.datasets import datasets_under
from bayes_mice._util.findings import CODED, Finding, as_attributes, finding
from bayes_mice.projection.viability import robustness_difference
from bayes_mice.study.migration import FIRST, NO_REOPENING

from .files import STOCK_JOBS, WORK, file_hash, read_json

# The first match counts. Sentences that open with a user's name or file come last.
_WARNINGS = {
    "stock-out-of-range": r"^(?P<strategies>.*): The projection leaves the range of the data: ",
    "non-finite": r"^(?P<strategies>.*): [\d,]+ of [\d,]+ futures are not finite",
    "skewed-catch": r"^(?P<strategies>.*): One future in twenty gives",
    "temperature-out-of-range": r"^The temperature leaves the range",
    "not-converged": r"^(Variant (?P<subject>.*?): )?The fit has not converged",
    "quick-look": r"^This is a quick look",
    "not-calibrated": r"^Not calibrated: ",
    "point-fit": r"^This is a least-squares point fit",
    "poor-starts": r"^\d+ of \d+ least-squares starts",
    "on-bound": r"^Least squares put",
    "chain-restarted": r"^Chain \d+ was stuck",
    "model-changed": r"^The PyMC model has priors or terms",
    "left-out": r"^No futures come from|^Not made, since",
    "rough-weights": r"^The variants are assumed|^Pareto k is high|^The comparison of models rests",
    "rests-on-priors": r"^Catch alone says nothing|^These answers come more from the priors",
    "prior-conflict": r"^The data pull these",
    "residual-runs": r"^\d+ of \d+ series fail the runs test",
    "retrospective-bias": r"^Past assessments would have",
    "poor-hindcast": r"^In hindcasts",
    "poor-recovery": r"^In records simulated from the fit|^The self-test could fit none",
    "poor-replicates": r"^Records simulated from the fit",
    "simulated-data": r"^The record is simulated",
    "default-goals": r"^The goals are defaults",
    "unit-mismatch": r"^Catch is in ",
    "no-effect": r"^The dynamics ignore temperature",
    "climate-jump": r"^The climate paths start",
    "driver-gap": r"^The record and its lags need|^The (climate|oil) path ",
    "fleet-stopped": r"is taken to have stopped fishing\.$",
    "yearly-totals": r": some years have a value in their first",
    "outside-record": r" outside the record \(",
    "catch-without-effort": r": catch with zero effort: | has catch but no effort in ",
    "unmatched-name": r"the nearest name elsewhere is|total over species",
    "zero-values": r": ([\d,]+ zeros?|zero|the catch is always zero) ",
    "missing-values": r"^no data for|^The fishing of|: no [a-z ]+ for |s are absent in ",
}
_NOTES = {"not-made": r"^Not (run|computed): ", "not-used": r"^Not used|^Set aside|: columns not (used|read)"}


def _coded(text: str, patterns: dict[str, str], otherwise: str, names: Collection[str] = ()) -> list[Finding]:
    """A sentence as a finding; as one for each strategy among `names` that it opens with."""
    for code, pattern in patterns.items():
        if match := re.search(pattern, text, re.DOTALL):
            parts = match.groupdict("")
            named = [name for name in names if f", {name}, " in f", {parts.get('strategies', '')}, "]
            return [finding(code, text, subject) for subject in named or [parts.get("subject", "")]]
    return [finding(otherwise, text)]


def _findings(attrs: dict) -> Iterator[Finding]:
    """Those of a fit, a study, a table, a check or an analysis."""
    warnings, notes = (json.loads(attrs.get(key, "[]")) for key in ("warnings", "notes"))
    notes += json.loads(attrs["table"])["notes"] if "table" in attrs else []
    for text in json.loads(attrs.get("findings", "null")) or [*warnings, *notes]:
        otherwise = "guess" if text in notes else "result"
        yield from _coded(text, _WARNINGS, "other") if text in warnings else _coded(text, _NOTES, otherwise)


def _difference(tree: xr.DataTree, name: str, best: str) -> dict[str, float]:
    """From the analysis, which saw every future; or else from the stored outcomes, the first 10,000."""
    analysis = datasets_under(tree, "analyses").get("differences")
    if analysis is not None and analysis.title == f"Differences from {best}":
        return analysis.robustness.sel(strategy=name).to_series().to_dict()
    viable = tree["outcomes"].to_dataset().viable
    return robustness_difference(*viable.sel(strategy=[name, best]).values)._asdict()


def _upgrade_results(tree: xr.DataTree) -> None:
    summary, settings = (json.loads(tree.attrs[key]) for key in ("summary", "settings"))
    best, names, found = summary["best"], list(summary["strategies"]), []
    of_checks = {text for check in summary["checks"].values() for text in check["warnings"]}
    for text in (text for text in summary["warnings"] if text not in of_checks):
        stated = text in settings.get("caveats", ())
        found += [finding("caveat", text)] if stated else _coded(text, _WARNINGS, "other", names)
    summary["differences"] = {name: _difference(tree, name, best) for name in names if name != best}
    summary["recommended"] = best
    if "frontier" in summary["analyses"]:
        attrs = tree["analyses/frontier"].attrs
        attrs["optimised"] = "npv" if attrs["title"].endswith("net present value") else "mean_catch"
    # With no recipe, a run into this folder writes its summary again, with the findings.
    tree.attrs.update(as_attributes(found), summary=json.dumps(summary), recipe="")


def _name_defaults(tree: xr.DataTree) -> None:
    """Format 1 holds no model of its own, but the release whose defaults made it. 0.1.0 named none."""
    study = tree["study"].attrs
    study |= {"settings": json.dumps({"defaults": FIRST} | json.loads(study["settings"])), "model": "{}"}
    if "procedures" in tree.attrs:
        about = json.loads(tree.attrs["procedures"])
        about["sections"] = {name: keys | NO_REOPENING for name, keys in about["sections"].items()}
        about["findings"] = {name: [] for name in about["sections"]}
        tree.attrs["procedures"] = json.dumps(about)


def from_format_1(tree: xr.DataTree) -> xr.DataTree:
    """The same tree, with what it lacks added in place."""
    if "summary" in tree.attrs and CODED not in tree.attrs:
        _upgrade_results(tree)
    for node in tree.subtree:
        if node.name == "comparison":
            node.attrs.setdefault("method", "stacking")
        if CODED not in node.attrs and (found := list(_findings(node.attrs))):
            node.attrs.update(as_attributes(found))
    if "study" in tree.children:
        _name_defaults(tree)
    return tree


def with_stocks_of_format_1(provenance: dict[str, Any], folder: Path) -> dict[str, Any]:
    """A job over many stocks kept the hashes of its files apart, and did not list its finished stocks."""
    for job, names in STOCK_JOBS.items():
        if known := read_json(folder / WORK / job / "written.json").get("sha256"):
            hashes = {name: file_hash(folder / name) for name in names if (folder / name).is_file()}
            files = {name: sha256 for name, sha256 in hashes.items() if sha256 in known}
            provenance = provenance | {"files": files | provenance.get("files", {})}
            if own := read_json(folder / f"{job}.json"):
                held = {
                    "name": f"{job} of {own['name']}",
                    "origin": "",
                    "marks": {},
                    "full": not own["quick"],
                }
                provenance = {"stocks": held, "finished": None} | provenance
    return provenance
