"""Strategies as sections of the study file. An optimum is written down first, and then built from that."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import tomli_w

from bayes_mice.projection.futures import Futures
from bayes_mice.study.parsing import validate_strategy
from bayes_mice.study.strategies import (
    AssessmentSpec,
    CatchSpec,
    ChangeLimited,
    FixedSpec,
    FmsySpec,
    HockeyStickSpec,
    IndexSpec,
    TableSpec,
    WrittenPlan,
)

from .building import procedure
from .fixed import baseline_rule, hockey_stick, table_rule
from .quota_plans import catch_rule, fmsy_rule
from .rules import Rule

SectionKeys: TypeAlias = dict[str, Any]
"""The keys of a `[strategies.NAME]` section, as plain data."""


_BUILDERS: dict[type, Callable[..., Rule]] = {
    FixedSpec: baseline_rule,
    TableSpec: table_rule,
    HockeyStickSpec: hockey_stick,
    CatchSpec: catch_rule,
    FmsySpec: fmsy_rule,
    AssessmentSpec: procedure,
    IndexSpec: procedure,
}


def written_strategy(futures: Futures, spec: WrittenPlan) -> Rule:
    """The rule that a section states."""
    return _BUILDERS[type(spec)](futures, spec)


def section_strategy(futures: Futures, section: SectionKeys) -> Rule:
    """The same, from the section's keys."""
    return written_strategy(futures, validate_strategy(section))


def stated_keys(spec: ChangeLimited, among: type[ChangeLimited]) -> SectionKeys:
    """The keys of a section that it states, of those that a base of it has."""
    return spec.model_dump(mode="json", include=set(among.model_fields), exclude_defaults=True)


def as_toml(name: str, section: Mapping[str, Any]) -> str:
    """A section as text to paste into a study file."""
    return tomli_w.dumps({"strategies": {name: section}}).strip()
