import numpy as np
import pytest
from studies_for_tests import futures_of, schaefer

import bayes_mice as bm
from bayes_mice.management.advice.catch_options import usual_range


def plain_matrix(r, capacity, biomass, sd, catch, years):
    """(year, chance) for a Schaefer stock under a constant catch."""
    random, rows = np.random.default_rng(0), []
    for _ in range(years):
        healthy, light = biomass >= capacity / 2, catch / biomass <= r / 2
        rows.append([healthy.mean(), light.mean(), (healthy & light).mean()])
        biomass = np.maximum(biomass + r * biomass * (1 - biomass / capacity) - catch, 1e-9)
        biomass = biomass * np.exp(sd * random.standard_normal(biomass.size))
    return np.array(rows)


@pytest.mark.slow
def test_the_albacores_matrix_is_that_of_a_plain_projection_of_the_same_draws(reference):
    fit = bm.calibrate(
        bm.load(reference / "data/south_atlantic_albacore"), seed=1, quick=True, progress=False
    )
    futures, catches = bm.sample_futures(fit, 10_000, seed=2), [0, 10, 15, 20, 25]
    advice, posterior = bm.advise(futures, catches, progress=False), fit.posterior.squeeze("species")
    parts = posterior.r, posterior.K, posterior.biomass.isel(state_time=-1), posterior.process_variance**0.5
    draws = [np.tile(part.values.ravel(), 100) for part in parts]
    assert advice.year.values.tolist() == list(range(1990, 2010))
    for catch in catches:
        ours = advice[["p_stock", "p_fishing", "p_green"]].sel(catch=catch).to_dataarray().T
        # Four standard errors of a share of one half.
        np.testing.assert_allclose(ours, plain_matrix(*draws, catch, 20), atol=4 * 0.5 / 100)
    assert 0.3 < advice.p_green.sel(catch=10, year=2000) < 0.9


def test_the_options_follow_the_interim_year():
    advice = bm.advise(futures_of(schaefer(), n=8), [40, 120], interim=150, progress=False)
    start = 500 + 100 - 150
    end = start + 0.4 * start * (1 - start / 1000) - np.array([40, 120])
    options = advice.isel(option=[0, 1], species=0)
    assert advice.attrs["advice_year"] == 2021
    np.testing.assert_allclose(options.F_Fmsy, np.array([40, 120]) / start / 0.2, rtol=1e-3)
    np.testing.assert_allclose(options.B_Bmsy, end / 500, rtol=1e-3)
    assert options.p_overfished.values.tolist() == options.p_overfishing.values.tolist() == [0, 1]
    assert advice.option_catch.sel(option="at Fmsy") == pytest.approx(0.2 * start, rel=1e-3)


@pytest.mark.parametrize(("today", "msy"), [(25.3, 19), (0, 0.04), (1010, 4e3), (7e5, 1e3)])
def test_the_usual_range_runs_from_nothing_to_past_today_and_msy(today, msy):
    catches = usual_range(today, msy)
    assert catches[0] == 0 and today in catches and catches[-1] >= 1.3 * max(today, msy)
    assert 6 <= len(catches) <= 12 and sum(abs(catch - today) <= 0.03 * today for catch in catches) == 1


@pytest.mark.parametrize("catch", [-1, float("nan"), []])
def test_a_catch_that_is_none_is_refused(catch):
    with pytest.raises(bm.InputError, match="catch"):
        bm.advise(futures_of(schaefer(), n=8), catch)
