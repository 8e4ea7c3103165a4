"""The forward filter against joint normals, quadrature and a particle filter. All data are simulated."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import bayes_mice as bm
from bayes_mice.fitting.density import first_reparam, follow
from bayes_mice.fitting.forward_filter import Belief, Measurement, forward_filter, update
from bayes_mice.fitting.problem import build_problem
from bayes_mice.model.noise import ERRORS

YEARS = np.arange(2000, 2008)


class FedGompertz(bm.Dynamics):
    """Linear in log biomass, with a further state: a store of food that shocks fill."""

    name = "fed-gompertz"
    shocks = ("food",)

    def parameters(self, setting):
        return {"K": bm.Parameter(("species",), value=1.0)}

    def init(self, values):
        return {"biomass": values["K"], "store": jnp.zeros(1)}

    def grow(self, values, state, catch, forcing):
        biomass = values["K"] ** 0.4 * state["biomass"] ** 0.6 * jnp.exp(state["store"])[None]
        return {"biomass": biomass, "store": 0.5 * state["store"] + jnp.log(forcing.shocks["food"])}


@jax.jit
def filtered(problem, reparam, coordinates):
    """The predictions at a point of the sampler's space, and the likelihood's terms given its states."""
    values = problem.space.values(problem.space.constrain(coordinates)[0])
    run = follow(problem, reparam, values)
    return forward_filter(problem, values, run.states), run.log_likelihood


def in_turn(values, covariance):
    """The mean, sd and log density of each entry of a joint normal, given those before it."""
    root = np.linalg.cholesky(covariance)
    sd = np.diag(root)
    mean = values - sd * np.linalg.solve(root, values)
    return mean, sd, stats.norm.logpdf(values, mean, sd)


@pytest.mark.parametrize("path", [1, 2])
def test_a_linear_model_gives_the_joint_normals_conditionals_about_any_path(path):
    # Two species with persistent and shared noise, shocks, drifts in K and q, a mid-year index and gaps.
    logs = np.random.default_rng(0).normal(0, 0.4, (YEARS.size, 2))
    logs[2, 0] = logs[5] = np.nan
    index = pd.DataFrame(
        {
            "time": (YEARS[:, None] + [0, 0.25]).ravel(),
            "species": ["cod", "hake"] * YEARS.size,
            "index": np.exp(logs).ravel(),
        }
    )
    noise = {"process_sd": 0.2, "process_autocorrelation": 0.7, "process_correlation": 0.4, "food_sd": 0.3}
    settings = {
        "model": {"step": "year"},
        "parameters": noise | {"index_q": 1, "index_sd": 0.1, "K_drift": 0.15, "index_q_drift": 0.05},
        "process": {"autocorrelated": True, "shared": True, "paired": False, "drift": ["K", "index_q"]},
    }
    problem = build_problem(bm.load(tables={"index": index}, dynamics=FedGompertz(), settings=settings))
    found = filtered(problem, None, np.random.default_rng(path).standard_normal(problem.space.size))[0]

    dates = np.arange(YEARS.size + 1)
    lags, before = np.subtract.outer(dates, dates), np.eye(dates.size, k=-1)
    lasting, walk = np.tril(0.6 ** abs(lags)), np.tril(np.ones(lags.shape), -1)
    fed, roomier = lasting @ before @ np.tril(0.5 ** abs(lags)) @ before, 0.4 * lasting @ before @ walk
    biomass = (
        np.kron(lasting @ (0.2**2 * 0.7 ** abs(lags)) @ lasting.T, [[1, 0.4], [0.4, 1]])
        + np.kron(0.3**2 * fed @ fed.T, np.ones((2, 2)))
        + np.kron(0.15**2 * roomier @ roomier.T, np.eye(2))
    )
    now, then = np.eye(dates.size)[:-1], np.eye(dates.size)[1:]
    surveyed = np.kron(now, np.diag([1, 0.75])) + np.kron(then, np.diag([0, 0.25]))
    errors = np.kron(0.05**2 * walk[:-1] @ walk[:-1].T + 0.1**2 * np.eye(YEARS.size), np.eye(2))
    seen = np.isfinite(logs)
    covariance = (surveyed @ biomass @ surveyed.T + errors)[np.ix_(seen.ravel(), seen.ravel())]

    for ours, exact in zip(found["index"], in_turn(logs[seen], covariance), strict=True):
        np.testing.assert_allclose(ours.T[seen], exact, atol=1e-9)
    evidence = stats.multivariate_normal(cov=covariance).logpdf(logs[seen])
    assert found["index"].log_density.sum() == pytest.approx(evidence, abs=1e-9)


def test_exact_biomass_with_noise_before_the_catch_leaves_nothing_to_integrate_out():
    problem = build_problem(bm.load("guiana-shrimp"))
    at = 0.1 * np.random.default_rng(0).standard_normal(problem.space.size)
    found, given_states = filtered(problem, first_reparam(problem), at)
    for kind in ("biomass", "catch"):
        np.testing.assert_allclose(found[kind].log_density, given_states[kind], rtol=1e-7)


@pytest.mark.parametrize("errors", ["normal", "student-t"])
@pytest.mark.parametrize(("value", "censored"), [(1.2, False), (4.0, False), (0.3, True), (2.0, True)])
def test_an_update_has_the_moments_of_the_exact_posterior(errors, value, censored):
    prior, error = stats.norm(1, 0.4), stats.norm(0, 0.2) if errors == "normal" else stats.t(4, 0, 0.2)
    hidden = np.linspace(-4, 6, 20_001)
    joint = prior.pdf(hidden) * (error.cdf if censored else error.pdf)(value - hidden)
    evidence, first, second = (integrate.simpson(joint * hidden**power, x=hidden) for power in range(3))

    variances, shares = ERRORS[errors].mixture()
    measurement = Measurement(value, True, censored, 0.0, np.ones(1), 0.2**2 * variances, shares)
    after, predicted = jax.jit(update)(Belief(np.ones(1), np.full((1, 1), 0.4**2)), measurement)
    assert predicted.log_density == pytest.approx(np.log(evidence), abs=1e-3)
    assert predicted.sd == pytest.approx(np.hypot(prior.std(), error.std()), rel=1e-3)
    assert after.mean.item() == pytest.approx(first / evidence, abs=1e-3)
    assert after.covariance.item() == pytest.approx(second / evidence - (first / evidence) ** 2, abs=1e-3)


def test_the_mixture_is_students_t_far_into_its_tails():
    errors, (variances, shares) = np.geomspace(0.01, 500, 200), ERRORS["student-t"].mixture()
    mixed = stats.norm.pdf(errors[:, None], 0, variances[None] ** 0.5) @ shares
    np.testing.assert_allclose(np.log(mixed), stats.t(4).logpdf(errors), atol=1e-3)


def test_a_schaefer_stock_with_an_outlier_a_zero_and_a_removal_agrees_with_a_particle_filter():
    random, count = np.random.default_rng(0), 200_000
    effort = np.array([20, 30, 40, np.nan, 40, 30, 20, 1.0])
    catch = np.array([150, 200, 700, 210, 150, 130, 90, 0.0])
    tables = {
        "catch": pd.DataFrame({"time": YEARS, "catch": catch}),
        "effort": pd.DataFrame({"time": YEARS, "effort": effort}),
    }
    held = {"r": 0.5, "K": 1000, "initial_depletion": 0.8, "q": 0.01, "process_sd": 0.1, "catch_sd": 0.15}
    problem = build_problem(
        bm.load(tables=tables, settings={"parameters": held, "process": {"autocorrelated": False}})
    )

    paths, error, expected = 800 * random.lognormal(0, 0.1, (count, 1)), stats.t(4, 0, 0.15), []
    for days, landed in zip(effort, catch, strict=True):
        biomass = paths[:, -1]
        if np.isnan(days):
            # A catch without effort is a known removal, and no observation.
            taken, weight = landed, np.ones(count)
        else:
            taken = biomass * (1 - np.exp(-0.01 * days))
            weight = error.pdf(np.log(landed / taken)) if landed else error.cdf(np.log(45 / taken))
        expected.append(np.log(weight.mean()))
        grown = biomass * (1.5 - 0.5 * biomass / 1000) - taken
        paths = np.column_stack([paths, np.maximum(grown, 1.0) * random.lognormal(0, 0.1, count)])
        paths = random.choice(paths, count, p=weight / weight.sum())

    # The particles' paths are posterior draws, which is what the checks linearise about.
    values = {name: value[..., None] for name, value in problem.space.fixed.items()}
    about = jax.jit(jax.vmap(lambda path: forward_filter(problem, values, {"biomass": path[None]})))
    found = about(paths[:200])["catch"].log_density[:, 0, 0]
    np.testing.assert_allclose(found.mean(axis=0), expected, atol=0.1)


@jax.custom_vjp
def thinned(biomass, effort):
    return biomass * effort**-0.3


thinned.defvjp(
    lambda *given: (thinned(*given), given),
    lambda given, slope: (slope * given[1] ** -0.3, -0.3 * slope * thinned(*given) / given[1]),
)


class Thinned(bm.Dynamics):
    """Linear in log biomass and log effort, through a function that has only a reverse derivative."""

    name = "thinned"

    def parameters(self, setting):
        return {"K": bm.Parameter(("species",), value=1.0)}

    def init(self, values):
        return {"biomass": values["K"]}

    def grow(self, values, state, catch, forcing):
        return {"biomass": thinned(state["biomass"], catch)}


def test_a_gap_in_the_catch_is_integrated_out_even_with_no_forward_derivative():
    logs = np.random.default_rng(0).normal(0, 0.3, YEARS.size)
    tables = {
        "catch": pd.DataFrame({"time": YEARS, "catch": np.where(YEARS == 2003, np.nan, 1.0)}),
        "index": pd.DataFrame({"time": YEARS, "index": np.exp(logs)}),
    }
    held = {"index_q": 1, "index_sd": 0.1, "process_sd": 0.05}
    problem = build_problem(
        bm.load(
            tables=tables,
            dynamics=Thinned(),
            settings={"parameters": held, "process": {"autocorrelated": False}},
        )
    )
    found = filtered(problem, None, np.ones(problem.space.size))[0]["index"]
    steps, after = np.arange(1, YEARS.size + 1), YEARS > 2003
    covariance = 0.05**2 * np.minimum.outer(steps, steps) + (0.3 * 0.5) ** 2 * np.outer(after, after)
    exact = in_turn(logs, covariance + 0.1**2 * np.eye(YEARS.size))
    np.testing.assert_allclose(np.vstack(found), exact, atol=1e-9)
