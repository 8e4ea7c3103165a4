"""One stock of a batch, as plain data."""

from dataclasses import asdict
from typing import TypedDict

from bayes_mice.calibration.fit import Fit
from bayes_mice.calibration.problem import build_problem
from bayes_mice.calibration.status import (
    SpeciesStatus,
    by_species,
    fitted_paths,
    has_reference_points,
    last_year,
    quantiles,
)
from bayes_mice.diagnostics.priors import prior_check
from bayes_mice.findings import findings_in, fit_warnings
from bayes_mice.wording import year

from .groups import Evidence, evidence_of

REPORTED = ("MSY", "Bmsy", "Fmsy", "r", "K")


class StockAssessment(TypedDict):
    """estimates: quantiles, by names such as `MSY_q50`. status: None where the dynamics define none."""

    converged: bool
    first_year: int
    last_year: int
    estimates: dict[str, float]
    status: SpeciesStatus | None
    evidence: Evidence | None
    findings: list[dict[str, str]]


def assessment_of(fit: Fit) -> StockAssessment:
    """Of the fit of one species."""
    study, status = fit.study, None
    if has_reference_points(fit):
        status = by_species(study, *last_year(study, fitted_paths(fit)))[study.species[0]]
    on_priors = findings_in(prior_check(fit, build_problem(study)).attrs)
    # Goals play no part in a batch.
    found = fit_warnings((*fit.findings, *on_priors))
    return StockAssessment(
        converged=bool(fit.converged),
        first_year=year(study.past.time[0]),
        last_year=year(study.past.time[-1]),
        estimates={
            key: value
            for name in REPORTED
            if name in fit.posterior
            for key, value in quantiles(fit.draws(name), f"{name}_").items()
        },
        status=status,
        evidence=evidence_of(fit),
        findings=[asdict(one) for one in found],
    )
