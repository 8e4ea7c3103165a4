"""Every analysis by name. Its module is imported only when it is asked for."""

from __future__ import annotations

import importlib
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from bayes_mice.errors import InputError, unknown

from . import papers
from .options import checked_options

if TYPE_CHECKING:
    from bayes_mice.study.study import Study

_TABLE = {
    "differences": "bayes_mice.analysis.differences:differences",
    "regret": "bayes_mice.analysis.regret:regret",
    "binding": "bayes_mice.analysis.binding:binding",
    "failure": "bayes_mice.analysis.failure:failure",
    "shares": "bayes_mice.analysis.shares:shares",
    "easing": "bayes_mice.analysis.easing:easing",
    "frontier": "bayes_mice.analysis.frontier:frontier",
    "sensitivity": "bayes_mice.analysis.sensitivity:sensitivity",
    "horizon": "bayes_mice.analysis.horizon:horizon",
    "sobol": "bayes_mice.analysis.sobol:sobol",
    "information": "bayes_mice.analysis.information:information",
    "point-fit": "bayes_mice.analysis.point_fit:point_fit",
    "reference-points": "bayes_mice.analysis.reference_points:reference_points",
    **papers.ANALYSES,
}
DEFAULTS = ("differences", "regret", "binding", "failure", "shares")
"""Part of every run: they take seconds, and optimise nothing."""


def analysis_names() -> list[str]:
    """The names that `analyze` and `[run.analyses]` know."""
    return list(_TABLE)


def find_analysis(name: str, place: str) -> Callable[..., Any]:
    """The function of that name."""
    if not isinstance(name, str) or name not in _TABLE:
        raise InputError(f"{place}: {unknown('analysis', str(name), _TABLE)}")
    module, _, function = _TABLE[name].partition(":")
    return getattr(importlib.import_module(module), function)


def check_analyses(study: Study, extra: Sequence[str] = ()) -> None:
    """Refuse an unknown analysis, option or value in `[run.analyses]` or `extra`, before any work is done."""
    problems: list[str] = []
    for name in dict.fromkeys([*study.spec.run.analyses, *extra]):
        options = study.spec.run.analyses.get(name)
        # Every option has a default, so a known name with none needs no import.
        if name in _TABLE and not options:
            continue
        try:
            analysis = find_analysis(name, "run.analyses")
            checked_options(analysis, options or {}, study, study.strategies, f"run.analyses.{name}")
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*problems)
