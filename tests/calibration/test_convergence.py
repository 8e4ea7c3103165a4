import arviz as az
import numpy as np
import xarray as xr
from scipy import signal

from bayes_mice.calibration.convergence import judge, mixing

NAMES, SMOOTH = ["r", "K", "q"], np.zeros((4, 1000), dtype=bool)


def chains(correlation=0.0):
    noise = np.random.default_rng(0).standard_normal((4, 1000, 3))
    return signal.lfilter([1], [1, -correlation], noise, axis=1)


def test_the_diagnostics_agree_with_arviz():
    draws = np.exp(chains(0.7) + 0.2 * np.arange(4)[:, None, None] * [0, 1, 0])
    dataset, ours = xr.Dataset({"x": (("chain", "draw", "entry"), draws)}), mixing(draws)
    np.testing.assert_allclose(ours.rhat, az.rhat(dataset)["x"], atol=1e-4)
    np.testing.assert_allclose(ours.ess_bulk, az.ess(dataset, method="bulk")["x"], rtol=0.05)
    np.testing.assert_allclose(
        ours.ess_tail, az.ess(dataset, method="tail", prob=(0.05, 0.95))["x"], rtol=0.05
    )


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
