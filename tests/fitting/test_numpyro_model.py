import jax
import numpy as np
import pytest
from numpyro.infer import MCMC, NUTS, Predictive
from numpyro.infer.util import log_density
from route_studies import PRIOR, STUDIES, assert_moments, steady, steady_posterior, with_every_family
from scipy import stats

from bayes_mice._util.progress import silent
from bayes_mice.fitting.density import potential
from bayes_mice.fitting.interop.numpyro_model import numpyro_model
from bayes_mice.fitting.interop.sites import layouts, pilot, plain_reparam
from bayes_mice.fitting.problem import build_problem
from bayes_mice.model.biology import BUILT_IN


@pytest.mark.parametrize(
    ("dynamics", "guided"),
    [*((name, False) for name in BUILT_IN), pytest.param("climate-growth", True, marks=pytest.mark.slow)],
)
def test_the_log_density_is_the_samplers_up_to_a_constant(dynamics, guided):
    study = STUDIES[dynamics]()
    model = numpyro_model(study, guided=guided, quick=True, progress=False)
    problem, sites = build_problem(study), layouts(study)
    reparam = pilot(study, problem, 0, True, silent).reparam if guided else plain_reparam(problem)

    @jax.jit
    def both(at):
        # Each magnitude depends on its own coordinate alone, so one tangent gives the whole Jacobian.
        constrained, slopes = jax.jvp(lambda at: problem.space.constrain(at)[0], (at,), (np.ones(at.size),))
        theirs = log_density(model, (), {}, {name: sites[name].shaped(constrained[name]) for name in sites})[
            0
        ]
        jacobian = sum(jax.numpy.log(slope).sum() for slope in slopes.values())
        return theirs + jacobian, -potential(problem, reparam, at)

    pairs = np.array(
        [both(at) for at in 0.5 * np.random.default_rng(0).standard_normal((6, problem.space.size))]
    )
    assert np.ptp(pairs[:, 0]) > 10
    assert np.ptp(pairs[:, 0] - pairs[:, 1]) < 1e-9 * np.abs(pairs).max()


@pytest.mark.slow
def test_predictive_draws_follow_the_priors_and_the_observation_error():
    predictive = Predictive(numpyro_model(with_every_family(), guided=False), num_samples=1000)
    draws = jax.jit(lambda key: predictive(key, simulate=True))(jax.random.key(0))
    draws, gamma = jax.device_get(draws), stats.gamma(4, scale=0.1)
    assert stats.kstest(draws["r"][:, 0], lambda r: gamma.cdf(r) / gamma.cdf(0.6)).pvalue > 0.01
    expected = draws["index_q"][:, None] * draws["biomass"][:, :-1]
    errors = np.log(draws["simulated_index"] / expected) / np.sqrt(draws["index_variance"])[:, None]
    assert stats.kstest(errors.ravel(), "norm").pvalue > 0.01
    assert np.isnan(draws["simulated_catch"][0]).sum() == 1


@pytest.mark.slow
def test_numpyros_own_sampler_finds_the_closed_form_under_a_bound():
    prior = {"dist": "normal", "mean": PRIOR[0], "sd": PRIOR[1], "lower": 5}
    chain = MCMC(
        NUTS(numpyro_model(steady(priors={"level": prior}))),
        num_warmup=300,
        num_samples=6000,
        progress_bar=False,
    )
    chain.run(jax.random.key(0))
    mean, sd = steady_posterior(PRIOR)
    exact = stats.truncnorm((5 - mean) / sd, np.inf, mean, sd)
    assert_moments(np.asarray(chain.get_samples()["level"]), exact.mean(), exact.std())
