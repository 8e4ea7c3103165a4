"""Refuses a strategy that names a control, species, date or strategy that the study does not have."""

import numpy as np

from bayes_mice.errors import InputError, unknown

from .controls import named_rows
from .labels import aligned, position
from .quotas import read_discards, read_quotas, read_stops
from .strategy_schema import (
    BY_SPECIES,
    CatchSpec,
    FixedSpec,
    FmsySpec,
    HockeyStickSpec,
    OptimizedSpec,
    ProcedureTerms,
    QuotaTerms,
    TableSpec,
    TransitionSpec,
)
from .study import Study


def _controls_named(spec: object) -> list[str]:
    if isinstance(spec, FixedSpec):
        return [*(spec.multiples if isinstance(spec.multiples, dict) else ()), *spec.levels]
    if isinstance(spec, TableSpec):
        return [*spec.levels, *spec.multiples, *spec.gains, *spec.trigger]
    return list(spec.controls or ()) if isinstance(spec, OptimizedSpec) else []


def _check_table(study: Study, spec: TableSpec, place: str) -> None:
    axes = {"scenario": study.scenarios, "signal": study.signals}
    for name, by_date in (spec.levels | spec.multiples).items():
        for level in by_date.values():
            aligned(level, ("scenario",), axes, f"{place}.{name}")
    for by_signal in (*spec.gains.values(), spec.newest):
        aligned(by_signal, ("signal",), axes, place)


def _check_search(study: Study, spec: OptimizedSpec, place: str) -> None:
    if spec.kind == "max-npv" and "profit" not in study.accounts.available:
        raise InputError(
            f"{place}: max-npv needs a price for every species landed, and an oil price for any fuel"
        )
    if spec.stock_ceiling is not None:
        aligned(spec.stock_ceiling, ("species",), study.coordinates, f"{place}.stock_ceiling")
    if any(date > study.time[-1] for date in spec.dates or ()):
        raise InputError(f"{place}.dates: the projection ends in {study.time[-1]:g}")


def _check_procedure(study: Study, spec: ProcedureTerms, place: str) -> None:
    by_species = {
        key: aligned(stated, ("species",), study.coordinates, f"{place}.{key}")
        for key in BY_SPECIES
        if (stated := getattr(spec, key, None)) is not None
    }
    if (by_species.get("at_least", np.zeros(1)) > by_species.get("at_most", np.inf)).any():
        raise InputError(f"{place}: at_least is above at_most")


def _is_plan_of_levels(spec: object) -> bool:
    if isinstance(spec, TableSpec):
        return not spec.gains and not spec.trigger
    searched = isinstance(spec, OptimizedSpec) and spec.rule in ("open-loop", "tree", "uniform")
    return searched or isinstance(spec, FixedSpec)


def check_strategy(study: Study, spec: object, place: str) -> None:
    """Raise the first fault of a strategy's section. Any other object passes."""
    for name in _controls_named(spec):
        named_rows(name, study.controls, study.fleets, place)
    if isinstance(spec, HockeyStickSpec | FmsySpec | ProcedureTerms):
        for species in spec.species:
            position(species, study.species, "species", f"{place}.species")
    if isinstance(spec, QuotaTerms):
        read_stops(spec, study, place)
        read_discards(spec, study, place)
        read_quotas(spec.interim, study, f"{place}.interim")
    if isinstance(spec, ProcedureTerms):
        _check_procedure(study, spec, place)
    if isinstance(spec, CatchSpec):
        read_quotas(spec.levels, study, f"{place}.levels")
    if isinstance(spec, TableSpec):
        _check_table(study, spec, place)
    if isinstance(spec, OptimizedSpec):
        _check_search(study, spec, place)
    if isinstance(spec, TransitionSpec):
        targets = [name for name, other in study.strategies.items() if _is_plan_of_levels(other)]
        if spec.toward not in targets:
            raise InputError(f"{place}.toward: {unknown('plan of levels', spec.toward, targets)}")
