"""The options of an analysis are its keyword arguments, checked against their annotations."""

from __future__ import annotations

import inspect
import typing
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import AfterValidator, ConfigDict, Field, TypeAdapter, ValidationError, ValidationInfo

from bayes_mice.errors import InputError, unknown

if TYPE_CHECKING:
    from bayes_mice.study.study import Study


def _known(what: str) -> AfterValidator:
    def check(name: str, info: ValidationInfo) -> str:
        valid = (info.context or {})[what]
        if name not in valid:
            raise ValueError(unknown(what, name, valid))
        return name

    return AfterValidator(check)


StrategyName = Annotated[str, _known("strategy")]
GoalName = Annotated[str, _known("goal")]
ParameterName = Annotated[str, _known("parameter")]
Probability = Annotated[float, Field(gt=0, le=1)]
Spread = Annotated[float, Field(gt=0, lt=1)]
Count = Annotated[int, Field(ge=1)]
_Names = Annotated[list[ParameterName], Field(min_length=1)]
Groups = _Names | Annotated[dict[str, _Names], Field(min_length=1)]
"""Parameters, each a group of all its entries; or several parameters under each of some names."""

_CONFIG = ConfigDict(arbitrary_types_allowed=True, allow_inf_nan=False)


def named_groups(groups: Sequence[str] | Mapping[str, Sequence[str]]) -> dict[str, list[str]]:
    """The parameters of each group."""
    if isinstance(groups, Mapping):
        return {label: list(dict.fromkeys(names)) for label, names in groups.items()}
    return {name: [name] for name in groups}


def checked_options(
    analysis: Callable[..., Any],
    options: Mapping[str, Any],
    study: Study,
    strategies: Collection[str],
    place: str,
) -> dict[str, Any]:
    """The options as the analysis takes them, or a refusal that lists every problem."""
    _, *valid = inspect.signature(analysis).parameters
    hints = typing.get_type_hints(analysis, localns={"Comparison": object}, include_extras=True)
    names = {
        "strategy": strategies,
        "goal": study.goals,
        "parameter": [name for name, entry in study.parameters.items() if not entry.latent],
    }
    checked, problems = {}, []
    for name, value in options.items():
        if name not in valid:
            problems.append(f"{place}: {unknown('option', name, valid)}")
            continue
        try:
            adapter = TypeAdapter(hints.get(name, Any), config=_CONFIG)
            checked[name] = adapter.validate_python(value, context=names)
        except ValidationError as error:
            # Of a union's complaints, ours says most.
            fault = max(error.errors(), key=lambda fault: fault["type"] == "value_error")
            ours = fault["type"] == "value_error"
            cause = fault["msg"].removeprefix("Value error, ") if ours else f"{fault['msg']}, not {value!r}"
            problems.append(f"{place}.{name}: {cause}")
    if problems:
        raise InputError(*problems)
    return checked
