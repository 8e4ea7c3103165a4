"""Every analysis by name. Its module is imported only when it is asked for."""

from __future__ import annotations

import importlib
import importlib.util
from collections.abc import Callable, Sequence
from typing import Any

from bayes_mice.errors import InputError, unknown
from bayes_mice.study.study import Study

from .options import checked_options

_OWN = {
    "differences": "bayes_mice.analysis.differences:differences",
    "regret": "bayes_mice.analysis.regret:regret",
    "binding": "bayes_mice.analysis.binding:binding",
    "failure": "bayes_mice.analysis.failure:failure",
    "shares": "bayes_mice.analysis.shares:shares",
    "point-fit": "bayes_mice.analysis.point_fit:point_fit",
    "reference-points": "bayes_mice.analysis.reference_points:reference_points",
}
DEFAULTS = ("differences", "regret", "binding", "failure", "shares")
"""Part of every run: they take seconds, and optimise nothing."""


def _table() -> dict[str, str]:
    papers = "bayes_mice.analysis.papers"
    found = importlib.util.find_spec(papers)
    return _OWN | (getattr(importlib.import_module(papers), "ANALYSES", {}) if found else {})


def analysis_names() -> list[str]:
    """The names that `analyze` and `[run.analyses]` know."""
    return list(_table())


def find_analysis(name: str, place: str) -> Callable[..., Any]:
    """The function of that name."""
    table = _table()
    if not isinstance(name, str) or name not in table:
        raise InputError(f"{place}: {unknown('analysis', str(name), table)}")
    module, _, function = table[name].partition(":")
    return getattr(importlib.import_module(module), function)


def check_analyses(study: Study, extra: Sequence[str] = ()) -> None:
    """Refuse an unknown analysis, option or value in `[run.analyses]` or `extra`, before any work is done."""
    problems: list[str] = []
    for name, options in (dict.fromkeys(extra, {}) | study.spec.run.analyses).items():  # noqa: RUF024
        try:
            analysis = find_analysis(name, "run.analyses")
            checked_options(analysis, options, study, study.strategies, f"run.analyses.{name}")
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*problems)
