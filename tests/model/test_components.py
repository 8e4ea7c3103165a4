"""A new component needs no change outside the model: each test adds one. All data here are simulated."""

from dataclasses import dataclass, replace

import jax.numpy as jnp
import numpy as np
import pymc as pm
import pytest
from numpyro.infer.util import log_density
from route_studies import steady
from scipy import stats
from studies_for_tests import futures_of, schaefer, two_stock_tables

import bayes_mice as bm
from bayes_mice.fitting.density import potential
from bayes_mice.fitting.problem import build_problem
from bayes_mice.model.controls import CONTROLS, Control
from bayes_mice.model.priors import FAMILIES, POSITIVE, PriorFamily
from bayes_mice.model.process import Process, deviations
from bayes_mice.study import assembly
from bayes_mice.study.modelling import processes

STOCKS = {"r": 0.4, "K": 1000, "q": 0.01, "process_sd": 0}


def test_a_prior_family_serves_every_route(monkeypatch):
    exponential = PriorFamily(
        ("rate",),
        POSITIVE,
        lambda x, log_x, rate: -rate * x,
        lambda rate: (stats.expon, 0, 1 / rate),
        lambda distributions, rate: distributions.Exponential(rate),
        lambda pm, rate: (pm.Exponential, {"lam": rate}),
    )
    monkeypatch.setitem(FAMILIES, "exponential", exponential)
    study, level = steady(priors={"level": {"dist": "exponential", "rate": 0.2}}), np.array([5.0])
    flat = steady(priors={"level": {"dist": "uniform", "lower": 0, "upper": 10}})
    ours, rest = (log_density(bm.numpyro_model(one), (), {}, {"level": level})[0] for one in (study, flat))
    expected = stats.expon(scale=5).logpdf(5)
    assert ours - rest + np.log(0.1) == pytest.approx(expected)
    assert pm.logp(bm.pymc_model(study, guided=False)["level"], level).eval(
        mode="FAST_COMPILE"
    ) == pytest.approx(expected)
    assert np.isfinite(potential(build_problem(study), None, np.zeros(1)))


class Quota(Control):
    kind, unit = "quota", "{mass} a {step}"

    @staticmethod
    def act(fishing, amounts, own, stocks):
        return fishing._replace(
            catch=fishing.catch.at[own.species, own.fleets].add(amounts[np.array(own.rows)])
        )


def test_a_control_is_projected_and_scored(monkeypatch):
    monkeypatch.setitem(CONTROLS, "quota", Quota)
    quota = Quota("cod quota", level=60.0, typical=60.0, upper=200.0, fleet=0, species=0)
    futures = futures_of(replace(schaefer(), controls=(quota,)))
    paths = bm.project(futures, "status-quo")
    np.testing.assert_allclose(paths.catch, 60)
    np.testing.assert_allclose(paths.biomass.isel(time=1), 500 + 0.4 * 500 / 2 - 60)
    assert bm.evaluate(futures, "closure").mean_catch == 0


def warmed(drivers, walk):
    return drivers._replace(covariates={"temperature": drivers.covariates["temperature"] + walk[:, None]})


@dataclass(frozen=True)
class WanderingTemperature(Process):
    def state_dims(self, dims):
        return {"anomaly": ()}

    def parameters(self, setting, past):
        return {"anomaly_sd": bm.Parameter(value=0.2, role="noise"), "anomaly_steps": deviations("time")}

    def past(self, inputs, history, values):
        walk = jnp.cumsum(values["anomaly_sd"][None] * values["anomaly_steps"], axis=0)
        drivers = warmed(inputs.drivers, walk)
        return inputs._replace(drivers=drivers, process_state={"anomaly": jnp.pad(walk, ((1, 0), (0, 0)))})

    def future(self, drivers, values, state, draw):
        walk = state["anomaly"] + np.cumsum(values["anomaly_sd"] * draw("anomaly", (), False), axis=0)
        return warmed(drivers, walk)


def test_a_process_runs_through_the_record_and_goes_on_into_the_futures(monkeypatch):
    monkeypatch.setattr(assembly, "processes", lambda *given: (*processes(*given), WanderingTemperature()))
    settings = {"parameters": STOCKS, "climate": {"level": 10}}
    fit = bm.assume(bm.load(tables=two_stock_tables(years=9), settings=settings))
    futures = bm.sample_futures(fit, 512)
    heat = np.asarray(futures.batch(futures.chunks()[0]).drivers.covariates["temperature"])
    assert fit.posterior.anomaly.std() == pytest.approx(0.2 * 9**0.5, rel=0.05)
    assert heat[15].std() == pytest.approx(0.2 * 25**0.5, rel=0.1)
