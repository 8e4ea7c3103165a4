"""Rules that set the controls, built from their sections of the study file."""

from collections.abc import Iterable, Mapping

import numpy as np

from bayes_mice._util.arrays import Bool, Float
from bayes_mice._util.errors import InputError
from bayes_mice.model.controls import Effort, HarvestRate
from bayes_mice.projection.futures import Futures
from bayes_mice.study.fishery import RECENT_YEARS
from bayes_mice.study.fleets import named_rows
from bayes_mice.study.labels import aligned, position
from bayes_mice.study.rates import per_step
from bayes_mice.study.strategies import ChangeLimited, FixedSpec, HockeyStickSpec, TableSpec

from .control_rules import Feedback, HockeyStick, Schedule
from .estimators import LowestIndex, NoEstimate, SmoothedSignals
from .implementation import ControlLevels
from .rules import Estimator, HarvestControlRule, Rule


def control_rows(futures: Futures, *names: str) -> list[int]:
    """Where some controls, or all those of some fleets, stand among the futures' controls."""
    return [
        row for name in names for row in named_rows(name, futures.controls, futures.study.fleets, "strategy")
    ]


def typical_levels(futures: Futures) -> Float[np.ndarray, "control 1"]:
    """A positive level of each control."""
    return np.array([control.typical for control in futures.controls], dtype=float)[:, None]


def on_controls(
    futures: Futures,
    spec: ChangeLimited,
    hcr: HarvestControlRule,
    estimator: Estimator | None = None,
    stated: Iterable[str] = (),
) -> Rule:
    """A rule that sets the controls, under a section's limits on change.

    stated: the controls that it gives levels of. Such a harvest rate is meant as it stands.
    """
    controls = (futures.controls[row] for row in control_rows(futures, *stated))
    relative = not any(isinstance(control, HarvestRate) and control.level > 0 for control in controls)
    levels = ControlLevels(spec.change_limit(futures.study.steps_per_year), typical_levels(futures), relative)
    return Rule(estimator or NoEstimate(), hcr, levels)


def status_quo(futures: Futures) -> Float[np.ndarray, "time control 1"]:
    """The status quo at every step."""
    levels = np.array([control.level for control in futures.controls], dtype=float)
    return np.tile(levels[:, None], (futures.steps, 1, 1))


def recent_drivers(futures: Futures) -> Float[np.ndarray, "2"]:
    """The mean temperature and oil price of the last years; 0 where the study gives none."""
    study = futures.study
    steps = RECENT_YEARS * study.steps_per_year
    return np.nan_to_num([driver.past[-steps:].mean() for driver in (study.climate, study.oil)])


def reference_drivers(futures: Futures) -> tuple[np.float64, np.float64]:
    """The temperature and the oil price from which a feedback rule measures its signals."""
    temperature, oil = recent_drivers(futures)
    return temperature, oil or np.float64(1.0)


def fishing_controls(futures: Futures) -> Bool[np.ndarray, "control"]:
    """The controls that fish, which is all but patrols and policies."""
    return np.array([control.fishes for control in futures.controls], dtype=bool)


def free_rows(futures: Futures) -> list[int]:
    """The controls of effort that are only a ceiling on what their fleets choose."""
    free = futures.study.free_fleets
    return [row for row, one in enumerate(futures.controls) if isinstance(one, Effort) and one.fleet in free]


def baseline_schedule(futures: Futures, spec: FixedSpec) -> Schedule:
    """`status-quo`, `closure`, `trend` or `open-access`, with the controls that the spec holds elsewhere."""
    levels = status_quo(futures)
    if spec.kind == "closure":
        levels[:, fishing_controls(futures)] = 0.0
    if spec.kind == "open-access":
        for row in free_rows(futures):
            levels[:, row] = futures.controls[row].upper
    if spec.kind == "trend":
        trends = np.array([control.trend for control in futures.controls])
        levels *= trends[None, :, None] ** np.arange(futures.steps)[:, None, None]
    usual = status_quo(futures)
    if isinstance(spec.multiples, Mapping):
        for name, multiple in spec.multiples.items():
            rows = control_rows(futures, name)
            levels[:, rows] = multiple * usual[:, rows]
    else:
        levels[:, fishing_controls(futures)] = spec.multiples * usual[:, fishing_controls(futures)]
    for name, level in spec.levels.items():
        levels[:, control_rows(futures, name)] = level
    return Schedule(levels)


def baseline_rule(futures: Futures, spec: FixedSpec) -> Rule:
    return on_controls(futures, spec, baseline_schedule(futures, spec), stated=spec.levels)


def table_schedule(futures: Futures, spec: TableSpec) -> Schedule:
    """Each tabled level from its date to the next; the status quo wherever none is tabled."""
    usual, scenarios = status_quo(futures), futures.study.scenarios
    tabled = [*spec.levels.values(), *spec.multiples.values()]
    branches = any(isinstance(level, Mapping) for by_date in tabled for level in by_date.values())
    levels = np.repeat(usual, len(scenarios) if branches else 1, axis=2)
    for name, by_date in (spec.levels | spec.multiples).items():
        for row in control_rows(futures, name):
            unit = usual[0, row, 0] if name in spec.multiples else 1.0
            for date, level in sorted(by_date.items()):
                stated = (
                    unit
                    * aligned(level, ("scenario",), {"scenario": scenarios}, "strategy")[: levels.shape[2]]
                )
                later = futures.time >= date - 1e-3
                levels[later, row] = np.where(np.isnan(stated), levels[later, row], stated)
    return Schedule(levels)


def table_rule(futures: Futures, spec: TableSpec) -> Rule:
    """A table's levels, under the rule that it states, if any."""
    if spec.file is not None:
        raise InputError("a strategy's `file` is read with the study: here, pass the table as a DataFrame")
    base, signals, count = (
        table_schedule(futures, spec),
        {"signal": futures.study.signals},
        len(futures.controls),
    )
    if spec.gains:
        gains, bounds = np.zeros((count, len(signals["signal"]))), np.tile([0.0, np.inf], (count, 1))
        for name, by_signal in spec.gains.items():
            for row in control_rows(futures, name):
                gains[row] = np.nan_to_num(aligned(by_signal, ("signal",), signals, "strategy"))
                bounds[row] = futures.controls[row].lower, futures.controls[row].upper
        newest = np.nan_to_num(aligned(spec.newest, ("signal",), signals, "strategy"), nan=1.0)
        estimator = SmoothedSignals(newest[:, None], *reference_drivers(futures))
        return on_controls(futures, spec, Feedback(base, gains, bounds.T[..., None]), estimator)
    if spec.trigger:
        limit, trigger, ruled = np.zeros((count, 1)), np.ones((count, 1)), np.zeros((count, 1), bool)
        for name, level in spec.trigger.items():
            rows = control_rows(futures, name)
            limit[rows], trigger[rows], ruled[rows] = spec.limit.get(name, 0.0), level, True
        return on_controls(
            futures, spec, HockeyStick(base, limit, trigger), LowestIndex(watched_stocks(futures) & ruled)
        )
    return on_controls(futures, spec, base, stated=spec.levels)


def watched_stocks(futures: Futures, species: tuple[str, ...] = ()) -> Bool[np.ndarray, "control species"]:
    """The stocks that each control takes, or those of them that are named."""
    study = futures.study
    watched = np.zeros((len(futures.controls), len(study.species)), dtype=bool)
    for row, control in enumerate(futures.controls):
        watched[row] = control.targets(study.past.fished)
    if species:
        named = [position(name, study.species, "species", "strategy") for name in species]
        watched &= np.isin(np.arange(len(study.species)), named)
    return watched


def hockey_stick(futures: Futures, spec: HockeyStickSpec) -> Rule:
    """The usual harvest rule, on the stocks that each fleet takes."""
    levels = status_quo(futures)
    levels[:, fishing_controls(futures)] *= spec.multiple
    each = np.ones((len(futures.controls), 1))
    hcr = HockeyStick(Schedule(levels), spec.limit * each, spec.trigger * each)
    return on_controls(futures, spec, hcr, LowestIndex(watched_stocks(futures, spec.species)))


def transition(
    futures: Futures, targets: Float[np.ndarray, "time control #scenario"], max_change: str
) -> Rule:
    """Approach `targets` from the status quo.

    A stage lasts while the targets stay the same. In it each control moves by equal amounts that would reach
    its target at the stage's end, but never by more than `max_change` of its level.
    """
    most = per_step(max_change, futures.study.steps_per_year)
    starts = [0, *(np.flatnonzero((np.diff(targets, axis=0) != 0).any(axis=(1, 2))) + 1)]
    levels = np.empty((futures.steps + 1, *targets.shape[1:]))
    levels[0] = status_quo(futures)[0]
    for start, end in zip(starts, [*starts[1:], futures.steps], strict=True):
        move = (targets[start] - levels[start]) / (end - start)
        for step in range(start, end):
            levels[step + 1] = levels[step] + np.clip(move, -most * levels[step], most * levels[step])
    return on_controls(futures, ChangeLimited(), Schedule(np.maximum(levels[:-1], 0.0)))
