"""An observation with its own table, added from outside the package. All data here are simulated."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from studies_for_tests import surveyed_stock

import bayes_mice as bm
from bayes_mice.extend import Noise, ObservationModel, register


@register
class Tagging(ObservationModel):
    """Returned tags tell the share of the stock that is caught in a year."""

    noise = Noise("tagging", ("species",), 0.2, "the error of the tagging")

    def expected(self, history, values, run):
        return jnp.log(run.catch.sum(axis=1) / run.biomass[:, :-1])


@pytest.fixture
def study():
    plain = surveyed_stock(parameters={"process_sd": 0, "index_q": None, "K": None}, model={"shape": 2})
    rates = 115 / (20 * plain.past.index[[2, 5, 9], 0])
    table = pd.DataFrame({"year": [2010, 2013, 2017], "species": plain.species[0], "tagging": rates})
    settings = {"observations": {"tagging": {}}, "parameters": {"tagging_sd": 0.1}}
    return bm.load(plain, tables={"observations.tagging": table}, settings=settings)


@pytest.mark.slow
def test_it_joins_the_likelihood_the_checks_and_the_saved_fit(study, tmp_path):
    fit = bm.calibrate(study, quick=True, progress=False)
    terms, biomass = fit.tree["log_likelihood"], fit.posterior.biomass.values[0, 0, [2, 5, 9], 0]
    tabled = np.log(115 / (20 * study.past.index[[2, 5, 9], 0]))
    ours = terms.observed.values[0, 0, fit.tree["observed_data"]["observation_kind"] == "tagging"]
    np.testing.assert_allclose(ours, stats.norm(np.log(115 / biomass), 0.1).logpdf(tabled))
    assert fit.posterior.K.median() == pytest.approx(1000, rel=0.05)
    assert 3 in bm.fit_checks(fit)["residuals"]["count"].values
    bm.save(fit, tmp_path / "fit.nc")
    np.testing.assert_equal(bm.open_fit(tmp_path / "fit.nc").study.past.own, study.past.own)
