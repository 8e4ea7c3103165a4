"""Finds a user's own code by name: registered in this process, or installed through an entry point."""

import inspect
from collections.abc import Callable
from importlib.metadata import EntryPoint, entry_points
from typing import Any, TypeVar

from bayes_mice._util import runtime
from bayes_mice._util.errors import InputError, nearest, unknown
from bayes_mice.model.behaviour import FollowsProfit
from bayes_mice.model.covariates import Dome, Linear

Made = TypeVar("Made")
_REGISTERED: dict[str, dict[str, type]] = {
    "effects": {Linear.kind: Linear, Dome.kind: Dome},
    "observations": {},
    "behaviours": {FollowsProfit.kind: FollowsProfit},
    "control_rules": {},
}


def installed_in(group: str) -> dict[str, EntryPoint]:
    return {point.name: point for point in entry_points(group=f"bayes_mice.{group}")}


def load_point(point: EntryPoint) -> Any:
    # Its module may make arrays as it is imported.
    with runtime.float64():
        return point.load()


@runtime.in_float64
def construct(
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


def find_strategy(name: str, options: dict[str, Any]) -> Any:
    """An installed strategy, with its options."""
    installed = installed_in("strategies")
    if name not in installed:
        hint = f" (the nearest is '{nearest(name, installed)}')" if installed else ""
        raise InputError(
            f"the strategy '{name}' is not installed{hint}: pass the object as `strategies={{'{name}': …}}`, "
            "or install the package that registers it under the entry point group `bayes_mice.strategies`"
        )
    return construct(load_point(installed[name]), options, f"strategy {name}")


def register(own: type[Made]) -> type[Made]:
    """Let a study file name a class by its `kind`. Returns the class, so that this can decorate it.

    own: a subclass of `Effect`, `ObservationModel`, `Behaviour` or `HarvestControlRule`.
    """
    group, kind = getattr(own, "group", None), vars(own).get("kind") if isinstance(own, type) else None
    if group not in _REGISTERED or not isinstance(kind, str):
        raise InputError(
            f"{own!r} cannot be registered: pass a subclass of Effect, ObservationModel, Behaviour or "
            "HarvestControlRule that has a `kind` of its own"
        )
    if _REGISTERED[group].get(kind, own).__module__.startswith("bayes_mice."):
        raise InputError(f"'{kind}' is built in: give your class another `kind`")
    _REGISTERED[group][kind] = own
    return own


def find_class(group: str, kind: str, place: str) -> Any:
    """The class that a study file names."""
    known = _REGISTERED[group]
    if kind in known:
        return known[kind]
    if kind not in (installed := installed_in(group)):
        raise InputError(
            f"{place}: {unknown('kind', kind, [*known, *installed])}. For your own, call `register` on the "
            f"class, or install the package that registers it under the entry point group "
            f"`bayes_mice.{group}`"
        )
    return load_point(installed[kind])
