"""Our Pareto smoothing is ArviZ's."""

import warnings

import numpy as np
import pytest
import xarray as xr

from bayes_mice.diagnostics.loo import leave_one_out


def by_arviz(log_likelihood):
    """Each observation's leave-one-out log density and Pareto k, from (chain, draw, observation)."""
    with warnings.catch_warnings():
        # ArviZ 0.23 announces its successor on import, and both warn of the k that is returned here.
        warnings.simplefilter("ignore")
        import arviz as az

        pointwise = xr.Dataset({"observed": (("chain", "draw", "observation"), log_likelihood.astype(float))})
        groups = {"posterior": pointwise.isel(observation=0), "log_likelihood": pointwise}
        if az.__version__.startswith("0."):
            found = az.loo(az.InferenceData(**groups), pointwise=True, reff=1.0)
            return np.asarray(found.loo_i), np.asarray(found.pareto_k)
        found = az.loo(xr.DataTree.from_dict(groups), pointwise=True, reff=1.0)
        return np.asarray(found.elpd_i), np.asarray(found.pareto_k)


@pytest.mark.parametrize("draws", [100, 2000])
def test_leave_one_out_agrees_with_arviz_from_light_tails_to_heavy(draws):
    terms = (
        -((np.random.default_rng(draws).standard_normal((draws, 40)) * np.geomspace(0.1, 1.5, 40) - 1) ** 2)
        / 2
    )
    ours, (elpd, pareto_k) = leave_one_out(terms), by_arviz(terms[None])
    assert pareto_k.min() < 0.3 and pareto_k.max() > 0.7
    np.testing.assert_allclose(ours.pareto_k, pareto_k, atol=1e-6)
    np.testing.assert_allclose(ours.elpd, elpd, atol=1e-6)
