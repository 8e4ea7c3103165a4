"""The base of every section of the study file, and what a check can say of its keys.

A key can be well formed and yet have no effect, or a value that nobody could mean.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Annotated, NamedTuple, TypeAlias

from pydantic import BaseModel, ConfigDict, Field

from bayes_mice._util.findings import Finding, finding

from .fishery import Fishery
from .rates import per_step

Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(ge=0, le=1)]
Year = Annotated[float, Field(ge=1000, le=3000)]


Findings: TypeAlias = Iterator[Finding]
Description: TypeAlias = Iterator[tuple[str, str]]
"""Names, each with its text."""
IMPOSSIBLE = "impossible-value"
AS_A_SHARE = "write a share as 0.4, not as 40"
AS_A_PERCENTAGE = 'write a percentage with its sign, as in "3%/year"'
OTHER_UNIT = "check its unit"


def numbers_in(node: object) -> Iterator[float]:
    """Every number of a nested value. A rate with its period counts for one year."""
    if isinstance(node, Mapping | tuple):
        for inner in node.values() if isinstance(node, Mapping) else node:
            yield from numbers_in(inner)
    elif node is not None:
        yield per_step(node, 1) if isinstance(node, str) else float(node)  # type: ignore[arg-type]


def impossible(key: str, value: float, why: str) -> Finding:
    """A value that nobody could mean. It refuses a study at loading, and is a warning in a stored one."""
    return finding("impossible-value", f"{key}: {value:,.6g} cannot be meant: {why}.", key)


def absurd(key: str, value: float, why: str, least: float = 0.0) -> Finding:
    """A value far from the record, which may be meant; unless it is under `least`, and like a share."""
    if 0.05 <= value < min(least, 2.0):
        return impossible(key, value, why)
    return finding("implausible-value", f"{key}: {value:,.6g} is hard to believe: {why}.", key)


class Idle(Finding):
    """A key that can change nothing under any command. Loading refuses it, but a stored study opens."""


def unused(key: str, why: str) -> Finding:
    """The warning on a key that changes nothing in a run, but may under another command or horizon."""
    return finding("no-effect", f"{key} has no effect: {why}.", key)


def idle(key: str, why: str) -> Finding:
    return Idle(**vars(unused(key, why)))


class NamedSection(NamedTuple):
    """A section under its dotted name. label: the last part of that, where the user chose it."""

    name: str
    section: BaseModel
    label: str = ""

    def stated(self, *keys: str) -> list[str]:
        """Those of some keys, or of all, that are not at their defaults."""
        changed = self.section.model_dump(exclude_defaults=True)
        return [key for key in keys or changed if key in changed]

    def idle(self, condition: object, why: str, *keys: str) -> Findings:
        """Refuse those keys, or any, that are stated although `condition` holds."""
        return (Idle(**vars(one)) for one in self.unused(condition, why, *keys))

    def unused(self, condition: object, why: str, *keys: str) -> Findings:
        """Warn of the same."""
        if condition and (stated := self.stated(*keys)):
            yield unused(", ".join(f"{self.name}.{key}" for key in stated), why)

    def _strays(self, lowest: float, highest: float, keys: tuple[str, ...]) -> Iterator[tuple[str, float]]:
        """Each key with a number outside a range. A 0 is taken to be meant."""
        for key in self.stated(*keys):
            values = numbers_in(getattr(self.section, key))
            if wrong := [value for value in values if value and (value < lowest or value > highest)]:
                yield f"{self.name}.{key}", wrong[0]

    def outside(self, lowest: float, highest: float, why: str, *keys: str) -> Findings:
        """Refuse each key with a number outside the range that it can have."""
        return (impossible(key, value, why) for key, value in self._strays(lowest, highest, keys))

    def unusual(self, lowest: float, highest: float, why: str, *keys: str) -> Findings:
        """Warn of each key with a number outside the range that the record suggests."""
        return (absurd(key, value, why, lowest) for key, value in self._strays(lowest, highest, keys))


def as_keys(keys: Mapping[str, object]) -> str:
    """Some keys on one line."""
    return ", ".join(
        f"{key} = {{ {as_keys(value)} }}" if isinstance(value, Mapping) else f"{key} = {value}"
        for key, value in keys.items()
    )


class Section(BaseModel):
    """Immutable, with no unknown key and no NaN. A section builds, checks and describes its own part."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def check(self, place: NamedSection, fishery: Fishery) -> Findings:
        """What is amiss in it. A fault that leaves it no meaning is raised as an `InputError`."""
        yield from ()

    def describe(self, label: str, fishery: Fishery) -> Description:
        """What was understood of it: by default, its stated keys."""
        keys = self.model_dump(exclude_defaults=True)
        yield label, ": ".join(filter(None, (keys.pop("kind", ""), as_keys(keys))))
