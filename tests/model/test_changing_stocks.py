"""Persistent and shared noise, drift and creep, against closed forms. All data here are simulated."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from studies_for_tests import futures_of, schaefer, two_stock_tables

import bayes_mice as bm
from bayes_mice.fitting.density import first_reparam, follow, potential
from bayes_mice.fitting.problem import build_problem
from bayes_mice.fitting.replay import learn_reparam

YEARS = np.arange(2000, 2008)
NOISE = {"process_sd": 0.2, "process_autocorrelation": 0.7, "process_correlation": 0.4}
BOTH = {"autocorrelated": True, "shared": True, "paired": False}


class Gompertz(bm.Dynamics):
    """Linear in log biomass, which is 0 on average."""

    name = "gompertz"

    def parameters(self, setting):
        return {"K": bm.Parameter(("species",), value=1.0)}

    def init(self, values):
        return {"biomass": values["K"]}

    def grow(self, values, state, catch, forcing):
        return {"biomass": values["K"] * (state["biomass"] / values["K"]) ** 0.6}


def linear(process, **values):
    logs = np.random.default_rng(0).normal(0, 0.4, (YEARS.size, 2))
    index = pd.DataFrame(
        {"time": YEARS.repeat(2), "species": ["cod", "hake"] * 8, "index": np.exp(logs).ravel()}
    )
    settings = {"parameters": NOISE | {"index_q": 1, "index_sd": 0.1} | values, "process": BOTH | process}
    problem = build_problem(bm.load(tables={"index": index}, dynamics=Gompertz(), settings=settings))
    return problem, learn_reparam(problem, first_reparam(problem), np.zeros((1, problem.space.size))), logs


def test_the_filter_whitens_persistent_noise():
    problem, reparam, _ = linear({}, process_correlation=0)
    at, own = (
        np.random.default_rng(1).standard_normal(problem.space.size),
        problem.space.slices()["innovation"],
    )
    gradient = jax.jit(jax.grad(potential, 2))(problem, reparam, at)
    np.testing.assert_allclose(gradient[own], problem.space.sites[-1].width ** 2 * at[own], atol=1e-6)


@pytest.mark.parametrize("reparameterised", [True, False])
def test_the_evidence_is_that_of_the_joint_normal(reparameterised):
    problem, reparam, logs = linear({"paired": True}, pair_correlation={"hake": {"cod": -0.9}})
    correlation = 0.4 - 0.6 * 0.9
    dates = YEARS.size + 1

    def minus_log_density(normals):
        sites = {"innovation": normals}
        run = follow(problem, reparam if reparameterised else None, problem.space.values(sites))
        return normals @ normals / 2 - run.log_density

    zero = np.zeros(2 * dates)
    value, gradient = jax.jit(jax.value_and_grad(minus_log_density))(zero)
    hessian = jax.jit(jax.hessian(minus_log_density))(zero)
    evidence = -value + gradient @ np.linalg.solve(hessian, gradient) / 2 - np.linalg.slogdet(hessian)[1] / 2
    lags = np.subtract.outer(YEARS, YEARS)
    response = np.tril(0.6 ** abs(lags))
    covariance = np.kron(
        response @ (0.2**2 * 0.7 ** abs(lags)) @ response.T, [[1, correlation], [correlation, 1]]
    )
    exact = stats.multivariate_normal(cov=covariance + 0.1**2 * np.eye(16)).logpdf(logs.ravel())
    assert evidence == pytest.approx(exact, abs=1e-7)


@pytest.mark.parametrize(("step", "steps"), [("year", 1), ("quarter", 4)])
def test_future_noise_has_its_yearly_sd_and_its_correlations(step, steps):
    study = schaefer(model={"step": step}, species={"hake": {"price": 1}}, parameters=NOISE, process=BOTH)
    noise = np.log(futures_of(study, 4096).data.process_noise.values)[:, -2 * steps :]
    assert noise[:, -steps:].sum(axis=1).std() == pytest.approx(0.2, rel=0.03)
    assert np.corrcoef(noise[:, -1].T)[0, 1] == pytest.approx(0.4, abs=0.04)
    assert np.corrcoef(noise[:, -1, 0], noise[:, -1 - steps, 0])[0, 1] == pytest.approx(0.7, abs=0.03)


def test_partial_correlations_of_either_sign_reach_the_futures():
    pairs = {"hake": {"cod": -0.7}, "ling": {"cod": 0.5, "hake": 0.4}}
    others = {"hake": {"price": 1}, "ling": {"price": 1}}
    study = schaefer(
        species=others, parameters=NOISE | {"pair_correlation": pairs}, process=BOTH | {"paired": True}
    )
    found = np.corrcoef(np.log(futures_of(study, 8192).data.process_noise.values[:, -1].T))
    last = 0.4 * np.sqrt((1 - 0.7**2) * (1 - 0.5**2)) - 0.7 * 0.5
    np.testing.assert_allclose(
        found[np.tril_indices(3, -1)], 0.4 + 0.6 * np.array([-0.7, 0.5, last]), atol=0.03
    )


def assumed(process, **values):
    stocks = {"r": 0.5, "K": 2000, "q": 0.01, "index_q": 0.05}
    return bm.assume(
        bm.load(
            tables=two_stock_tables(years=9), settings={"parameters": stocks | values, "process": process}
        )
    )


def test_the_futures_go_on_from_the_noise_at_the_records_end():
    fit = assumed(BOTH, **NOISE)
    futures = bm.sample_futures(fit, 4096).data
    last = fit.draws("last_process_noise")[0, futures.draw]
    assert last.std() == pytest.approx(0.2, rel=0.05)
    assert np.polyfit(last, np.log(futures.process_noise[:, 0, 0]), 1)[0] == pytest.approx(0.7, abs=0.04)


def test_a_walk_widens_through_the_record_and_the_futures_but_moves_no_limit():
    fit = assumed({"drift": ["K"]}, K_drift=0.1)
    futures = bm.sample_futures(fit, 4096)
    assert np.log(futures.data.K_factor).std("future")[[0, 16], 0].values == pytest.approx(
        [0.3, 0.5], rel=0.05
    )
    paths = bm.project(futures, "closure")
    before, after = paths.biomass.isel(time=5).values, paths.biomass.isel(time=6).values
    capacity = 2000 * futures.data.K_factor.isel(time=5).values
    np.testing.assert_allclose(after, before + 0.5 * before * (1 - before / capacity))
    assert (paths.K == 2000).all() and np.allclose(paths.Bmsy, 1000)


def test_creep_is_the_same_as_effort_that_grows():
    tables, growing = two_stock_tables(years=9), np.exp(0.03 * np.arange(29))
    crept = assumed({"creep": ["catchability"]}, catchability_creep=0.03)
    tables["effort"]["effort"] *= growing[:9]
    plain = bm.assume(
        bm.load(
            crept.study, tables=tables, settings={"process": None, "parameters": {"catchability_creep": None}}
        )
    )
    plans = [
        pd.DataFrame({"time": np.arange(2009, 2029), "fleet": "trawl", "effort": 5 * one})
        for one in (1, growing[9:])
    ]
    ours, theirs = (
        bm.project(bm.sample_futures(fit, 4), plan) for fit, plan in zip((crept, plain), plans, strict=True)
    )
    np.testing.assert_allclose(ours.past_biomass, theirs.past_biomass)
    np.testing.assert_allclose(ours.catch, theirs.catch)


def test_an_index_that_creeps_is_the_same_as_one_that_is_corrected():
    tables, held = two_stock_tables(years=6), {"r": 0.5, "K": 2000, "index_q": 0.05, "process_sd": 0}
    settings = {"parameters": held | {"index_q_creep": 0.04}, "process": {"creep": ["index_q"]}}
    crept = build_problem(bm.load(tables=tables, settings=settings))
    tables["index"]["index"] /= np.exp(0.04 * (tables["index"].time - 2000))
    plain = build_problem(bm.load(tables=tables, settings={"parameters": held}))
    at = np.full(plain.space.size, 0.3)
    np.testing.assert_allclose(*(jax.jit(potential)(one, None, at) for one in (crept, plain)), rtol=1e-12)


def test_a_class_of_resilience_sets_the_prior_of_its_species_alone():
    study = bm.load(tables=two_stock_tables(years=6), settings={"species": {"hake": {"resilience": "low"}}})
    (block,) = study.parameters["r"].blocks
    ends = block.quantile(stats.norm.cdf([[-2], [2]]))
    assert ends[:, study.species.index("hake")] == pytest.approx([0.05, 0.5], rel=1e-3)
    assert block.arguments["median"][study.species.index("cod")] == 0.2


def test_a_prior_on_depletion_adds_its_lognormal_term_at_its_own_date_and_species():
    tables, held = two_stock_tables(years=6), {"parameters": {"process_sd": 0}}
    belief = {"species": {"hake": {"depletion": {"2004": {"median": 0.3, "sigma": 0.2}}}}}
    plain, told = (build_problem(bm.load(tables=tables, settings=held | more)) for more in ({}, belief))
    at = np.full(plain.space.size, 0.3)
    values = plain.space.values(plain.space.constrain(at)[0])
    depletion = follow(plain, None, values).biomass[1, 4] / values["K"][1, 0]
    added = jax.jit(potential)(told, None, at) - jax.jit(potential)(plain, None, at)
    assert added == pytest.approx(np.log(depletion / 0.3) ** 2 / 0.08)


@pytest.mark.parametrize(
    ("year", "dynamics", "cause"),
    [("1990", "surplus-production", "from 2000 to 2006"), ("2003", "climate-growth", "no `K`")],
)
def test_a_prior_on_depletion_that_has_no_meaning_is_refused(year, dynamics, cause):
    belief = {"species": {"hake": {"depletion": {year: {"median": 0.3, "sigma": 0.2}}}}}
    with pytest.raises(bm.InputError, match=cause):
        bm.load(
            tables=two_stock_tables(years=6), dynamics=dynamics, settings=belief | {"climate": {"level": 20}}
        )


def test_an_estimated_shape_puts_bmsy_at_four_ninths_of_k():
    study = bm.load(tables=two_stock_tables(years=6), settings={"model": {"shape": "estimated"}})
    shape = study.parameters["shape"].blocks[0].quantile(0.5)
    assert shape ** (-1 / (shape - 1)) == pytest.approx(4 / 9, abs=0.005)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"process": {"shared": True}}, "two or more species"),
        ({"process": {"autocorrelated": True}, "parameters": {"process_sd": 0}}, "no process noise"),
        ({"process": {"drift": ["k"]}}, "did you mean 'K'"),
        ({"process": {"drift": ["index_q"]}}, "can drift or creep 'index_q'"),
        (
            {"process": {"creep": ["catchability"]}, "parameters": {"catchability_creep": 3}},
            "between -0.5 and 0.5",
        ),
        ({"parameters": {"catchability_creep": 0.03}}, r"ask for it under \[process\]"),
    ],
)
def test_a_process_that_can_have_no_effect_is_refused(changes, cause):
    with pytest.raises(bm.InputError, match=cause):
        schaefer(**changes)


def test_a_parameter_that_only_sets_the_first_state_cannot_drift():
    with pytest.raises(bm.InputError, match="initial_depletion acts only at the first date"):
        bm.calibrate(schaefer(process={"drift": ["initial_depletion", "K"]}), quick=True, progress=False)
