"""The form that every check is returned in."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import xarray as xr

Variable = tuple[tuple[str, ...], Any, str, str]
"""Dimensions, values, long name and units."""


def described(
    title: str,
    findings: Iterable[str],
    variables: Mapping[str, Variable] | None = None,
    coords: Mapping[str, Any] | None = None,
    warnings: Sequence[str] = (),
) -> xr.Dataset:
    """A check's result. Its warnings come first among its findings, and also stand alone."""
    data = {
        name: (dims, values, {"long_name": long_name, "units": units})
        for name, (dims, values, long_name, units) in (variables or {}).items()
    }
    attrs = {
        "title": title,
        "findings": json.dumps([*warnings, *findings], ensure_ascii=False),
        "warnings": json.dumps(list(warnings), ensure_ascii=False),
    }
    return xr.Dataset(data, coords, attrs)


def sentences(dataset: xr.Dataset, key: str = "findings") -> list[str]:
    """The `findings` or `warnings` of an analysis or check."""
    return json.loads(dataset.attrs.get(key, "[]"))
