"""The package computes in float64 whatever the user's JAX is set to, and leaves that setting as it is."""

import inspect

import jax
import numpy as np
import pytest
import xarray as xr
from simulation_based_calibration import ranked
from studies_for_tests import small_stock

import bayes_mice as bm
from bayes_mice import plots
from bayes_mice._util import runtime


@pytest.fixture
def float32():
    """As PyTensor leaves JAX when it is set to float32."""
    yield lambda: jax.config.update("jax_enable_x64", False)
    runtime.keep_float64()


def test_every_public_function_is_scoped():
    scoped = runtime.in_float64(print).__code__
    own = [one for name, one in vars(plots).items() if name[0] != "_" and inspect.isfunction(one)]
    verbs = [one for name in bm.__all__ if inspect.isfunction(one := getattr(bm, name))]
    functions = [*verbs, *(one for one in own if one.__module__ == plots.__name__)]
    assert len(functions) > 40 and not [one.__name__ for one in functions if one.__code__ is not scoped]


@pytest.mark.slow
def test_the_script_of_simulation_based_calibration_sets_its_own_precision(float32, tmp_path):
    float32()
    assert len(ranked("surplus-production", 1, 0, tmp_path, np.inf)) == 1


def public_values(made):
    """Each public property of a result, and what each method that takes nothing returns."""
    found = {}
    for name in (name for name in dir(type(made)) if name[0] != "_"):
        value = getattr(made, name)
        found[name] = value() if name in ("summary", "status", "relative_errors") else value
    return {
        name: value.to_dict() if isinstance(value, xr.Dataset | xr.DataArray) else value
        for name, value in found.items()
        if isinstance(value, xr.Dataset | xr.DataArray | np.ndarray | float)
    }


@pytest.mark.slow
def test_the_results_are_the_same_to_the_last_bit_when_float64_is_turned_off(float32):
    def work():
        fit = bm.calibrate(small_stock(), seed=1, quick=True, progress=False)
        futures = bm.sample_futures(fit, n=600, seed=2)
        optimum = bm.optimize(futures, "yield", rule="constant-catch", quick=True, progress=False)
        assert repr(optimum) and repr(futures) and repr(fit)
        made = {
            "paths": bm.project(futures, "status-quo").biomass.values,
            "replicates": fit.to_arviz().posterior_predictive["observed"].values,
            "score": public_values(bm.evaluate(futures, "status-quo")),
        }
        return made | {
            "fit": public_values(fit),
            "data": futures.data.to_dict(),
            "plan": public_values(optimum),
        }

    expected = work()
    float32()
    found = work()
    np.testing.assert_equal(found, expected)
    assert found["paths"].dtype == np.float64 and jax.numpy.ones(1).dtype == np.float32


def test_a_model_for_the_users_own_sampler_turns_float64_on_and_refuses_to_run_without_it(float32):
    float32()
    model = bm.numpyro_model(bm.load("guiana-shrimp"), guided=False)
    assert jax.numpy.ones(1).dtype == np.float64
    float32()
    with pytest.raises(bm.InputError, match="needs float64"):
        model()


def test_a_pymc_model_turns_float64_on_too(float32):
    float32()
    bm.pymc_model(bm.load("guiana-shrimp"), guided=False)
    assert jax.numpy.ones(1).dtype == np.float64
