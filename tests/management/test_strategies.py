from dataclasses import replace

import jax
import numpy as np
import pytest
from studies_for_tests import futures_of, schaefer

import bayes_mice as bm
from bayes_mice.management.control_rules import Schedule
from bayes_mice.management.fixed import transition
from bayes_mice.management.optimiser.ascent import GradientAscent, Objective
from bayes_mice.management.optimiser.family import build_family
from bayes_mice.projection.engine import ManagementErrors, compiled_simulate, operating_model
from bayes_mice.projection.evaluator import Evaluator
from bayes_mice.projection.paths import _EVERYTHING
from bayes_mice.study.strategies import OptimizedSpec


@pytest.fixture(scope="module")
def illegal():
    return futures_of(bm.load("guiana-illegal"), spread=0.05)


def random_member(futures, **options):
    """A family, and a member of it in which every free number matters."""
    family = build_family(futures, OptimizedSpec(kind="max-robustness", **options), futures.steps)
    random = np.random.default_rng(0)
    start = family.start(family.typical[None])
    return family, start._replace(
        free={name: value + 0.2 * random.random(value.shape) for name, value in start.free.items()}
    )


def decisions(futures, batch, errors, strategy):
    return np.asarray(
        compiled_simulate(operating_model(futures), batch, ManagementErrors(errors), strategy, _EVERYTHING)[
            1
        ]["control"]
    )


@pytest.mark.parametrize("rule", ["tree", "feedback"])
def test_a_decision_cannot_change_when_only_later_information_changes(illegal, rule):
    family, member = random_member(illegal, rule=rule, block_years=0.25)
    chunk, strategy = illegal.chunks()[0], family.build(member)
    batch, errors = jax.device_get((illegal.batch(chunk), illegal.survey_errors(chunk)))

    def altered(series, first):
        return np.concatenate([series[:first], 1.01 * series[first:]])

    # From 2033 on: the other branch of each tree, other weather, and other survey errors.
    later = batch._replace(
        climate=batch.climate ^ 1,
        oil_path=batch.oil_path ^ 1,
        drivers=jax.tree.map(lambda a: altered(a, 60), batch.drivers),
    )
    before, after = (
        decisions(illegal, batch, errors, strategy),
        decisions(illegal, later, altered(errors, 61), strategy),
    )
    np.testing.assert_array_equal(before[:61], after[:61])
    assert (before[62:] != after[62:]).mean() > 0.5


@pytest.mark.parametrize("rule", ["tree", "feedback"])
def test_a_decision_cannot_change_when_only_hidden_information_changes(illegal, rule):
    family, member = random_member(illegal, rule=rule, block_years=0.25)
    chunk, strategy = illegal.chunks()[0], family.build(member)
    batch, errors = jax.device_get((illegal.batch(chunk), illegal.survey_errors(chunk)))
    # A world with stocks twice as large gives the same indices, and nobody could tell it from this one.
    values = batch.values | {"a": batch.values["a"] / 2, "inflow": batch.values["inflow"] * 2}
    doubled = batch._replace(
        values=values,
        state=jax.tree.map(lambda a: 2 * a, batch.state),
        past_biomass=2 * batch.past_biomass,
        recent=2 * batch.recent,
    )
    np.testing.assert_allclose(
        decisions(illegal, batch, errors, strategy), decisions(illegal, doubled, errors, strategy), rtol=1e-12
    )


@pytest.mark.slow
def test_the_objectives_gradient_matches_finite_differences(illegal):
    family, member = random_member(illegal, block_years=16)
    ascent = GradientAscent(family, Evaluator(illegal), Objective())
    objective = Objective(robustness=1.0, catch=1e-5, npv=1e-8, temperature=0.2, focus=0.3)
    rule = family.build(member)
    levels = np.asarray(rule.hcr.levels)
    direction = levels * np.random.default_rng(1).random(levels.shape)
    derivative = np.sum(ascent.measure(rule, 0, objective)[1].hcr.levels * direction)
    up, down = (
        ascent.measure(replace(rule, hcr=Schedule(levels + sign * 1e-6 * direction)), 0, objective)[0][0]
        for sign in (1, -1)
    )
    assert derivative == pytest.approx(float(up - down) / 2e-6, rel=1e-4)


def test_a_transition_moves_evenly_and_never_faster_than_its_limit(illegal):
    usual = np.array([control.level for control in illegal.controls])
    targets = np.concatenate(
        [np.tile(usual * [9, 0, 1.6, 5], (60, 1)), np.tile(usual * [1, 2, 0, 5], (68, 1))]
    )
    levels = transition(illegal, targets[..., None], "6%/quarter").hcr.levels[..., 0]
    np.testing.assert_array_equal(levels[0], usual)
    assert np.abs(levels[1:] / levels[:-1] - 1).max() == pytest.approx(0.06)
    np.testing.assert_allclose(levels[:61, 2], np.linspace(1, 1.6, 61) * usual[2])


def test_a_hockey_stick_closes_below_its_limit_and_is_flat_above_its_trigger():
    futures = futures_of(
        schaefer(parameters={"process_sd": 0.4}, monitoring={"noise_sd": 0, "delay_steps": 0})
    )
    paths = bm.project(futures, {"kind": "hockey-stick", "limit": 0.5, "trigger": 1.2, "multiple": 2})
    np.testing.assert_allclose(
        paths.effort[..., 0], np.interp(paths.biomass[..., 0], [250, 600], [0, 20]), atol=1e-9
    )
    assert (paths.effort == 0).any()
    assert (paths.effort == 20).any()


TWO_FLEETS = {
    "fleets": {"trawl": {"variable_cost": 1}, "dredge": {"effort": "10/year", "variable_cost": 50}},
    "parameters": {"process_sd": 0.1},
    "goals": {
        "food": {"indicator": "catch", "at_least": 50},
        "pay": {"indicator": "profit", "by": "fleet", "at_least": 0},
    },
}


@pytest.fixture(scope="module")
def two_fleets():
    return futures_of(schaefer(**TWO_FLEETS), n=2000)


@pytest.mark.slow
def test_the_optimiser_leaves_the_flat_region_and_closes_a_hopeless_fleet_exactly(two_fleets):
    assert (
        bm.evaluate(two_fleets, "status-quo").robustness == bm.evaluate(two_fleets, "closure").robustness == 0
    )
    best = bm.optimize(two_fleets, progress=False)
    assert best.robustness > 0.85
    assert not best.plan.sel(control_name="dredge").any()
    again = bm.optimize(two_fleets, progress=False)
    np.testing.assert_array_equal(best.plan, again.plan)


@pytest.mark.slow
def test_many_distinct_plans_do_as_well_as_the_best(two_fleets):
    best = bm.optimize(two_fleets, "eco-viability", distinct=12, quick=True, progress=False)
    plans = np.array([plan.hcr.levels[:, 0, 0] for plan in best.alternatives])
    gaps = np.abs(np.log(plans[:, None] / plans[None])).max(axis=2)
    assert len(plans) == 12
    assert gaps[np.triu_indices(12, 1)].min() >= 0.1
    assert min(bm.evaluate(two_fleets, plan).viable_share for plan in best.alternatives) > best.value - 0.02


@pytest.mark.slow
def test_bounds_and_a_limit_on_change_hold_inside_the_optimisation():
    futures = futures_of(schaefer(fleets={"trawl": {"lower": 8, "upper": 16}}))
    effort = (
        bm.project(futures, bm.optimize(futures, "yield", max_change="5%/year", quick=True, progress=False))
        .effort[0, :, 0]
        .values
    )
    assert np.abs(effort / np.r_[10, effort[:-1]] - 1).max() <= 0.05 + 1e-12
    assert effort.min() >= 8
    assert 15.9 < effort.max() <= 16 + 1e-9


@pytest.mark.slow
def test_an_optimised_hockey_stick_beats_a_plan_that_ignores_the_stock():
    futures = futures_of(schaefer(parameters={"process_sd": 0.25}), n=4000)
    plan, rule = (
        bm.optimize(futures, "yield", rule=rule, block_years=20, progress=False)
        for rule in ("open-loop", "hockey-stick")
    )
    assert rule.value > 1.01 * plan.value
    assert 0 < rule.rule.loc["trawl", "limit"] < rule.rule.loc["trawl", "trigger"]
