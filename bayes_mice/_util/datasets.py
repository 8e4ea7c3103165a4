"""The one form in which every check and analysis gives its result."""

import json
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import xarray as xr

from .findings import Finding, as_attributes, finding, findings_in

NamedDatasets = Mapping[str, xr.Dataset]
"""Checks or analyses, by name."""


def described(dims: str | Sequence[str], values: object, long_name: str, units: str = "") -> xr.Variable:
    """A variable with its meaning. Probabilities and shares have no units."""
    return xr.Variable(dims, np.asarray(values), {"long_name": long_name, "units": units})


def result_dataset(
    title: str, findings: Iterable[Finding | str], variables: Mapping[str, xr.Variable], **labels: Iterable
) -> xr.Dataset:
    """A result that NetCDF can hold, with its warnings first. A bare sentence is a note of code `result`.

    Names that users choose belong among the `labels` of the axes, never among the keys of `variables`.
    """
    found = [finding("result", one) if isinstance(one, str) else one for one in findings]
    coordinates = {dim: np.asarray(list(along)) for dim, along in labels.items()}
    return with_findings(xr.Dataset(variables, coordinates, {"title": title}), found)


def with_findings(dataset: xr.Dataset, more: Iterable[Finding]) -> xr.Dataset:
    """A result with further findings, each once, and the gravest first."""
    found = list(dict.fromkeys([*findings_in(dataset.attrs), *more]))
    found.sort(key=lambda one: ("critical", "warning", "note").index(one.severity))
    texts = json.dumps([one.text for one in found], ensure_ascii=False)
    return dataset.assign_attrs({"findings": texts} | as_attributes(found))


def sentences(dataset: xr.Dataset, key: str = "findings") -> list[str]:
    """The `findings` or `warnings` of a check or analysis, in words."""
    return json.loads(dataset.attrs.get(key, "[]"))


def datasets_under(tree: xr.DataTree, group: str) -> dict[str, xr.Dataset]:
    """The `checks` or `analyses` in a tree of results, by name."""
    return {
        name: node.to_dataset() for name, node in tree.children.get(group, xr.DataTree()).children.items()
    }
