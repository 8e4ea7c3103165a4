"""The measures of a strategy's performance that closed-loop studies report."""

import numpy as np
import xarray as xr

from bayes_mice.advice.courses import YearlyCourse, yearly_course
from bayes_mice.advice.fans import FAN_QUANTILES
from bayes_mice.calibration.status import has_reference_points
from bayes_mice.datasets import described
from bayes_mice.futures.futures import Futures
from bayes_mice.scoring.from_paths import viability
from bayes_mice.study.quotas import ruled_species
from bayes_mice.study.study import Study

SHORT_YEARS, SINGLE_FUTURES = 3, 3


def yearly_mass(study: Study) -> str:
    """The unit of a catch."""
    return f"{study.units['mass'] or 'mass'} a year"


def course_of(futures: Futures, paths: xr.Dataset) -> YearlyCourse:
    """That of the fished stocks. Where the dynamics have no Bmsy, each is over its own recent level."""
    healthy = None
    if not all(map(has_reference_points, futures.fits)):
        chunks = futures.chunks()
        healthy = futures.gather(chunks, [futures.batch(chunk).recent for chunk in chunks])
    return yearly_course(futures, paths, ruled_species(futures.study, ()), healthy)


def catch_variation(landed: np.ndarray) -> float:
    """The mean change in catch (future, year) from year to year, as a share; the median over futures."""
    moved, caught = np.abs(np.diff(landed, axis=1)).sum(axis=1), landed[:, :-1].sum(axis=1)
    return float(np.nanmedian(np.minimum(moved / np.maximum(caught, 1e-300), 1e6)))


def measures(futures: Futures, paths: xr.Dataset, course: YearlyCourse, limit: float) -> xr.Dataset:
    """limit: the share of Bmsy that a stock must stay above. A future that is not finite is below it."""
    mass, landed = yearly_mass(futures.study), course.landed
    green = course.holds()["p_green"].mean(axis=0) + (np.nan if np.isnan(course.fishing).all() else 0.0)
    # The first year's stock is the same under every strategy, so each year is judged by its end.
    above, by_year = course.stock[:, 1:] >= limit, ("year", "species")
    score = viability(paths, futures.study.goals)
    return xr.Dataset(
        {
            "robustness": described((), score.robustness, "chance that every goal holds"),
            "robustness_se": described((), score.robustness_se, "its Monte Carlo standard error"),
            "p_green": described("species", green.mean(axis=0), "chance of green, over the years"),
            "p_green_last": described("species", green[-1], "chance of green in the last year"),
            "p_above_worst": described(
                "species", above.mean(axis=0).min(axis=0), "chance above the limit, in the worst year"
            ),
            "p_above_always": described(
                "species", above.all(axis=1).mean(axis=0), "chance of never being under the limit"
            ),
            "mean_catch": described((), np.nanmean(landed), "mean catch", mass),
            "short_term_catch": described(
                (), np.nanmean(landed[:, :SHORT_YEARS]), "mean catch, first three years", mass
            ),
            "long_term_catch": described(
                (), np.nanmean(landed[:, landed.shape[1] // 2 :]), "mean catch, later half", mass
            ),
            "catch_variation": described((), catch_variation(landed), "yearly change in catch"),
            "p_green_by_year": described(by_year, green, "chance that B ≥ Bmsy and F ≤ Fmsy"),
            "p_above_by_year": described(
                by_year, above.mean(axis=0), "chance of ending the year above the limit"
            ),
        }
    )


def fans_and_futures(futures: Futures, course: YearlyCourse) -> xr.Dataset:
    """Quantiles of the stocks and the catch by year; and the first few futures, one by one."""
    stock, few = course.stock[:, :-1], slice(SINGLE_FUTURES)
    mass = yearly_mass(futures.study)
    return xr.Dataset(
        {
            "stock_fan": described(
                ("quantile", "year", "species"),
                np.nanquantile(stock, FAN_QUANTILES, axis=0),
                "stock as the year starts",
            ),
            "catch_fan": described(
                ("quantile", "year"), np.nanquantile(course.landed, FAN_QUANTILES, axis=0), "catch", mass
            ),
            "single_stock": described(("future", "year", "species"), stock[few], "stock as the year starts"),
            "single_catch": described(("future", "year"), course.landed[few], "catch", mass),
        },
        {"quantile": list(FAN_QUANTILES)},
    )
