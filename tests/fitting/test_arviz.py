"""A fit in the ArviZ that is installed. These are quick tests, so that they run on both of its versions."""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest
from studies_for_tests import small_stock

import bayes_mice as bm

OLD = az.__version__.startswith("0.")


@pytest.fixture(scope="module")
def fit():
    return bm.calibrate(small_stock(), seed=1, quick=True, progress=False)


def test_replicates_scatter_about_each_draws_own_index_by_the_stated_error(fit):
    data = fit.to_arviz()
    drawn, posterior = data.posterior_predictive["observed"], fit.posterior
    expected = posterior.index_q.values * posterior.biomass.values[..., :-1, 0]
    errors = np.log(drawn.values / expected)
    assert drawn.dims == ("chain", "draw", "observation") and errors.size > 4000
    assert errors.mean() == pytest.approx(0, abs=0.01) and errors.std() == pytest.approx(0.1, rel=0.05)
    np.testing.assert_array_equal(drawn.observation_time, data.observed_data["observation_time"])
    np.testing.assert_array_equal(drawn, fit.to_arviz().posterior_predictive["observed"])


def test_the_tables_of_arviz_agree_with_ours(fit, tmp_path):
    data = fit.to_arviz()
    means = az.summary(data, round_to="none")["mean"]
    np.testing.assert_allclose(means[fit.summary().index], fit.summary()["mean"])
    loo = az.loo(data)
    within = np.log(np.exp(data.log_likelihood["observed"]).mean(["chain", "draw"])).sum()
    assert within - 6 < (loo.elpd_loo if OLD else loo.elpd) < within
    assert (loo.elpd_loo if OLD else loo.elpd) == pytest.approx(bm.compare({"": fit}).elpd.item(), abs=0.3)
    assert list(az.compare({"one": data, "same": fit.to_arviz()}).index.sort_values()) == ["one", "same"]
    data.to_netcdf(tmp_path / "data.nc", engine="h5netcdf")
    assert "observed" in az.from_netcdf(tmp_path / "data.nc", engine="h5netcdf").posterior_predictive


@pytest.mark.parametrize("plot", ["trace", "forest", "pair", "energy", "ppc" if OLD else "ppc_dist"])
def test_the_common_plots_draw(fit, plot):
    plt.switch_backend("agg")
    chosen = {"var_names": ["r", "K"]} if plot in ("trace", "forest", "pair") else {}
    getattr(az, f"plot_{plot}")(fit.to_arviz(), **chosen)
    assert any(axes.has_data() for axes in plt.gcf().axes)
    plt.close("all")


def test_a_fit_with_no_observations_has_its_draws_alone():
    data = bm.assume(bm.load("guiana-climate"), spread=0.1).to_arviz()
    assert data.posterior.sizes["draw"] == 4000 and not hasattr(data, "posterior_predictive")
