import jax
import numpy as np
import pymc as pm
import pytest
from route_studies import STUDIES, with_every_family
from scipy import stats

import bayes_mice as bm
from bayes_mice.fitting.density import potential
from bayes_mice.fitting.interop.pymc_model import pymc_model
from bayes_mice.fitting.interop.sites import layouts
from bayes_mice.model.biology import BUILT_IN

PYTHON = "FAST_COMPILE"


def point_at(model, coordinates):
    sites, at = layouts(model.bayes_mice.study), model.bayes_mice.problem.space.slices()
    return {
        model.rvs_to_values[model[name]].name: sites[name].shaped(coordinates[at[name]]) for name in sites
    }


@pytest.mark.parametrize("dynamics", BUILT_IN)
def test_the_two_routes_log_densities_differ_by_a_constant(dynamics):
    model = pymc_model(STUDIES[dynamics](), guided=False)
    problem, reparam = model.bayes_mice.problem, model.bayes_mice.reparam
    theirs, ours = model.compile_logp(mode="JAX"), jax.jit(potential)
    points = 0.5 * np.random.default_rng(0).standard_normal((6, problem.space.size))
    pairs = np.array([[theirs(point_at(model, at)), -ours(problem, reparam, at)] for at in points])
    print(
        f"densities span {np.ptp(pairs[:, 0]):.3g}, their difference {np.ptp(pairs[:, 0] - pairs[:, 1]):.1e}"
    )
    assert np.ptp(pairs[:, 0]) > 10
    assert np.ptp(pairs[:, 0] - pairs[:, 1]) < 1e-9 * np.abs(pairs).max()


@pytest.fixture(scope="module")
def model():
    return pymc_model(with_every_family(), guided=False)


def test_variables_lie_on_named_dimensions(model):
    dims = {name: tuple(dims) for name, dims in model.named_vars_to_dims.items()}
    assert dims["K"] == dims["r"] == dims["MSY"] == ("species",)
    assert dims["q"] == dims["q_times_K"] == ("species", "fleet")
    assert dims["biomass"] == ("state_time", "species")
    assert model.coords["species"] == ("cod", "hake") and model.coords["r_free_2_entry"] == ("hake",)


def test_the_transform_has_an_inverse_and_keeps_the_prior_normalised(model):
    transform, grid = model.rvs_to_transforms[model["K"]], np.linspace(-6, 6, 1201).repeat(2).reshape(-1, 2)
    values = transform.backward(grid)
    density = pm.logp(model["K"], values) + transform.log_jac_det(grid)
    np.testing.assert_allclose(np.exp(density.eval(mode=PYTHON)).sum(axis=0) * 0.01, 1, rtol=1e-6)
    np.testing.assert_allclose(transform.forward(values).eval(mode=PYTHON)[300:900], grid[300:900], atol=1e-6)


def test_prior_draws_follow_the_stated_priors(model):
    log_uniform, capacity = pm.draw([model["index_q"], model["K"]], 400, random_seed=1, mode=PYTHON)
    assert stats.kstest(log_uniform.ravel(), stats.loguniform(0.001, 0.1).cdf).pvalue > 0.01
    cut = stats.truncnorm(*np.log([600 / 900, 3000 / 900]) / 0.5, np.log(900), 0.5)
    assert stats.kstest(np.log(capacity).ravel(), cut.cdf).pvalue > 0.01


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"k": lambda: 1.0}, "did you mean 'K'"),
        ({"K": 3.0}, "pass a function"),
        ({"K": lambda: pm.Gamma("K", 2, 1)}, "needs dims"),
        ({"K": lambda: 2 * pm.Gamma("K", 2, 1, dims="species")}, "another name"),
    ],
)
def test_a_prior_that_cannot_take_a_sites_place_is_refused(priors, message):
    with pytest.raises(bm.InputError, match=message):
        pymc_model(with_every_family(), priors=priors, guided=False)
