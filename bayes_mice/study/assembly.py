"""Builds a study from a validated study file and tidy tables. It reads no file."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayes_mice.errors import InputError, collecting, refuse
from bayes_mice.findings import Finding, finding
from bayes_mice.model.controls import Control
from bayes_mice.model.dynamics import Dynamics
from bayes_mice.model.past import bridged
from bayes_mice.model.process import season_basis
from bayes_mice.model.structure import build_model
from bayes_mice.model.thermal import LONGEST_LAG_MONTHS
from bayes_mice.model.variables import TIME_AXES
from bayes_mice.tables import RECORD_KINDS, Record, Table, build_record, to_step
from bayes_mice.tables.limits import MAX_FLEETS, MAX_SPECIES

from . import plausibility
from .accounts import population, read_economy
from .catch_history import unseen_collapses
from .controls import read_controls
from .conversion import study_units
from .defaults import default_goals, default_strategies, guards_of, processes_of
from .drivers import Driver, read_driver
from .explicit import Keys, laid_under
from .goals import Goal, read_goal
from .indicators import Snapshot
from .migration import migrated
from .parsing import validate_strategy, with_kinds
from .past import read_past
from .priors import depletion_priors, has_process_noise, resolve_all, with_resilience
from .rates import STEPS_PER_YEAR, per_step
from .registry import find_dynamics
from .schema import MAX_HORIZON_YEARS, OilSpec, StudySpec
from .setting import describe_setting
from .slips import study_slips
from .strategy_checks import check_strategy
from .strategy_schema import CustomSpec, TableSpec, table_levels
from .study import Study
from .summaries import (
    SERIES_KINDS,
    SummaryObservation,
    lacks_real_series,
    read_summaries,
    rough_catch,
    row_labels,
    stated_effort,
    summary_findings,
    with_stand_ins,
)

DEFAULT_YEARS = 20
_DEAREST_INDEX = 5
DRIVER_TABLES = {"climate": "temperature", "oil": "oil"}


def _from_year(table: Table, year: int | None) -> Table:
    """A temperature keeps its earlier years, since a lag may reach back."""
    if year is None or table.kind == "temperature":
        return table
    if not (kept := table.frame["time"] >= year).any():
        raise InputError(f"tables.first_year: {table.source} has nothing from {year} on")
    return replace(table, frame=table.frame[kept])


def _record(spec: StudySpec, tables: Mapping[str, Table]) -> Record | None:
    if spec.summaries and not SERIES_KINDS & tables.keys():
        if not spec.species:
            raise InputError("summaries: no table names the species, so give each a [species.NAME] section")
        tables = tables if "effort" in tables else {**tables, "effort": stated_effort(spec)}
    elif not SERIES_KINDS & tables.keys():
        if "effort" in tables:
            raise InputError(
                "there is an effort table but no catch, index or biomass table to fit, nor [summaries]"
            )
        if not (spec.species and spec.model.step and spec.horizon.start):
            raise InputError(
                "found no catch, index or biomass table. Add one; or, to run on stated parameters alone, "
                "give [species], [model] step and [horizon] start in the study file"
            )
        if len(spec.species) > MAX_SPECIES or len(spec.fleets) > MAX_FLEETS:
            raise InputError(f"a study may have at most {MAX_SPECIES} species and {MAX_FLEETS} fleets")
        return None
    return build_record(
        {
            kind: _from_year(table, spec.tables.first_year)
            for kind, table in tables.items()
            if kind in RECORD_KINDS
        },
        steps_per_year=STEPS_PER_YEAR.get(spec.model.step or ""),
        species=list(spec.species),
        fleets=list(spec.fleets),
        total_species=spec.tables.total_species,
        newer_surveys=spec.tables.newer_surveys,
        idle_months=spec.tables.idle_months,
        summarised=bool(spec.summaries),
    )


def _horizon(spec: StudySpec, record: Record | None, steps_per_year: int) -> np.ndarray:
    start = spec.horizon.start or 0.0 if record is None else float(record.data.time[-1]) + 1 / steps_per_year
    first = round(start * steps_per_year)
    steps = (spec.horizon.years or DEFAULT_YEARS) * steps_per_year
    if spec.horizon.last_year is not None:
        steps = (spec.horizon.last_year + 1) * steps_per_year - first
    if not steps_per_year <= steps <= MAX_HORIZON_YEARS * steps_per_year:
        raise InputError(
            f"horizon.last_year: the projection starts in {start:g}, and may run 1 to {MAX_HORIZON_YEARS} "
            "years"
        )
    return (first + np.arange(steps)) / steps_per_year


def _oil_section(spec: StudySpec, tables: Mapping[str, Table]) -> OilSpec:
    """Where fuel is known only as money and oil has no price, the paths are an index that is 1 today."""
    oil, accounts = spec.oil, tables.get("accounts")
    billed = (accounts and "fuel" in accounts.frame) or any(fleet.fuel_cost for fleet in spec.fleets.values())
    priced = oil.level is not None or {"oil", "oil.history", "oil.table"} & tables.keys()
    by_volume = any(fleet.boat_fuel for fleet in spec.fleets.values())
    if priced or by_volume or oil == OilSpec() or not (billed or oil.moves_fish_prices):
        return oil
    for name, path in oil.paths.items():
        if (path.level or 1) > _DEAREST_INDEX:
            raise InputError(
                f"oil.paths.{name}.level: give today's price too, as `level` under [oil]; without it a level "
                "is a multiple of today's"
            )
    return oil.model_copy(update={"level": 1.0})


def _driver(
    place: str, spec: StudySpec, tables: Mapping[str, Table], past_steps: int, time: np.ndarray, per_year: int
) -> tuple[Driver, list[Finding]]:
    section, kind = spec.climate if place == "climate" else _oil_section(spec, tables), DRIVER_TABLES[place]

    def frame(key: str, averaged: bool = True) -> pd.DataFrame | None:
        if key not in tables:
            return None
        rows = tables[key].frame
        # Paths given once a year or a decade are interpolated later, not held.
        finer = averaged or np.diff(np.unique(rows["time"])).min(initial=np.inf) < 0.99 / per_year
        rows = to_step(tables[key], per_year) if finer else rows
        return rows.assign(**{kind: rows[kind] * section.scale + section.baseline})

    def series(key: str) -> pd.Series | None:
        rows = frame(key)
        if rows is not None and rows["time"].duplicated().any():
            raise InputError(
                f"{tables[key].source}: a past series has no scenarios; name it as [{place}] table"
            )
        return None if rows is None else rows.set_index("time")[kind]

    reach = past_steps + LONGEST_LAG_MONTHS * per_year // 12 + 2
    past_time = time[0] - np.arange(reach, 0, -1) / per_year
    paths = frame(f"{place}.table", averaged=False)
    as_price = place == "oil" and spec.oil.fit == "price"
    return read_driver(
        place, section, series(kind), series(f"{place}.history"), paths, past_time, time, per_year, as_price
    )


def _strategies(
    spec: StudySpec, tables: Mapping[str, Table], own: Mapping[str, Any], defaults: Mapping[str, Any]
) -> dict[str, Any]:
    strategies = dict(spec.strategies) or {
        name: validate_strategy(entry) for name, entry in with_kinds(defaults).items()
    }
    for name, entry in strategies.items():
        if isinstance(entry, TableSpec) and entry.file:
            levels = table_levels(tables[f"strategies.{name}"].frame)
            strategies[name] = validate_strategy(
                entry.model_dump(exclude_unset=True, exclude={"file"}) | {"levels": levels},
                f"strategies.{name}",
            )
        elif isinstance(entry, CustomSpec) and entry.name in own:
            strategies[name] = own[entry.name]
    return strategies


def assemble(
    spec: StudySpec,
    tables: Mapping[str, Table],
    dynamics: Dynamics | None = None,
    own_strategies: Mapping[str, Any] | None = None,
    notes: tuple[Finding, ...] = (),
    keys: Keys | None = None,
) -> Study:
    """The study, or an `InputError` with every fault that could be found.

    keys: those of a stored model, which fill what the study file leaves out.
    """
    build = partial(_assembled, spec, tables, dynamics, own_strategies, notes)
    whole = with_stand_ins(spec, tables)
    whole = laid_under(whole, keys) if keys else whole
    return build(migrated(whole, build) if whole.defaults else whole)


def _assembled(
    stated: StudySpec,
    tables: Mapping[str, Table],
    dynamics: Dynamics | None,
    own_strategies: Mapping[str, Any] | None,
    notes: tuple[Finding, ...],
    spec: StudySpec,
) -> Study:
    problems: list[str] = []
    with collecting(problems):
        dynamics = dynamics or find_dynamics(spec.model)
    with collecting(problems):
        record = _record(spec, tables)
        per_year = record.steps_per_year if record else STEPS_PER_YEAR[spec.model.step or "year"]
        species = tuple(map(str, record.data.species.values)) if record else tuple(spec.species)
        fleets = tuple(map(str, record.data.fleet.values)) if record else tuple(spec.fleets)
        time = _horizon(spec, record, per_year)
        past, warnings = read_past(spec, record, species, fleets)
    if problems or dynamics is None:
        raise InputError(*problems)

    steps = past.time.size
    coordinates = {
        "species": species,
        "other_species": species,
        "fleet": fleets,
        "series": tuple(map(str, record.data.series.values)) if record else (),
        **({"summary": row_labels(spec)} if spec.summaries else {}),
        "harmonic": ("cos1", "sin1", "cos2", "sin2")[: len(season_basis(per_year))],
        "time": tuple(past.time.tolist()),
        "drift_year": tuple(past.time[::per_year].tolist()),
        "state_time": (*past.time.tolist(), float(time[0])),
    }
    for dim, labels in getattr(dynamics, "coords", {}).items():
        if dim in (*coordinates, *TIME_AXES, "chain", "draw", "future"):
            raise InputError(
                f"{dynamics.name}: coords: '{dim}' is an axis of every study; choose another name"
            )
        coordinates[dim] = tuple(labels)
    units = study_units(spec, tables)
    drivers = {}
    for place in DRIVER_TABLES:
        with collecting(problems):
            drivers[place], more = _driver(place, spec, tables, steps, time, per_year)
            warnings += more
    temperature = drivers["climate"].past[-max(steps, 1) :].mean() if "climate" in drivers else 1.0
    if dynamics.needs_temperature and np.isnan(temperature):
        problems.append(f"{dynamics.name} needs a temperature table, or a `level` under [climate]")
        temperature = 1.0
    with collecting(problems):
        setting = describe_setting(
            spec, rough_catch(spec, past, per_year), species, fleets, per_year, float(temperature)
        )
        unreal = lacks_real_series(spec, tables)
        process = processes_of(spec, setting, past, has_process_noise(spec, setting, coordinates, unreal))
        further = [SummaryObservation()] if spec.summaries else []
        model = build_model(dynamics, spec.model, process, per_year, unreal, further)
        declared = model.parameters(setting, past)
        parameters = resolve_all(with_resilience(declared, spec, species), spec, coordinates)
        depletion = depletion_priors(parameters, spec, coordinates, unseen_collapses(past, per_year))
    patrols = record.data.patrols.values if record else np.zeros(0)
    controls: tuple[Control, ...] = ()
    with collecting(problems):
        controls = read_controls(spec, past, patrols, species, fleets, per_year)
    stated_patrols = per_step(spec.patrols.level, per_year) if spec.patrols and spec.patrols.level else 0.0
    patrols = bridged(patrols, stated_patrols)

    goals: dict[str, Goal] = {}
    guards: dict[str, Goal] = {}
    with collecting(problems):
        # With its faults told, a faulty oil gives way to a plain one, so that the rest can be checked.
        plain = spec.model_copy(update={"oil": OilSpec(level=1)})
        prices = drivers.get("oil") or _driver("oil", plain, {}, steps, time, per_year)[0]
        economy = read_economy(
            spec, past, record, tables.get("accounts"), coordinates, controls, prices, per_year, units["mass"]
        )
        warnings += [*(tables["accounts"].findings if "accounts" in tables else ()), *economy.findings]
        oil = np.nan_to_num(prices.past[::-1][:steps][::-1].mean(axis=1))
        people = population(spec.economics, past.time, float(time[0]))
        recorded = Snapshot(
            np.ones((len(species), steps)),
            past.landed.transpose(1, 2, 0),
            past.effort.T,
            patrols,
            oil,
            people,
            None,
        )
        usual = default_goals(dynamics, time, per_year)
        for read, specs in ((goals, spec.goals or usual), (guards, guards_of(spec, usual))):
            for name, goal in specs.items():
                # A default goal that the record cannot give a level for is left out; a stated one is refused.
                with collecting(problems if specs is spec.goals else []):
                    read[name] = read_goal(name, goal, economy, past, recorded, coordinates, time, units)
        summaries = read_summaries(spec, economy, past, recorded, coordinates)
    refuse(problems)

    if not spec.goals:
        goals = {name: goal for name, goal in goals.items() if goal.threshold.any()}
        listed = "; ".join(goal.text for goal in goals.values())
        text = f"The goals are defaults ({listed}): replace them with your own under [goals]."
        warnings.append(finding("default-goals", text))
    if spec.simulated and record is not None:
        text = "The record is simulated: these results describe no real fishery."
        warnings.insert(0, finding("simulated-data", text))
    warnings += summary_findings(spec, tables)
    study = Study(
        name=spec.name or "study",
        spec=spec,
        tables=dict(tables),
        record=record,
        dynamics=dynamics,
        process=process,
        coordinates=coordinates,
        steps_per_year=per_year,
        time=time,
        units=units,
        past=past,
        past_patrols=patrols,
        parameters=parameters,
        depletion=depletion,
        controls=controls,
        accounts=economy.accounts,
        market=economy.market,
        recorded_accounts=economy.recorded,
        climate=drivers["climate"],
        oil=drivers["oil"],
        goals=goals,
        guards=guards,
        strategies=_strategies(
            spec,
            tables,
            own_strategies or {},
            default_strategies(dynamics) if controls else {"status-quo": {}},
        ),
        summaries=summaries,
        stated=stated,
        findings=(),
    )
    for name, strategy in study.strategies.items():
        with collecting(problems):
            check_strategy(study, strategy, f"strategies.{name}")
    with collecting(problems):
        plausibility.check_catchability(study)
    with collecting(problems):
        plausibility.check_processes(study)
    with collecting(problems):
        warnings += plausibility.check_temperature(study)
    refuse(problems)
    caveats = (finding("caveat", text) for text in spec.caveats)
    return replace(
        study,
        findings=tuple(
            dict.fromkeys(
                [*notes, *warnings, *study_slips(study), *(record.findings if record else ()), *caveats]
            )
        ),
    )
