"""Finds dynamics and strategies by name: built in, or installed through an entry point."""

import inspect
from collections.abc import Callable
from importlib.metadata import EntryPoint, entry_points
from typing import Any, TypeVar

from bayes_mice import runtime
from bayes_mice.dynamics import BUILT_IN
from bayes_mice.errors import InputError, nearest, unknown
from bayes_mice.model.dynamics import Dynamics

from .schema import ModelSpec

Made = TypeVar("Made")


def _installed(group: str) -> dict[str, EntryPoint]:
    return {point.name: point for point in entry_points(group=f"bayes_mice.{group}")}


def _loaded(point: EntryPoint) -> Any:
    # Its module may make arrays as it is imported.
    with runtime.float64_from_the_start():
        return point.load()


@runtime.in_float64
def _construct(
    factory: Callable[..., Made], options: dict[str, Any], place: str, other_keys: tuple[str, ...] = ()
) -> Made:
    try:
        return factory(**options)
    except TypeError as error:
        accepted = inspect.signature(factory).parameters.values()
        named = [one.name for one in accepted if one.kind not in (one.VAR_KEYWORD, one.VAR_POSITIONAL)]
        valid = [*other_keys, *named]
        stray = [f"{place}: {unknown('key', key, valid)}" for key in options if key not in named]
        raise InputError(*(stray or [f"{place}: {error}"])) from None
    except ValueError as error:
        raise InputError(f"{place}: {error}") from None


def find_dynamics(model: ModelSpec) -> Dynamics:
    """The dynamics that `[model]` names, with its options."""
    installed = {} if model.dynamics in BUILT_IN else _installed("dynamics")
    if model.dynamics not in BUILT_IN and model.dynamics not in installed:
        raise InputError(
            f"model.dynamics: {unknown('dynamics', model.dynamics, [*BUILT_IN, *installed])}. For your own, "
            "pass the object as `dynamics=`, or install the package that registers it under the entry point "
            "group `bayes_mice.dynamics`"
        )
    factory = BUILT_IN.get(model.dynamics) or _loaded(installed[model.dynamics])
    return _construct(factory, dict(model.model_extra or {}), "model", tuple(ModelSpec.model_fields))


def find_strategy(name: str, options: dict[str, Any]) -> Any:
    """An installed strategy, with its options."""
    installed = _installed("strategies")
    if name not in installed:
        hint = f" (the nearest is '{nearest(name, installed)}')" if installed else ""
        raise InputError(
            f"the strategy '{name}' is not installed{hint}: pass the object as `strategies={{'{name}': …}}`, "
            "or install the package that registers it under the entry point group `bayes_mice.strategies`"
        )
    return _construct(_loaded(installed[name]), options, f"strategy {name}")
