"""Finds an analysis by its name, and checks its options.

The analysis `a-b` is the function `a_b(comparison, *, options…) -> xarray.Dataset`. Each option's
annotation says what it may be.
"""

from __future__ import annotations

import importlib
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Annotated, get_type_hints

import xarray as xr
from pydantic import AfterValidator, ConfigDict, Field, TypeAdapter, ValidationError, ValidationInfo

from bayes_mice._util.errors import InputError, collecting, refuse, unknown
from bayes_mice.study.study import Study

DEFAULTS = ("differences", "regret", "binding", "failure", "shares")
"""Part of every run: they take seconds, and optimise nothing."""


ANALYSES = {
    "differences": "comparing",
    "regret": "comparing",
    "binding": "comparing",
    "failure": "failure",
    "shares": "variance",
    "shares-over-time": "variance",
    "easing": "easing",
    "frontier": "frontier",
    "sensitivity": "sensitivity",
    "horizon": "sensitivity",
    "sobol": "variance",
    "information": "information",
    "point-fit": "information",
    "reference-points": "reference_points",
    "resource-requirement": "papers",
    "loss-temperature": "papers",
    "radar": "papers",
    "fleet-accounts": "papers",
    "golden-rule": "papers",
    "discount-gains": "papers",
    "catch-per-effort": "papers",
    "explained-variance": "papers",
}
"""The module of each analysis that `analyze` and `[run.analyses]` know."""


def _known(what: str) -> AfterValidator:
    def check(name: str, info: ValidationInfo) -> str:
        valid = (info.context or {})[what]
        if name not in valid:
            raise ValueError(unknown(what, name, valid))
        return name

    return AfterValidator(check)


StrategyName = Annotated[str, _known("strategy")]
GoalName = Annotated[str, _known("goal")]
Probability = Annotated[float, Field(gt=0, le=1)]
InnerShare = Annotated[float, Field(gt=0, lt=1)]
Count = Annotated[int, Field(ge=1)]
SOME = Field(min_length=1)
_Parameters = Annotated[list[Annotated[str, _known("parameter")]], SOME]
Groups = _Parameters | Annotated[dict[str, _Parameters], SOME]
"""Parameters, each a group of all its entries; or several parameters under each of some names."""


def find_analysis(name: str) -> Callable[..., xr.Dataset]:
    """The function of that name."""
    return vars(importlib.import_module(f".{ANALYSES[name]}", __package__))[name.replace("-", "_")]


def checked_options(
    name: str, options: Mapping[str, object], study: Study, strategies: Collection[str], place: str
) -> dict[str, object]:
    """The options as the analysis takes them, or a refusal that lists every problem."""
    if not isinstance(name, str) or name not in ANALYSES:
        raise InputError(f"{place}: {unknown('analysis', str(name), ANALYSES)}")
    parameters = [key for key, entry in study.parameters.items() if not entry.latent]
    known = {"strategy": list(strategies), "goal": study.goals, "parameter": parameters}
    hints = get_type_hints(find_analysis(name), include_extras=True)
    types = {option: hint for option, hint in hints.items() if option not in ("comparison", "return")}
    checked, problems = {}, []
    for option, value in options.items():
        if option not in types:
            problems.append(f"{place}.{name}: {unknown('option', option, types)}")
            continue
        adapter = TypeAdapter(types[option], config=ConfigDict(allow_inf_nan=False))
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
