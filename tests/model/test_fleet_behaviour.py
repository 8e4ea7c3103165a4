"""Effort that follows profit, and prices as policy, against closed forms. All values are invented."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from fleets import response_interval, simulated_fleet
from scipy import optimize
from studies_for_tests import SCHAEFER, futures_of, schaefer

import bayes_mice as bm
from bayes_mice.management.optimiser.family import build_family
from bayes_mice.projection.engine import errors_for, operating_model, simulate
from bayes_mice.study.parsing import merged, validate_strategy

COST = 3.0


def open_fishery(years=20, response=0.3, **changes):
    fleet = {"behaviour": "follows-profit", "variable_cost": COST}
    own = {
        "fleets": {"trawl": fleet},
        "parameters": {"effort_response": response},
        "horizon": {"years": years},
    }
    return bm.load(settings=merged(merged(SCHAEFER, own), changes))


def lasting(effort):
    """The stock and the catch at which growth meets the share 1 − exp(−q·E)."""
    share = -np.expm1(-0.01 * effort)
    return 1000 * (1 - share / 0.4), share * 1000 * (1 - share / 0.4)


def gordon(tax=0.0, cost=COST):
    return optimize.brentq(lambda effort: (1 - tax) * lasting(effort)[1] - cost * effort, 1, 50)


def test_open_access_settles_at_gordons_equilibrium():
    end = bm.project(futures_of(open_fishery(200), 2), "open-access").isel(future=0, time=-1)
    assert (end.effort.item(), end.biomass.item()) == pytest.approx(
        (gordon(), lasting(gordon())[0]), rel=1e-3
    )


@pytest.mark.parametrize(("step", "per_year"), [("year", 1), ("quarter", 4)])
def test_effort_moves_once_a_year_by_the_margin_and_entry_may_be_slower(step, per_year):
    study = open_fishery(
        40, model={"step": step}, parameters={"entry_pace": 0.5}, fleets={"trawl": {"effort": "45/year"}}
    )
    paths = bm.project(futures_of(study, 2), "open-access").isel(future=0, fleet=0)
    effort, profit, revenue = (
        paths[key].values.reshape(-1, per_year) for key in ("effort", "profit", "revenue")
    )
    margin = (profit.sum(axis=1) / revenue.sum(axis=1))[:-1]
    assert margin.min() < 0 < margin.max() and (effort == effort[:, :1]).all()
    np.testing.assert_allclose(np.diff(np.log(effort[:, 0])), 0.3 * np.where(margin > 0, 0.5, 1) * margin)


def test_a_plan_is_a_ceiling_and_the_bounds_hold():
    futures = futures_of(open_fishery(fleets={"trawl": {"upper": 14}}), 2)
    assert (bm.project(futures, "status-quo").effort == 10).all()
    assert bm.project(futures, "open-access").effort.max() == pytest.approx(14)
    paused = {"kind": "table", "levels": {"trawl": {2020: 0, 2023: 14}}}
    np.testing.assert_allclose(bm.project(futures, paused).effort[0, :4, 0], [0, 0, 0, 10])
    losing = futures_of(open_fishery(fleets={"trawl": {"variable_cost": 20, "lower": 4}}), 2)
    assert bm.project(losing, "status-quo").effort[0, -1] == pytest.approx(4)
    # A limit that the fleet does not care to take is not one that the stock failed to give.
    assert bm.evaluate(losing, {"kind": "catch", "levels": 80}).quota_missed == 0


def test_dear_fuel_reaches_the_fish():
    oil = {"level": 1, "paths": {"cheap": {"trend": "0%/year"}, "dear": {"level": 2, "trend": "0%/year"}}}
    study = open_fishery(200, oil=oil, fleets={"trawl": {"fuel_cost": 1.0}})
    by_oil = bm.evaluate(futures_of(study), "open-access").by_oil
    for name, cost in (("cheap", COST), ("dear", COST + 1)):
        assert by_oil[name].outcomes.final_biomass[0, 0] == pytest.approx(
            lasting(gordon(cost=cost))[0], rel=1e-3
        )


def test_an_illegal_fleet_weighs_its_expected_fine():
    poachers = {"illegal": True, "behaviour": "follows-profit", "variable_cost": 1.0}
    values = {"initial_illegal_effort": {"pirates": 5}, "patrol_efficiency": {"pirates": 0.01}, "q": 0.01}
    values |= {"fine": {"pirates": 20}, "effort_response": {"pirates": 0.3}}
    study = schaefer(fleets={"pirates": poachers}, patrols={"level": "10/year"}, parameters=values)
    paths = bm.project(futures_of(study, 2), "status-quo").isel(future=0)
    effort, catch = paths.effort.sel(fleet="pirates").values, paths.catch.sel(fleet="pirates").values[:, 0]
    margin = 1 - (1.0 + 20 * 0.1) * effort / catch
    np.testing.assert_allclose(effort[1:], (0.9 * effort * np.exp(0.3 * margin))[:-1])
    assert (paths.profit.sel(fleet="pirates") == 0).all()


POLICIES = {"landing-tax": {}, "licence-fee": {"upper": 5}, "fuel-subsidy": {"level": 0.2}}


def test_policies_move_money_between_the_fleet_and_the_state():
    goals = {"welfare": {"indicator": "welfare", "at_least": 17.6}}
    study = schaefer(
        fleets={"trawl": {"variable_cost": COST, "fuel_cost": 0.8}}, policies=POLICIES, goals=goals
    )
    futures, levels = futures_of(study, 2), {"landing-tax": 0.1, "licence-fee": 0.5, "fuel-subsidy": 0.0}
    plan = {"kind": "status-quo", "levels": levels}
    today, changed = (bm.project(futures, one) for one in ("status-quo", plan))
    # The fuel costs the fleet 0.8 a day with a fifth paid for it, and so 1 without.
    np.testing.assert_allclose(today.state_income, -0.2 * 10)
    np.testing.assert_allclose(changed.state_income, 0.1 * today.landings + 0.5 * 10)
    np.testing.assert_allclose(changed.profit[..., 0], 0.9 * today.landings - (COST + 0.2 + 0.5) * 10)
    np.testing.assert_allclose(changed.welfare, today.welfare)
    for score in (bm.evaluate(futures, plan), bm.viability(changed, study.goals)):
        assert score.npv == pytest.approx((today.welfare[0] * today.discount).sum())
        assert 0 < score.goal_shares["welfare"] == (today.welfare >= 17.6).mean() < 1


@pytest.mark.slow
def test_the_optimised_tax_brings_the_fishery_to_its_maximum_economic_yield():
    best = optimize.minimize_scalar(lambda effort: COST * effort - lasting(effort)[1], bounds=(1, 50)).x
    start = {"initial_depletion": lasting(gordon())[0] / 1000}
    study = open_fishery(
        400, policies={"landing-tax": {}}, parameters=start, fleets={"trawl": {"effort": f"{gordon()}/year"}}
    )
    search = {"open_access": True, "dates": [], "discount_rate": "0%/year"}
    found = bm.optimize(futures := futures_of(study, 2), "npv", quick=True, progress=False, **search)
    end = bm.project(futures, found.section).isel(future=0, time=-1)
    assert end.control.sel(control_name="landing-tax") == pytest.approx(
        1 - COST * best / lasting(best)[1], rel=0.02
    )
    assert end.welfare == pytest.approx(lasting(best)[1] - COST * best, rel=0.002)


@jax.tree_util.register_static
class Worth:
    def init(self, model, batch):
        return jnp.zeros(())

    def update(self, tally, model, output):
        return tally + output.snapshot.catch.mean() + output.snapshot.effort.mean(), None


@pytest.mark.slow
def test_gradients_through_the_fleets_agree_with_finite_differences():
    futures = futures_of(open_fishery(policies=POLICIES, fleets={"trawl": {"fuel_cost": 1.0}}), 2, spread=0.1)
    family, chunk = (
        build_family(futures, validate_strategy({"kind": "max-npv", "dates": []}), 20),
        futures.chunks()[0],
    )
    start = family.start(np.array([[[13.0], [0.2], [0.5], [0.3]]]))

    @jax.jit
    def worth(level):
        rule = family.build(start._replace(free={"level": level}))
        return simulate(
            operating_model(futures), futures.batch(chunk), errors_for(futures, chunk, rule), rule, Worth()
        )[0]

    with jax.enable_x64():
        futures.batch(chunk)
        level = start.free["level"]
        nudges = 1e-6 * np.eye(4).reshape(4, *level.shape)
        differences = [(worth(level + nudge) - worth(level - nudge)) / 2e-6 for nudge in nudges]
        assert np.abs(differences).min() > 0.1
        np.testing.assert_allclose(jax.grad(worth)(level).ravel(), differences, rtol=1e-4)


def test_the_intervals_of_the_response_hold_on_simulated_fleets():
    held = []
    for seed in range(200):
        truth = abs(np.random.default_rng([1, seed]).normal(0, 0.4))
        low, _, high = response_interval(simulated_fleet(seed, truth))
        held.append(low < truth < high)
    assert 0.84 < np.mean(held) < 0.97


def recorded(margins, effort):
    years = 2000 + np.arange(len(effort))
    revenue = np.full(years.size, 100.0)
    return {
        "catch": pd.DataFrame({"time": years, "fleet": "trawl", "catch": revenue}),
        "effort": pd.DataFrame({"time": years, "fleet": "trawl", "effort": effort}),
        "accounts": pd.DataFrame(
            {"time": years, "fleet": "trawl", "revenue": revenue, "variable": revenue * (1 - margins)}
        ),
    }


FOLLOWING = {"species": {"stock": {"price": 1}}, "fleets": {"trawl": {"behaviour": "follows-profit"}}}


@pytest.mark.slow
def test_the_response_is_estimated_from_the_accounts():
    record = simulated_fleet(0, 0.5, 25)
    effort = 10 * np.exp(np.cumsum([0, *record.changes]))
    study = bm.load(tables=recorded(np.append(record.margins, 0.1), effort), settings=FOLLOWING)
    assert not any("effort_response" in text for text in study.warnings)
    draws = bm.calibrate(study, quick=True, progress=False).posterior["effort_response"]
    np.testing.assert_allclose(np.quantile(draws, [0.05, 0.5, 0.95]), response_interval(record), atol=0.05)


def test_prices_and_costs_stand_in_for_accounts_and_a_flat_record_rests_on_the_prior():
    tables = recorded(np.zeros(6), np.array([33.0, 34, 33, 32, 33, 34]))
    del tables["accounts"]
    study = bm.load(tables=tables, settings=merged(FOLLOWING, {"fleets": {"trawl": {"variable_cost": 3}}}))
    [record] = study.components.behaviours[-1].records
    np.testing.assert_allclose(record.margins, [0.01, -0.02, 0.01, 0.04, 0.01])
    assert any("effort_response of trawl rests on its prior" in text for text in study.warnings)


@pytest.mark.parametrize(
    ("changes", "told"),
    [
        ({"species": {"cod": {"price": None}}}, "follows-profit needs a price table"),
        ({"fleets": {"trawl": {"variable_cost": None}}}, "needs the costs of trawl"),
        ({"policies": {"fuel-subsidy": {}}}, "no fleet burns fuel"),
        ({"policies": {"landing-tax": {"upper": 30}}}, "write a share"),
        ({"policies": {"licence-fee": {}}}, "give its `upper`"),
        ({"policies": {"bounty": {}}}, "landing-tax"),
    ],
)
def test_what_is_lacking_is_named(changes, told):
    with pytest.raises(bm.InputError, match=told):
        open_fishery(**changes)


def test_open_access_needs_a_behaviour_that_the_fit_has():
    with pytest.raises(bm.InputError, match="open access needs a fleet"):
        bm.evaluate(futures_of(schaefer()), "open-access")
    with pytest.raises(bm.InputError, match="fit that study"):
        bm.sample_futures(bm.assume(schaefer()), study=open_fishery())


class Remembering:
    """Sets the effort to last year's profit over its price, and a tenth of its catch."""

    def init(self, levers):
        return None

    def step(self, memory, seen, levers):
        return memory, seen.profit / seen.price[0] + seen.catch[0] / 10


def test_an_own_rule_sees_last_years_books():
    paths = bm.project(
        futures_of(schaefer(species={"cod": {"price": 2}}, fleets={"trawl": {"variable_cost": 8}}), 2),
        Remembering(),
    )
    own = paths.isel(future=0, fleet=0, species=0)
    np.testing.assert_allclose(own.effort[1:], np.maximum(own.profit / 2 + own.catch / 10, 0)[:-1])
    first = -500 * np.expm1(-0.1)
    assert own.effort[0] == pytest.approx((2 * first - 80) / 2 + first / 10)
