"""From TOML text to a validated study file, with every fault named by its key."""

import tomllib
import typing
import unicodedata
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel, TypeAdapter, ValidationError

from bayes_mice._util.errors import InputError, refuse, unknown
from bayes_mice.tables.sources import decode

from .fishery import Fishery
from .schema import FORMAT, StudySpec
from .strategies import KINDS, StrategyBase, StrategySpec, kinds_of

MAX_STUDY_BYTES = 5_000_000
Settings = Mapping[str, Any]
KeyPath = tuple[str | int, ...]
# Built at its first use.
_STRATEGY: TypeAdapter[StrategySpec] = TypeAdapter(StrategySpec, config={"defer_build": True})


def read_settings(path: Path) -> dict[str, Any]:
    """The keys of a study file. Reading runs no code and fetches nothing."""
    try:
        if path.stat().st_size > MAX_STUDY_BYTES:
            raise InputError(f"{path.name}: a study file may hold at most {MAX_STUDY_BYTES:,} bytes")
        text = decode(path.read_bytes(), path.name)
        return tomllib.loads(unicodedata.normalize("NFC", text).replace("\xa0", " "))
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        mend = 'text goes in straight "quotes", and numbers take a decimal point'
        raise InputError(f"{path.name}: not valid TOML: {error}; {mend}") from None


def merged(base: Settings, changes: Settings) -> dict[str, Any]:
    """`base` with `changes` laid over it, table by table. None removes a key; a prior is replaced whole."""
    result = dict(base)
    for key, change in changes.items():
        if change is None:
            result.pop(key, None)
        elif isinstance(change, Mapping):
            below = result.get(key)
            joins = isinstance(below, Mapping) and "dist" not in change and "dist" not in below
            result[key] = merged(result[key] if joins else {}, change)
        else:
            result[key] = change
    return result


def _sections(annotation: object) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _sections(argument)


def _valid_keys(root: object, place: KeyPath) -> list[str]:
    sections = list(_sections(root))
    for key in place:
        fields = [section.model_fields[key] for section in sections if key in section.model_fields]
        inner = [found for field in fields for found in _sections(field.annotation)]
        tagged = [section for section in sections if key in kinds_of(section)]
        sections = inner or tagged or sections
    return list(dict.fromkeys(name for section in sections for name in section.model_fields))


def _problems(error: ValidationError, root: object, settings: Settings, source: str) -> dict[KeyPath, str]:
    """Each fault, by the keys that lead to it."""
    found: dict[KeyPath, str] = {}
    for fault in error.errors():
        # Pydantic adds the members of unions to the place; keep the keys that the user wrote.
        keys = []
        node: object = settings
        for key in fault["loc"]:
            if isinstance(node, Mapping) and key in node:
                keys.append(key)
                node = node[key]
        message = fault["msg"].removeprefix("Value error, ")
        if fault["type"] == "extra_forbidden":
            message = unknown("key", str(fault["loc"][-1]), _valid_keys(root, fault["loc"][:-1]))
        elif fault["type"] == "missing":
            message = f"the key '{fault['loc'][-1]}' is required"
        elif fault["type"] == "union_tag_invalid":
            message = unknown("strategy", str(fault["ctx"]["tag"]), KINDS) + ". Any name may state its `kind`"
        elif fault["type"] == "literal_error":
            valid = fault["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
            message = unknown("value", str(fault["input"]), valid)
        elif not isinstance(fault["input"], Mapping) and fault["type"] != "value_error":
            message += f", not {fault['input']!r}"
        place = ".".join(map(str, keys))
        found.setdefault(tuple(keys), f"{source}: {place}: {message}" if place else f"{source}: {message}")
    return found


def with_kinds(strategies: Any) -> Any:
    """A strategy that states no `kind` is of the kind that its name says."""
    if isinstance(strategies, list) and all(isinstance(name, str) for name in strategies):
        strategies = {name: {} for name in strategies}
    if not isinstance(strategies, Mapping):
        return strategies
    return {
        name: {"kind": name, **entry} if isinstance(entry, Mapping) else entry
        for name, entry in strategies.items()
    }


def _without(settings: Settings, places: Collection[KeyPath]) -> dict[str, Any]:
    below: dict[str | int, list[KeyPath]] = {}
    for first, *rest in places:
        below.setdefault(first, []).append(tuple(rest))
    return {
        key: _without(value, below[key]) if key in below else value
        for key, value in settings.items()
        if () not in below.get(key, ())
    }


def sound_keys(settings: Settings, source: str) -> tuple[dict[str, Any], list[str]]:
    """The settings without their faulty keys, and the faults of those. `source` names the file in them."""
    stated = settings.get("format", FORMAT)
    if isinstance(stated, int) and stated > FORMAT:
        raise InputError(
            f"{source} has format {stated}, and this version reads up to {FORMAT}: upgrade bayes-mice"
        )
    sound = {**settings, "strategies": with_kinds(settings.get("strategies", {}))}
    problems: list[str] = []
    # A table that loses a key which it needs goes too, in the next round; that is no further fault.
    while True:
        try:
            StudySpec.model_validate(sound)
        except ValidationError as error:
            faults = _problems(error, StudySpec, sound, source)
        else:
            return sound, problems
        problems = problems or list(faults.values())
        if () in faults:
            raise InputError(*problems)
        sound = _without(sound, faults)


def validate(settings: Settings, source: str) -> StudySpec:
    """The validated study file. `source` names it in errors."""
    sound, problems = sound_keys(settings, source)
    refuse(problems)
    return StudySpec.model_validate(sound)


def validate_strategy(settings: Settings, source: str = "strategy") -> Any:
    """One validated strategy, from the keys of its section."""
    try:
        return _STRATEGY.validate_python(settings)
    except ValidationError as error:
        raise InputError(*_problems(error, StrategySpec, settings, source).values()) from None


def regulation(fishery: Fishery, section: object) -> list[str]:
    """The articles of a strategy's section or of its keys; none if it is no procedure."""
    spec = validate_strategy(dict(section)) if isinstance(section, Mapping) else section
    return spec.articles(fishery) if isinstance(spec, StrategyBase) else []
