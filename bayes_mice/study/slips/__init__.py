"""Warnings on settings that are valid, but that can have no effect or that nobody could mean."""

from bayes_mice.findings import Finding

from ..study import Study
from .drivers import driver_slips
from .fishery import fishery_slips
from .goals import goal_slips
from .model import model_slips
from .money import money_slips
from .strategies import blank_levels, refuse_rates_as_tonnes, strategy_slips

__all__ = ["blank_levels", "refuse_rates_as_tonnes", "strategy_slips", "study_slips"]


def study_slips(study: Study) -> list[Finding]:
    """Those of every key that the study file states."""
    checks = (model_slips, fishery_slips, money_slips, driver_slips, goal_slips)
    found = [one for check in checks for one in check(study)]
    for name in study.spec.strategies:
        found += strategy_slips(study, study.strategies[name], f"strategies.{name}")
        if table := study.tables.get(f"strategies.{name}"):
            found += blank_levels(table, f"strategies.{name}")
    return found
