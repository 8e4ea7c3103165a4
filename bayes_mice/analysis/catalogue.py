"""Finds an analysis by its name, and checks its options.

The analysis `a-b` is the function `a_b(comparison, *, options…) -> xarray.Dataset` in the file `a_b.py`.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence

from pydantic import ConfigDict, TypeAdapter, ValidationError

from bayes_mice.deferred import Deferred
from bayes_mice.errors import InputError, collecting, refuse, unknown
from bayes_mice.study.study import Study

from .options import FROM_PAPERS, OPTIONS

DEFAULTS = ("differences", "regret", "binding", "failure", "shares")
"""Part of every run: they take seconds, and optimise nothing."""


def analysis_names() -> list[str]:
    """The names that `analyze` and `[run.analyses]` know."""
    return list(OPTIONS)


def find_analysis(name: str) -> Callable:
    """The function of that name. Its module is imported only now."""
    package = f"{__package__}.papers" if name in FROM_PAPERS else __package__
    function = name.replace("-", "_")
    return getattr(Deferred(f"{package}.{function}"), function)


def checked_options(
    name: str, options: Mapping[str, object], study: Study, strategies: Collection[str], place: str
) -> dict[str, object]:
    """The options as the analysis takes them, or a refusal that lists every problem."""
    if not isinstance(name, str) or name not in OPTIONS:
        raise InputError(f"{place}: {unknown('analysis', str(name), OPTIONS)}")
    parameters = [key for key, entry in study.parameters.items() if not entry.latent]
    known = {"strategy": list(strategies), "goal": study.goals, "parameter": parameters}
    checked, problems = {}, []
    for option, value in options.items():
        if option not in OPTIONS[name]:
            problems.append(f"{place}.{name}: {unknown('option', option, OPTIONS[name])}")
            continue
        adapter = TypeAdapter(OPTIONS[name][option], config=ConfigDict(allow_inf_nan=False))
        try:
            checked[option] = adapter.validate_python(value, context=known)
        except ValidationError as error:
            # Of a union's complaints, ours says most.
            fault = max(error.errors(), key=lambda fault: fault["type"] == "value_error")
            ours = fault["type"] == "value_error"
            cause = fault["msg"].removeprefix("Value error, ") if ours else f"{fault['msg']}, not {value!r}"
            problems.append(f"{place}.{name}.{option}: {cause}")
    refuse(problems)
    return checked


def check_analyses(study: Study, extra: Sequence[str] = ()) -> None:
    """Refuse an unknown analysis, option or value in `[run.analyses]` or `extra`, before any work is done."""
    problems: list[str] = []
    stated = study.spec.run.analyses
    for name in dict.fromkeys([*stated, *extra]):
        with collecting(problems):
            checked_options(name, stated.get(name, {}), study, study.strategies, "run.analyses")
    refuse(problems)
