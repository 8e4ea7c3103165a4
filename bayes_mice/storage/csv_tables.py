"""Results as tidy CSV tables."""

import math
import re
from collections.abc import Iterator

import pandas as pd
import xarray as xr

from bayes_mice.advice.results import Results
from bayes_mice.calibration.fit import Fit
from bayes_mice.datasets import NamedDatasets, datasets_under
from bayes_mice.tables import table_to_csv

from .folder import CATCH_OPTIONS, KOBE_BY_SPECIES, KOBE_MATRIX, MSE_TABLES, TABLES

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
