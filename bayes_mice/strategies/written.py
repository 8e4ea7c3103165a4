"""Strategies as sections of the study file. An optimum is written down first, and then built from that."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import tomli_w

from bayes_mice.errors import InputError
from bayes_mice.futures.futures import Futures
from bayes_mice.projection.strategy import Strategy
from bayes_mice.study import strategy_schema as schema
from bayes_mice.study.parsing import validate_strategy

from .fixed import baseline_schedule, hockey_stick, paced, table_rule
from .procedures.building import build_procedure
from .quota_plans import quota_rule

SectionKeys: TypeAlias = dict[str, Any]
"""The keys of a `[strategies.NAME]` section, as plain data."""


def written_strategy(futures: Futures, spec: schema.WrittenPlan) -> Strategy:
    """The strategy that a section states."""
    if isinstance(spec, schema.ProcedureSpec):
        return build_procedure(futures, spec)
    if isinstance(spec, schema.CatchSpec | schema.FmsySpec):
        return quota_rule(futures, spec)
    if isinstance(spec, schema.FixedSpec):
        return paced(futures, baseline_schedule(futures, spec), spec)
    if isinstance(spec, schema.HockeyStickSpec):
        return paced(futures, hockey_stick(futures, spec), spec)
    if spec.file is not None:
        raise InputError("a strategy's `file` is read with the study: here, pass the table as a DataFrame")
    return paced(futures, table_rule(futures, spec), spec)


def section_strategy(futures: Futures, section: SectionKeys) -> Strategy:
    """The same, from the section's keys."""
    return written_strategy(futures, validate_strategy(section))


def stated_keys(spec: schema.Paced, among: type[schema.Paced]) -> SectionKeys:
    """The keys of a section that it states, of those that a base of it has."""
    return spec.model_dump(include=set(among.model_fields), exclude_defaults=True)


def as_toml(name: str, section: Mapping[str, Any]) -> str:
    """A section as text to paste into a study file."""
    return tomli_w.dumps({"strategies": {name: section}}).strip()
