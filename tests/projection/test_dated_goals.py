import jax
import numpy as np
import pytest
from studies_for_tests import futures_of, schaefer

import bayes_mice as bm
from bayes_mice.management.optimiser.ascent import Objective, smooth_objective
from bayes_mice.management.resolve import Resolver
from bayes_mice.projection.engine import ManagementErrors
from bayes_mice.projection.evaluator import Evaluator
from bayes_mice.projection.scoring import Ratios

STOCK = {"indicator": "biomass", "at_least": 1.1, "relative_to": "Bmsy"}
CATCH = {"indicator": "catch", "at_least": 55, "per": "year"}
GOALS = {
    "stock": STOCK | {"from_year": 2026},
    "at": STOCK | {"at_year": 2024},
    "mostly": STOCK | {"share_of_years": 0.7},
    "rebuild": STOCK | {"at_year": 2024, "only_if": "overfished"},
    "food-from": CATCH | {"from_year": 2026},
    "food-at": CATCH | {"at_year": 2024},
    "food-mostly": CATCH | {"share_of_years": 0.7},
    "food-grace": CATCH | {"grace_years": 5},
}


@pytest.mark.parametrize(("step", "per_year"), [("year", 1), ("quarter", 4)])
def test_dated_goals_equal_a_count_on_the_paths(step, per_year):
    study = schaefer(model={"step": step}, parameters={"process_sd": 0.1}, horizon={"years": 10}, goals=GOALS)
    futures = futures_of(study, spread=0.3)
    paths = bm.project(futures, "status-quo").squeeze()
    ratio = np.c_[paths.biomass, paths.final_biomass] / paths.Bmsy.values[:, None]
    above, low = ratio >= 1.1, ratio[:, 0] < 1
    fed = paths.catch.values.reshape(-1, 10, per_year).sum(axis=2) >= 55
    expected = {
        "stock": above[:, 6 * per_year :].all(axis=1),
        "at": above[:, 4 * per_year],
        "mostly": above[:, 1:].reshape(-1, 10, per_year).all(axis=2).sum(axis=1) >= 7,
        "rebuild": above[:, 4 * per_year] | ~low,
        "food-from": fed[:, 6:].all(axis=1),
        "food-at": fed[:, 4],
        "food-mostly": fed.sum(axis=1) >= 7,
        "food-grace": np.where(low, fed[:, 5:].all(axis=1), fed.all(axis=1)),
    }
    assert all(0.05 < holds.mean() < 0.97 for holds in expected.values())
    streamed = bm.evaluate(futures, "status-quo")
    judged = bm.viability(bm.project(futures, "status-quo"), study.goals)
    assert streamed.goals == {name: holds.mean() for name, holds in expected.items()}
    np.testing.assert_array_equal(streamed.outcome.held, judged.outcome.held)
    np.testing.assert_array_equal(streamed.outcome.met, judged.outcome.met)

    scoring, plan = Evaluator(futures), Resolver(futures).strategy("status-quo")
    arguments = plan, scoring.models[0], futures.batch(scoring.chunks[0]), ManagementErrors()
    ratios = Ratios(jax.device_put(scoring.scorer.criteria))
    metrics = smooth_objective(
        *jax.device_put(arguments), ratios=ratios, discount=scoring.scorer.discount, objective=Objective()
    )[1]
    assert 0 < metrics.robustness == streamed.robustness


@pytest.mark.parametrize("dates", [{"from_year": 2050}, {"at_year": 2015}, {"at_year": 2020}])
def test_a_goal_that_would_never_be_judged_is_refused(dates):
    with pytest.raises(bm.InputError, match="never be judged"):
        schaefer(goals={"stock": dates})
