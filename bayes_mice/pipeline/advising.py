"""Catch advice from a saved fit, written beside it."""

from collections.abc import Sequence
from pathlib import Path

import xarray as xr

from bayes_mice.advice.catch_options import catch_options
from bayes_mice.advice.summary import caveats, model_findings
from bayes_mice.datasets import with_findings
from bayes_mice.findings import Finding, findings_in, fit_warnings
from bayes_mice.futures.futures import Futures, sample_futures
from bayes_mice.progress import Progress, shown
from bayes_mice.runtime import in_float64
from bayes_mice.storage.contents import Contents, read_contents
from bayes_mice.storage.csv_tables import advice_tables
from bayes_mice.storage.folder import ADVICE_FILES, ADVICE_PAGE, readable, writing
from bayes_mice.storage.saving import Place, checked
from bayes_mice.wording import capital

from .evaluation import model_weights


def saved_futures(
    folder: Path, n: int, seed: int | None, years: int | None, tell: Progress
) -> tuple[Contents, Futures]:
    """What a folder holds, and futures from all its fits. The seed is the fit's by default."""
    contents = checked(read_contents(folder), tell)
    fit, weights = contents.fit, list(model_weights(contents, []).values())
    seed = int(fit.tree.attrs["seed"]) if seed is None else seed
    return contents, sample_futures([fit, *contents.rivals.values()], n, seed, weights=weights, years=years)


def fit_findings(contents: Contents) -> list[Finding]:
    """The warnings on the fits and from their checks, which every page that advises must carry."""
    found = [*model_findings(contents.fit, contents.rivals)]
    found += [one for check in contents.all_checks.values() for one in findings_in(check.attrs)]
    return fit_warnings(found)


@in_float64
def advise_saved(
    saved: Place,
    catches: Sequence[float] | None = None,
    *,
    futures: int,
    interim: float | None = None,
    years: int | None = None,
    seed: int | None = None,
    progress: bool | Progress = True,
) -> tuple[Contents, xr.Dataset]:
    """Write the Kobe II matrix and the catch options into a folder, and leave its other files as they are."""
    from bayes_mice.report.catch_advice import render_catch_advice

    with writing(readable(saved)) as folder, shown(progress) as tell:
        folder.claim(ADVICE_FILES)
        contents, drawn = saved_futures(folder.path, futures, seed, years, tell)
        advice, labels = catch_options(drawn, catches, interim, tell), caveats(contents.summary)
        advice = with_findings(advice, fit_findings(contents))
        files = advice_tables(advice, "; ".join(labels))
        files[ADVICE_PAGE] = render_catch_advice(drawn.study, advice, [*map(capital, labels)]).encode()
        keep = [name for name in folder.files() if name not in ADVICE_FILES]
        folder.commit(files, contents.stamp, keep, basis=contents.advice_basis)
    return contents, advice
