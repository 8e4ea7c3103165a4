"""Settings that are well formed, but that can have no effect or that nobody could mean."""

from bayes_mice.errors import refuse
from bayes_mice.findings import Finding

from ..study import Study
from .drivers import driver_slips
from .fishery import fishery_slips
from .goals import goal_slips
from .model import model_slips
from .money import money_slips
from .place import IMPOSSIBLE, Idle
from .strategies import blank_levels, strategy_slips

__all__ = ["IMPOSSIBLE", "Idle", "blank_levels", "checked_slips", "study_slips"]


def checked_slips(study: Study, spec: object, name: str, typed: bool = False) -> list[Finding]:
    """Those of a strategy that is not one of the study's. An impossible value is refused.

    typed: the user wrote it, and no analysis derived it, so an idle key is refused too.
    """
    found = list(strategy_slips(study, spec, name))
    refuse(one.text for one in found if one.code == IMPOSSIBLE or (typed and isinstance(one, Idle)))
    return found


def study_slips(study: Study) -> list[Finding]:
    """Those of every key that the study file states."""
    checks = (model_slips, fishery_slips, money_slips, driver_slips, goal_slips)
    found = [one for check in checks for one in check(study)]
    for name in study.spec.strategies:
        found += strategy_slips(study, study.strategies[name], f"strategies.{name}")
        if table := study.tables.get(f"strategies.{name}"):
            found += blank_levels(table, f"strategies.{name}")
    return found
