from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from studies_for_tests import futures_of, schaefer

import bayes_mice as bm
from bayes_mice.projection.noise import keyed


@pytest.fixture(scope="module")
def futures():
    return futures_of(bm.load("guiana-illegal"), n=3000, spread=0.05)


def test_noise_depends_on_the_future_and_time_alone():
    whole = keyed(3, "process", np.arange(700), (30, 2))
    some = np.array([5, 255, 256, 699])
    np.testing.assert_array_equal(keyed(3, "process", some, (10, 2)), whole[:10, :, some])
    assert abs(np.corrcoef(whole.ravel(), keyed(4, "process", np.arange(700), (30, 2)).ravel())[0, 1]) < 0.02


def test_futures_depend_on_neither_their_number_nor_the_chunk_size(futures):
    fewer = replace(futures, n=500, chunk_size=100).data
    xr.testing.assert_identical(fewer, futures.data.isel(future=slice(500)))


def test_paths_occur_with_their_probabilities_and_independently(futures):
    counts = np.bincount(4 * futures.paths("climate") + futures.paths("oil"))
    expected = np.outer([4, 2, 2, 1], [1, 2, 2, 4]).ravel() / 81 * futures.n
    assert stats.chisquare(counts, expected).pvalue > 0.001


def test_drivers_and_shocks_have_their_stated_spread(futures):
    data = futures.data
    assert data.temperature.sel(time=2018).mean() == pytest.approx(27.75 - 0.65, abs=0.015)
    assert data.temperature.sel(time=2018).std() == pytest.approx(0.2, rel=0.05)
    inflow = 471487 * data.inflow_factor
    assert (inflow.min(), inflow.max()) == pytest.approx((166603, 776371), rel=1e-4)


def test_a_future_keeps_its_draws_parameters_and_state_together(futures):
    posterior, data = futures.fits[0].posterior.isel(chain=0), futures.data
    drawn = posterior.isel(draw=data.draw.values)
    np.testing.assert_array_equal(data.m, drawn.m)
    np.testing.assert_array_equal(data.biomass, drawn.biomass.isel(state_time=-1))


def test_the_assumed_past_ends_near_the_checked_stocks():
    # The checked figures run on noiseless efforts and temperatures; the record has its own.
    stocks = bm.assume(bm.load("guiana-illegal")).draws("biomass")[-1].mean(axis=1)
    np.testing.assert_allclose(stocks, [25500, 158000, 21000], rtol=0.3)


def test_rival_fits_give_futures_by_their_weights():
    fits = [bm.assume(schaefer(parameters={"K": capacity})) for capacity in (1000.0, 2000.0)]
    mixed = bm.sample_futures(fits, 2000, weights=[3, 1])
    assert (mixed.data.K == 2000).mean() == pytest.approx(0.25, abs=0.03)
    np.testing.assert_array_equal(mixed.data.K[:, 0], 1000 * (1 + mixed.data.member))
    low = bm.load(fits[0].study, settings={"goals": {"stock": {"at_least": 900}}})
    np.testing.assert_array_equal(bm.evaluate(mixed, "status-quo", low.goals).viable, mixed.data.member == 1)


@pytest.mark.parametrize(
    "arguments", [{"n": 0}, {"n": 10**10}, {"n": 2.5}, {"seed": -1}, {"weights": [1, 1]}]
)
def test_bad_arguments_are_refused(futures, arguments):
    with pytest.raises(bm.InputError):
        bm.sample_futures(futures.fits[0], **arguments)


def test_too_many_paths_are_refused_before_memory_is_taken(futures):
    with pytest.raises(bm.InputError, match="evaluate"):
        bm.project(replace(futures, n=10**7), "trend")
