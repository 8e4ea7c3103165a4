import jax
import numpy as np
import pytest
from numpyro.infer import MCMC, NUTS, Predictive
from numpyro.infer.util import log_density
from route_studies import STUDIES, with_every_family
from scipy import stats

from bayes_mice.calibration.density import potential
from bayes_mice.calibration.exposed import layouts, plain_guide
from bayes_mice.calibration.numpyro_model import numpyro_model
from bayes_mice.calibration.problem import build_problem
from bayes_mice.dynamics import BUILT_IN


@pytest.mark.parametrize("dynamics", BUILT_IN)
def test_the_log_density_is_the_samplers_up_to_a_constant(dynamics):
    study = STUDIES[dynamics]()
    model, problem, sites = numpyro_model(study, guided=False), build_problem(study), layouts(study)

    @jax.jit
    def both(at):
        # Each magnitude depends on its own coordinate alone, so one tangent gives the whole Jacobian.
        magnitudes, slopes = jax.jvp(lambda at: problem.space.constrain(at)[0], (at,), (np.ones(at.size),))
        theirs = log_density(model, (), {}, {name: sites[name].shaped(magnitudes[name]) for name in sites})[0]
        jacobian = sum(jax.numpy.log(slope).sum() for slope in slopes.values())
        return theirs + jacobian, -potential(problem, plain_guide(problem), at)

    pairs = np.array(
        [both(at) for at in 0.5 * np.random.default_rng(0).standard_normal((6, problem.space.size))]
    )
    assert np.ptp(pairs[:, 0]) > 10
    assert np.ptp(pairs[:, 0] - pairs[:, 1]) < 1e-9 * np.abs(pairs).max()


def test_predictive_draws_follow_the_priors_and_the_observation_error():
    draws = Predictive(numpyro_model(with_every_family(), guided=False), num_samples=1000)(
        jax.random.key(0), simulate=True
    )
    draws, gamma = jax.device_get(draws), stats.gamma(4, scale=0.1)
    assert stats.kstest(draws["r"][:, 0], lambda r: gamma.cdf(r) / gamma.cdf(0.6)).pvalue > 0.01
    expected = draws["index_q"][:, None] * draws["biomass"][:, :-1]
    errors = np.log(draws["simulated_index"] / expected) / np.sqrt(draws["index_variance"])[:, None]
    assert stats.kstest(errors.ravel(), "norm").pvalue > 0.01
    assert np.isnan(draws["simulated_catch"][0]).sum() == 1


@pytest.mark.slow
def test_numpyros_own_sampler_finds_the_same_posterior(shrimp_fit):
    model = numpyro_model(shrimp_fit.study, quick=True, progress=False)
    chain = MCMC(NUTS(model), num_warmup=300, num_samples=600, progress_bar=False)
    chain.run(jax.random.key(0))
    for name in ("temperature_elasticity", "harvest_stock_elasticity", "process_sd"):
        ours = shrimp_fit.draws(name)
        assert abs(chain.get_samples()[name].mean() - ours.mean()) < 0.25 * ours.std()
