"""A strategy in a form that a manager can read: its levels by date, and its response to each signal."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr

from bayes_mice.arrays import Array, Float, PerControl
from bayes_mice.compilation import compiled
from bayes_mice.futures.futures import Futures
from bayes_mice.projection.engine import OperatingModel, operating_model, traceable
from bayes_mice.projection.paths import project
from bayes_mice.projection.strategy import Observation, Strategy

from .fixed import recent_drivers
from .procedures.rules import Procedure
from .quota_rules import QuotaRule
from .rules import Feedback, HockeyStick, Limited, Schedule


def unlimited(strategy: Strategy) -> Strategy:
    """A strategy without its limit on the rate of change."""
    return strategy.inner if isinstance(strategy, Limited) else strategy


@partial(compiled, work="plain")
def _decisions(
    model: OperatingModel, strategy: Strategy, drivers: Float[Array, "2"]
) -> Float[Array, "time control scenario"]:
    levers = model.levers(model.nodes.shape[1])
    index = jnp.ones((len(levers.species), levers.cases))
    temperature, oil = jnp.broadcast_to(drivers[:, None], (2, levers.cases))

    def step(memory: Any, now: tuple[Array, Array, Array]) -> tuple[Any, PerControl]:
        number, time, nodes = now
        seen = Observation(number, time, index, temperature, oil, nodes)
        memory, decided = strategy.step(memory, seen, levers)
        return memory, jnp.broadcast_to(decided, (len(levers.names), levers.cases))

    timeline = (jnp.arange(model.time.size), model.time, model.nodes)
    return jax.lax.scan(step, strategy.init(levers), timeline)[1]


@partial(compiled, work="plain")
def _limits(model: OperatingModel, rule: QuotaRule) -> Float[Array, "time quota"]:
    levers = model.levers(1)
    index = jnp.ones((len(levers.species), 1))
    if rule.estimates is not None:
        index = index.at[rule.estimates.species].set(rule.estimates.reading)

    def step(memory: Any, number: Array) -> tuple[Any, Array]:
        memory, _ = rule.step(memory, Observation(number, number, index, *[number] * 3), levers)
        return memory, memory[1][:, 0]

    return jax.lax.scan(step, rule.init(levers), jnp.arange(model.time.size))[1]


def plan_table(futures: Futures, strategy: Strategy) -> xr.DataArray:
    """The controls (time, control_name, scenario) with stocks, temperature and oil at their recent levels.

    That is the whole of a plan or a tree, and the base of a rule. Under catch limits or a procedure it is the
    median over futures. Scenarios are climate paths × oil paths.
    """
    study = futures.study
    model = operating_model(futures)
    if isinstance(strategy, QuotaRule | Procedure):
        needed = project(futures.expected(), strategy).control.median("future").values
        levels = np.repeat(needed[..., None], len(study.scenarios), axis=2)
    elif isinstance(strategy, Schedule):
        levels = np.asarray(strategy.levels)[np.minimum(np.arange(futures.steps), len(strategy.levels) - 1)]
        levels = np.take_along_axis(levels, np.minimum(model.nodes, levels.shape[2] - 1)[:, None], axis=2)
    else:
        levels = np.asarray(_decisions(model, traceable(strategy), recent_drivers(futures)))
    controls = [control.name for control in futures.controls]
    coordinates = {"time": futures.time, "control_name": controls, "scenario": list(study.scenarios)}
    return xr.DataArray(levels, coordinates, name="plan")


def _terms(strategy: Strategy) -> Any:
    """What turns a decision into fishing: a procedure's terms, or the strategy itself."""
    return strategy.terms if isinstance(strategy, Procedure) else strategy


def limits_catch(strategy: Strategy) -> bool:
    return isinstance(_terms(strategy), QuotaRule)


def quota_table(futures: Futures, strategy: Any) -> xr.DataArray:
    """The yearly limits (time, quota) of a strategy that `limits_catch`; NaN for none.

    They are those for stocks that stay as they are estimated now; or a procedure's medians over futures.
    An interim year has none, since its catch is assumed.
    """
    if isinstance(strategy, Procedure):
        limits = np.median(project(futures.expected(), strategy).limit.values[..., strategy.species], axis=0)
    else:
        limits = np.asarray(_limits(operating_model(futures), strategy))
    rule = _terms(strategy)
    assumed = np.arange(futures.steps) < (0 if rule.interim is None else futures.study.steps_per_year)
    limits = np.where(np.isfinite(limits) & ~assumed[:, None], limits, np.nan)
    return xr.DataArray(limits, {"time": futures.time, "quota": list(rule.labels)}, name="limit")


def rule_table(futures: Futures, strategy: Strategy) -> pd.DataFrame | None:
    """How a built-in rule responds, by control; None for any other strategy.

    Feedback: the % change in a control for 1% more of each index or of the oil price, or its log change for
    each °C; and the weight of the newest reading in each signal. Hockey stick: its limit and trigger.
    """
    rule = unlimited(strategy)
    controls = [control.name for control in futures.controls]
    if isinstance(rule, HockeyStick):
        table = pd.DataFrame(np.hstack([rule.limit, rule.trigger]), controls, ["limit", "trigger"])
        return table[np.asarray(rule.watched).any(axis=1)].rename_axis("control")
    if isinstance(rule, Feedback):
        rows = [*controls, "weight of the newest reading"]
        table = pd.DataFrame(np.vstack([rule.gains, rule.newest.T]), rows, list(futures.study.signals))
        return table.loc[:, np.asarray(rule.gains).any(axis=0)].rename_axis("control")
    return None
