import json

import numpy as np
from studies_for_tests import futures_of, schaefer

import bayes_mice as bm
from bayes_mice.management.advice.comparison import compare_strategies
from bayes_mice.management.advice.results import gather_evaluation
from bayes_mice.workflow.storage.contents import Contents


def test_one_strategy_under_two_names_differs_by_exactly_nothing_and_fans_match_the_paths():
    strategies = {"status-quo": {}, "same": {"kind": "status-quo"}, "closure": {}}
    futures = futures_of(schaefer(parameters={"process_sd": 0.3}, strategies=strategies), n=255)
    evaluation = gather_evaluation(compare_strategies(futures), {}, (), {})
    results = Contents(futures.fits[0], evaluation=evaluation).results
    summary = json.loads(json.dumps(results.summary, allow_nan=False))
    assert summary["strategies"]["same"] == summary["strategies"]["status-quo"]
    assert summary["best"] == "closure"
    median = results.tree["fans"]["biomass"].sel(strategy="same", quantile=0.5)
    np.testing.assert_allclose(median, bm.project(futures, "same").biomass.median("future"))
    assert (results.tree["limits"]["level"] == 300).all()
