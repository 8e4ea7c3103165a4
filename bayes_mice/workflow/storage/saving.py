"""Saving fits and results with their checks and report, and opening them again."""

import contextlib
import dataclasses
import html
import json
import os
from collections.abc import Mapping
from pathlib import Path

import xarray as xr

from bayes_mice._util.datasets import datasets_under
from bayes_mice._util.errors import InputError
from bayes_mice._util.progress import Progress, silent
from bayes_mice._util.runtime import in_float64
from bayes_mice.checks.loo import compare
from bayes_mice.checks.suites import fit_checks
from bayes_mice.fitting.fit import Fit
from bayes_mice.management.advice.results import Results
from bayes_mice.management.advice.summary import Evaluation
from bayes_mice.model.dynamics import Dynamics
from bayes_mice.study.study import BASE

from .contents import Contents, read_contents, write_contents
from .files import FIT, REPORT_MARK, RESULTS, WRITER, write_whole
from .fits import fit_to_bytes, read_fit
from .folder import readable, writing
from .holdings import protect_from
from .netcdf import check_format, read_attributes

Place = str | os.PathLike[str]


def checked(
    contents: Contents, progress: Progress = silent, comparison: xr.Dataset | None = None
) -> Contents:
    """With the checks that need no refit, unless it has them. Rivals keep any given `comparison`."""
    if contents.checks:
        return contents
    progress("Checking the fit", 0, None)
    checks = fit_checks(contents.fit)
    if comparison is not None:
        checks["comparison"] = comparison
    elif contents.rivals:
        # Fits of no observations, or of different ones, cannot be ranked.
        with contextlib.suppress(InputError):
            checks["comparison"] = compare({BASE: contents.fit, **contents.rivals})
    return dataclasses.replace(contents, checks=checks)


def report_bytes(contents: Contents) -> bytes:
    """The report, with its origin in a `meta` element."""
    from bayes_mice.report import render_report

    page = render_report(contents.fit, contents.results, contents.all_checks, contents.summary)
    mark = f'{REPORT_MARK}{html.escape(json.dumps(contents.stamp))}">'
    return page.replace("</head>", f"{mark}\n</head>", 1).encode()


def _contents(made: Fit | Results) -> Contents:
    if isinstance(made, Fit):
        return checked(Contents(made))
    evaluation = Evaluation(made.tree.drop_nodes("checks", errors="ignore"), made.summary)
    return checked(Contents(made.fit, checks=datasets_under(made.tree, "checks"), evaluation=evaluation))


def _holds_our_own(path: Path) -> bool:
    if path.is_symlink() or not path.is_file():
        return False
    if path.suffix == ".html":
        return REPORT_MARK.encode() in path.read_bytes()
    stored = read_attributes(path)
    return (
        stored.get("content") == "fit"
        and "procedures" not in stored
        and bool(check_format(stored.get("format"), path))
    )


@in_float64
def save(made: Fit | Results, out: Place, *, replace: bool = False) -> None:
    """Write to disk, as `run` would. Returns nothing.

    made: a `Fit` or `Results`.
    out: a folder; or a file that ends in `.html` for the report alone, or in `.nc` for the fit alone.
    replace: as for `run`.

    >>> bm.save(fit, "fit.nc")
    """
    if not isinstance(made, Fit | Results):
        raise InputError(f"`save` takes a Fit or Results, not {type(made).__name__}")
    path, fit = Path(out), made if isinstance(made, Fit) else made.fit
    fit.require_same_dynamics(stored=True)
    if path.suffix not in (".nc", ".html"):
        with writing(path) as folder:
            folder.claim()
            if not replace:
                protect_from(path, fit)
            contents = _contents(made)
            write_contents(folder, contents, report_bytes(contents))
        return
    if os.path.lexists(path) and not _holds_our_own(path):
        raise InputError(
            f"{path} is no fit or report of {WRITER}, and will not be overwritten: choose another name"
        )
    if path.suffix == ".html":
        content = report_bytes(_contents(made))
    elif isinstance(made, Fit):
        if not replace:
            protect_from(path, made)
        content = fit_to_bytes(made)
    else:
        raise InputError(f"{path} can hold a fit alone: save the results to a folder, or pass their `fit`")
    path.parent.mkdir(parents=True, exist_ok=True)
    write_whole(path, content)


@in_float64
def open_fit(
    saved: Place, *, dynamics: Dynamics | None = None, strategies: Mapping[str, object] | None = None
) -> Fit:
    """Open a saved fit.

    saved: a folder or a `.nc` file. dynamics, strategies: your objects, since only their names are stored.
    Returns the `Fit`, with its study.

    >>> bm.save(fit, "fit.nc")
    >>> study = bm.open_fit("fit.nc").study
    """
    path = Path(saved)
    if path.suffix == ".nc" and not path.exists():
        raise InputError(f"there is no file {path}")
    return read_fit(path if path.is_file() else readable(path) / FIT, dynamics, strategies)


@in_float64
def open_results(
    saved: Place, *, dynamics: Dynamics | None = None, strategies: Mapping[str, object] | None = None
) -> Results:
    """Open saved results.

    saved: a folder that `run` or `evaluate` wrote. dynamics, strategies: as for `open_fit`.
    Returns the `Results`.

    >>> best = bm.open_results("results").summary["best"]  # doctest: +SKIP
    """
    path = Path(saved)
    results = read_contents(readable(path.parent if path.is_file() else path), dynamics, strategies).results
    if results is None:
        raise InputError(f"{saved} holds no {RESULTS} of its fit: run `bayes-mice evaluate` on it")
    return results
