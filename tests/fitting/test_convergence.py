import arviz as az
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from bayes_mice.fitting.convergence import judge, mixing

NAMES, SMOOTH = ["r", "K", "q"], np.zeros((4, 1000), dtype=bool)


def chains(correlation=0.0):
    noise = np.random.default_rng(0).standard_normal((4, 1000, 3))
    return signal.lfilter([1], [1, -correlation], noise, axis=1)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 10**6),
    shape=st.tuples(st.integers(2, 4), st.integers(20, 301)),
    correlation=st.floats(-0.9, 0.99),
    apart=st.sampled_from([0, 0.2, 2]),
)
def test_the_diagnostics_are_those_of_arviz_with_and_without_ties(seed, shape, correlation, apart):
    noise = np.random.default_rng(seed).standard_normal(shape)
    smooth = signal.lfilter([1], [1, -correlation], noise) + apart * np.arange(shape[0])[:, None]
    low, high = np.quantile(smooth, [0.3, 0.9])
    draws = np.stack([np.exp(smooth), smooth > low, np.minimum(smooth, high), smooth.round()], axis=-1)
    dataset, ours = xr.Dataset({"x": (("chain", "draw", "entry"), draws)}), mixing(draws)
    # Where no chain moves, both divide by a rounding error.
    theirs = np.minimum(az.rhat(dataset)["x"], 1e6)
    np.testing.assert_allclose(np.minimum(ours.rhat, 1e6), theirs, rtol=1e-6)
    np.testing.assert_allclose(ours.ess_bulk, az.ess(dataset, method="bulk")["x"], rtol=1e-6)
    np.testing.assert_allclose(
        ours.ess_tail, az.ess(dataset, method="tail", prob=(0.05, 0.95))["x"], rtol=1e-6
    )


def test_independent_draws_with_ties_have_converged():
    draws = chains()
    draws[..., 0], draws[..., 1] = draws[..., 0] > 0.5, np.minimum(draws[..., 1], 1.28)
    assert judge(draws, NAMES, SMOOTH).converged


@pytest.mark.parametrize("value", [1.0, np.nan])
def test_a_quantity_that_never_moves_or_is_no_number_has_not_converged(value):
    draws = chains()
    draws[..., 1] = value
    assert "on K (inf)" in str(judge(draws, NAMES, SMOOTH))


def test_independent_draws_have_converged():
    assert judge(chains(), NAMES, SMOOTH).converged


def test_a_stuck_chain_is_named_with_its_parameter():
    draws = chains()
    draws[2, :, 1] += 3
    verdict = judge(draws, NAMES, SMOOTH)
    assert not verdict.converged
    assert "on K (" in verdict.faults[0]
    assert "Chain 2 " in verdict.faults[0]


def test_slow_chains_have_too_few_effective_draws():
    assert "Too few effective draws" in str(judge(chains(0.95), NAMES, SMOOTH))


def test_more_than_two_divergences_in_a_thousand_are_a_fault():
    draws = chains()
    for count, converged in ((8, True), (9, False)):
        diverging = draws[..., 2] >= np.sort(draws[..., 2], axis=None)[-count]
        verdict = judge(draws, NAMES, diverging)
        assert verdict.converged == converged
    assert "extreme values of q" in verdict.faults[0]
