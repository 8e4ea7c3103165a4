"""Slips in a strategy's section."""

from collections.abc import Iterator, Mapping

import numpy as np

from bayes_mice.findings import finding
from bayes_mice.model.controls import Control, HarvestRate
from bayes_mice.tables.table import Table
from bayes_mice.wording import listed, number

from .. import strategy_schema as schema
from ..controls import named_rows
from ..labels import aligned, position
from ..quotas import controlled_pairs, read_quotas, ruled_species
from ..study import Study
from .place import (
    AS_A_PERCENTAGE,
    AS_A_SHARE,
    OTHER_UNIT,
    NamedSection,
    Slips,
    absurd,
    idle,
    impossible,
    largest_catch,
    numbers_in,
    unused,
)

_TERMS = tuple(schema.QuotaTerms.model_fields.keys() - schema.Paced.model_fields.keys())
_PROCEDURE_TERMS = tuple(schema.ProcedureTerms.model_fields.keys() - schema.QuotaTerms.model_fields.keys())


def _stated_levels(study: Study, spec: object, place: str) -> Iterator[tuple[str, Control, float]]:
    """Each key of `levels`, with its control and its largest number."""
    for name, levels in spec.levels.items() if isinstance(spec, schema.FixedSpec | schema.TableSpec) else ():
        for row in named_rows(name, study.controls, study.fleets, place):
            yield f"{place}.levels.{name}", study.controls[row], max(numbers_in(levels), default=0.0)


def blank_levels(efforts: Table, place: str) -> Slips:
    """The cells of a plan's table that hold no number."""
    for one in efforts.findings:
        if one.code == "empty-cells":
            text = f"{place}: {one.text}. The level before holds there: write 0 to close a fleet."
            yield finding("missing-values", text, place)


def _levels(study: Study, spec: schema.FixedSpec | schema.TableSpec, place: NamedSection) -> Slips:
    yield from place.unusual(0, 19, f"it is a multiple of the status quo; {AS_A_SHARE}", "multiples")
    for key, control, level in _stated_levels(study, spec, place.name):
        if isinstance(control, HarvestRate) and level > control.largest:
            why = f"a harvest rate is a share of the stock up to {control.largest}. To limit the catch, write"
            yield (impossible if level > 1 else absurd)(
                key, level, f'{why} kind = "catch" and levels = {level:g}'
            )
        elif not isinstance(control, HarvestRate) and level and not 1 / 200 < level / control.typical < 30:
            why = (
                f"the usual {control.kind} is {number(control.typical)} a step; for a share, use `multiples`"
            )
            yield absurd(key, level, why, control.typical)
    for name in spec.multiples if isinstance(spec.multiples, Mapping) else ():
        rows = named_rows(name, study.controls, study.fleets, place.name)
        if name in spec.levels:
            yield idle(f"{place.name}.multiples.{name}", "`levels` sets the same control")
        elif all(study.controls[row].level == 0 for row in rows):
            yield idle(f"{place.name}.multiples.{name}", "its status quo is 0; give `levels`")
    unmoved = spec.kind == "status-quo" and not place.stated("multiples", "levels")
    yield from place.idle(unmoved, "the status quo never changes", "max_change", "max_rise")


def _dates(study: Study, key: str, dates: list[float]) -> Slips:
    """Dates past the end, and those that a later one replaces before the start."""
    first, last = study.time[0], study.time[-1]
    idle_dates = [date for date in dates if date > last + 1e-3] + sorted(
        d for d in dates if d <= first + 1e-3
    )[:-1]
    if idle_dates:
        shown = listed(f"{date:g}" for date in sorted(idle_dates))
        yield unused(f"{key} for {shown}", f"the projection runs from {first:g} to {last:g}")


def _table(study: Study, spec: schema.TableSpec, place: NamedSection) -> Slips:
    nodes = study.scenario_nodes(study.time.size)[-1]
    for name, by_date in (spec.levels | spec.multiples).items():
        yield from _dates(study, f"{place.name}.{name}", list(by_date))
        by_scenario = (
            aligned(level, ("scenario",), {"scenario": study.scenarios}, "") for level in by_date.values()
        )
        if any(not np.array_equal(levels, levels[nodes], equal_nan=True) for levels in by_scenario):
            yield unused(f"{place.name}.{name} by scenario", "a manager can never tell those scenarios apart")
    yield from place.outside(0, 13, f"it is a share of the recent stock; {AS_A_SHARE}", "limit", "trigger")


def _quotas(study: Study, spec: schema.QuotaTerms, place: NamedSection) -> Slips:
    for key in place.stated("levels", "interim"):
        for quota in read_quotas(getattr(spec, key), study, place.name):
            most, largest = largest_catch(study, quota.cells), max(quota.by_date.values())
            if largest > 20 * most or 0 < largest < most / 500:
                why = f"the largest yearly {quota.label(study)} was {number(most)}; {OTHER_UNIT}"
                yield absurd(f"{place.name}.{key}", largest, why, most)
            dates = [date for date in quota.by_date if np.isfinite(date)]
            yield from _dates(study, f"{place.name}.{key}", dates)
            if key == "interim" and max(dates, default=0) > study.time[0] + 1e-3:
                yield idle(
                    f"{place.name}.interim after {study.time[0]:g}", "it is the catch of the first year"
                )
    by_species = (
        isinstance(spec, schema.FmsySpec)
        or schema.is_procedure(spec)
        or any(
            quota.species is not None
            for quota in read_quotas(getattr(spec, "levels", None), study, place.name)
        )
    )
    mixed = by_species and ((study.past.fished & controlled_pairs(study)).sum(axis=0) > 1).any()
    yield from place.idle(not mixed, "no fleet's effort meets limits on several species", "stop")
    if study.record and study.record.data.discards.sum() > 0 and place.stated("discards"):
        why = "the catch table has the discards, and so the limit includes them already"
        yield impossible(f"{place.name}.discards", max(numbers_in(spec.discards)), why)
    yield from place.outside(0.3, 3, "it is the catch over its limit, such as 1.1", "overshoot")
    yield from place.outside(0, 1.5, f"it is a log sd; {AS_A_SHARE}", "implementation_sd")


def _search(study: Study, spec: schema.OptimizedSpec, place: NamedSection) -> Slips:
    by_quota, one_number = spec.rule == "constant-catch", spec.rule in schema.ONE_NUMBER_RULES
    procedure = schema.is_procedure(spec)
    yield from place.idle(
        not (by_quota or procedure), 'it goes with rule = "constant-catch", or a procedure', *sorted(_TERMS)
    )
    yield from place.idle(
        not procedure,
        f"it goes with the rule {listed(schema.PROCEDURE_RULES, joint='or')}",
        *sorted(_PROCEDURE_TERMS),
    )
    yield from place.idle(
        not spec.rule.startswith("index-"), "it goes with a rule on an index", "window_years"
    )
    why = "one procedure is tuned for all years" if procedure else f"the rule {spec.rule} finds one number"
    yield from place.idle(one_number or procedure, why, "block_years", "dates", "distinct")
    yield from place.idle(by_quota or procedure, "the limit binds every fleet", "controls")
    yield from place.idle(
        spec.dates is not None and not (one_number or procedure), "`dates` takes its place", "block_years"
    )
    yield from place.unused(spec.kind != "max-npv", "only max-npv discounts", "discount_rate")
    yield from place.unused(
        spec.robustness_floor == 0, "every plan has a robustness of 0", "robustness_floor"
    )
    yield from place.outside(-0.5, 0.5, AS_A_PERCENTAGE, "discount_rate")
    yield from place.unusual(0.99 / study.steps_per_year, np.inf, "it is under one step", "block_years")
    yield from place.unusual(
        largest_catch(study) / 500, np.inf, f"it is a biomass; {OTHER_UNIT}", "stock_ceiling"
    )
    yield from _dates(study, f"{place.name}.dates", list(spec.dates or ()))
    if spec.controls == ():
        yield idle(place.name, "`controls` is empty, so nothing is chosen")
    if spec.rule == "tree" and not study.scenario_nodes(study.time.size).any():
        yield unused(
            f"{place.name}.rule", "the study has no scenarios that separate, so the tree has one branch"
        )


def _procedure(study: Study, spec: schema.ProcedureTerms, place: NamedSection) -> Slips:
    ruled = [study.species[at] for at in ruled_species(study, spec.species)]
    for key in place.stated(*schema.BY_SPECIES):
        named = ~np.isnan(aligned(stated := getattr(spec, key), ("species",), study.coordinates, place.name))
        if isinstance(stated, Mapping) and (
            unruled := [s for s in np.array(study.species)[named] if s not in ruled]
        ):
            yield idle(f"{place.name}.{key} for {listed(unruled)}", "the procedure sets nothing there")
    levels = ("first", "at_least", "at_most")
    if spec.sets == "effort":
        yield from place.idle(True, "the procedure sets an effort", "stop", "interim", "discards")
        yield from place.outside(0, 19, "it is a multiple of the status quo", *levels)
    else:
        yield from place.unusual(0, 20 * largest_catch(study), f"it is a catch a year; {OTHER_UNIT}", *levels)
    yield from place.outside(0, 19, AS_A_SHARE, "target", "slope_gain", "target_gain")
    yield from place.idle(not getattr(spec, "target_gain", 1), "`target_gain` is 0", "target")
    years = study.time.size / study.steps_per_year
    yield from place.unusual(
        0, max(years - 1, 1), "no second decision would come before the end", "every_years"
    )


def strategy_slips(study: Study, spec: object, name: str) -> Slips:
    """The slips of a section that `check_strategy` has passed. Any other object has none."""
    if not isinstance(spec, schema.Paced | schema.TransitionSpec):
        return
    place = NamedSection(name, spec)
    yield from place.outside(0, 4, AS_A_PERCENTAGE, "max_change", "max_rise")
    if spec.max_change and not max(numbers_in(spec.max_change)) and not place.stated("max_rise"):
        yield absurd(f"{name}.max_change", 0, "nothing could ever change")
    if isinstance(spec, schema.FixedSpec | schema.TableSpec):
        yield from _levels(study, spec, place)
    if isinstance(spec, schema.TableSpec):
        yield from _table(study, spec, place)
    if isinstance(spec, schema.HockeyStickSpec | schema.FmsySpec | schema.ProcedureTerms):
        yield from place.outside(
            0, 9, AS_A_SHARE, "limit", "trigger", "multiple", "closed_below", "no_rise_below"
        )
        for species in spec.species:
            if not controlled_pairs(study)[position(species, study.species, "species", name)].any():
                yield idle(f"{name}.species '{species}'", "no legal fleet catches it")
    if isinstance(spec, schema.OptimizedSpec):
        yield from _search(study, spec, place)
    if schema.is_procedure(spec):
        yield from _procedure(study, spec, place)  # type: ignore[arg-type]
    if schema.sets_limits(spec):
        yield from _quotas(study, spec, place)  # type: ignore[arg-type]
