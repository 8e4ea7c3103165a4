"""Simulation-based calibration in small; benchmarks/simulation_based_calibration.py is the full one."""

import jax
import numpy as np
import pytest
from ranks import DRAWS, POINTS, Ranked, ecdf_band, judge_ranks, rank_record

import bayes_mice as bm
from bayes_mice.checks.refits import Refitter
from bayes_mice.fitting.problem import build_problem


def records(ranks):
    return [Ranked({str(name): rank for name, rank in enumerate(row)}, True) for row in ranks]


def test_the_band_holds_uniform_ranks_as_often_as_it_says():
    lower, upper = ecdf_band(100, 0.95)
    below = (
        np.random.default_rng(0).multinomial(100, np.full(POINTS, 1 / POINTS), 40_000).cumsum(axis=1)[:, :-1]
    )
    assert 0.947 < ((below >= lower) & (below <= upper)).all(axis=1).mean() < 0.96


def test_one_biased_or_overconfident_quantity_among_twenty_fails():
    random = np.random.default_rng(0)
    ranks = random.integers(DRAWS + 1, size=(200, 20))
    assert judge_ranks(records(ranks)).passed
    for truth in (random.normal(0.6, 1, (200, 1)), random.normal(0, 2, (200, 1))):
        ranks[:, 0] = (random.standard_normal((200, DRAWS)) < truth).sum(axis=1)
        result = judge_ranks(records(ranks))
        assert not result.passed and result.uniform.values.tolist() == [False] + [True] * 19


def test_a_record_that_could_not_be_fitted_fails_the_calibration():
    assert not judge_ranks([*records([[20], [50], [80]]), Ranked({}, False)]).passed


@pytest.fixture(scope="module")
def schaefer(schaefer):
    """With independent noise, for which quick fits mix well. The benchmark ranks the default model."""
    return bm.load(schaefer, settings={"defaults": "0.1.0"})


@pytest.mark.slow
def test_twenty_refits_give_uniform_ranks_with_one_compilation_and_flat_memory(schaefer):
    refitter, lowered = Refitter(schaefer, build_problem(schaefer), quick=True), []

    def listen(event, *_, **__):
        lowered.extend([event] * event.endswith("jaxpr_to_mlir_module_duration"))

    ranked = [rank_record(refitter, 0)]
    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        jax.jit(lambda number: number + 1)(1.0)  # Shows that the listener hears a compilation.
        # The last eight problems keep their padding.
        ranked += [rank_record(refitter, number) for number in range(1, 8)]
        arrays = len(jax.live_arrays())
        ranked += [rank_record(refitter, number) for number in range(8, 21)]
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert len(lowered) == 1
    assert len(jax.live_arrays()) <= arrays
    assert judge_ranks(ranked).passed


@pytest.mark.slow
def test_a_likelihood_that_understates_the_error_fails(schaefer):
    refitter = Refitter(schaefer, build_problem(schaefer), quick=True)
    result = judge_ranks([rank_record(refitter, number, error_factor=4) for number in range(8)])
    assert not result.uniform.sel(quantity="index_sd[stock]")
