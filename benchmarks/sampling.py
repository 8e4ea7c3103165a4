"""Effective draws a second, from a model in memory to its draws: compilation, pilot and warm-up count."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from problems import QUARTERS, competition, competition_step, reference

import bayes_mice as bm
from bayes_mice._util.compilation import compiled

# The baselines run one chain on each of two cores, at their libraries' default lengths.
CHAINS = 2


def _figures(draws: Mapping[str, Any], seconds: float) -> dict[str, Any]:
    """ArviZ's least bulk ESS, and each entry's mean and its Monte Carlo error, from (chain, draw, …)."""
    import arviz as az
    import xarray as xr

    flat = {name: np.reshape(array, (*np.shape(array)[:2], -1)) for name, array in draws.items()}
    columns = np.concatenate([flat[name] for name in sorted(flat)], axis=2)
    columns = columns[..., columns.std(axis=(0, 1)) > 0]
    ess = az.ess(xr.Dataset({"all": (("chain", "draw", "entry"), columns)}), method="bulk")["all"].values
    return {
        "seconds": seconds,
        "ess": ess.min(),
        "rate": ess.min() / seconds,
        "means": columns.mean(axis=(0, 1)).tolist(),
        "errors": (columns.std(axis=(0, 1)) / np.sqrt(ess)).tolist(),
    }


def _compared(problem: str) -> tuple[bm.Study, list[str]]:
    if problem == "competition":
        study, arrays = competition()
        return study, [*arrays.priors, "inflow_deviation"]
    return reference(problem), [
        "r",
        "K",
        "q",
        "q_season",
        "catch_sd",
        "process_sd",
        "initial_depletion",
        "biomass",
    ]


def ours(problem: str, seed: int) -> dict[str, Any]:
    """`bm.calibrate`, with its defaults."""
    (study, names), calibrate = _compared(problem), bm.calibrate
    stages: dict[str, float] = {}
    started = time.perf_counter()
    fit = calibrate(study, seed, progress=lambda stage, *_: stages.setdefault(stage, time.perf_counter()))
    figures = _figures({name: fit.posterior[name].values for name in names}, time.perf_counter() - started)
    # The first stage compiles, and finds the modes.
    return figures | {"converged": fit.converged, "compiling": [*stages.values()][1] - started}


def _plain_nuts(model: Callable[[], None], names: list[str], seed: int, **start: Any) -> dict[str, Any]:
    import jax
    from numpyro import infer

    started = time.perf_counter()
    # NumPyro's default start, anywhere within e² of 1, has no finite density on these problems.
    kernel = infer.NUTS(
        model, init_strategy=infer.init_to_value(values=start) if start else infer.init_to_median
    )
    mcmc = infer.MCMC(kernel, num_warmup=1000, num_samples=1000, num_chains=CHAINS, progress_bar=False)
    mcmc.run(jax.random.key(seed))
    draws = jax.device_get(mcmc.get_samples(group_by_chain=True))
    return _figures({name: draws[name] for name in names}, time.perf_counter() - started)


def numpyro_competition(seed: int) -> dict[str, Any]:
    """A hand-written `lax.scan` under NumPyro's NUTS. It has the benefit of our XLA flag for small loops."""
    import jax
    import jax.numpy as jnp
    import numpyro
    from numpyro.distributions import LogNormal, Normal

    numpyro.set_host_device_count(CHAINS)
    _, arrays = competition()

    def model() -> None:
        values = {
            name: numpyro.sample(name, LogNormal(np.log(median), width))
            for name, (median, width) in arrays.priors.items()
        }
        inflow = values["inflow"] * jnp.exp(
            0.3 * numpyro.sample("inflow_deviation", Normal().expand([QUARTERS]))
        )

        def step(state: Any, now: Any) -> Any:
            *state, catch = competition_step(values, *state, now, jnp.exp)
            return state, catch

        first = [values["initial_biomass"], values["initial_resource"]]
        _, catch = jax.lax.scan(step, first, (arrays.effort, arrays.efficiency, inflow))
        numpyro.sample("catch", Normal(jnp.log(catch), values["catch_sd"]), obs=arrays.log_catch)

    return _plain_nuts(model, [*arrays.priors, "inflow_deviation"], seed)


def nutpie_competition(seed: int) -> dict[str, Any]:
    """`pytensor.scan` in PyMC, compiled by Numba and sampled by nutpie."""
    import nutpie
    import pymc as pm
    import pytensor
    import pytensor.tensor as pt

    _, arrays = competition()
    started, rates = time.perf_counter(), ("a", "m", "g", "q")

    def step(effort: Any, efficiency: Any, inflow: Any, stocks: Any, resource: Any, *values: Any) -> Any:
        named = dict(zip(rates, values, strict=True))
        return competition_step(named, stocks, resource, (effort, efficiency, inflow), pt.exp)

    with pm.Model() as model:
        values = {
            name: pm.LogNormal(name, np.log(median), width) for name, (median, width) in arrays.priors.items()
        }
        inflow = values["inflow"] * pt.exp(0.3 * pm.Normal("inflow_deviation", shape=QUARTERS))
        *_, catch = pytensor.scan(
            step,
            [pt.as_tensor(arrays.effort), pt.as_tensor(arrays.efficiency), inflow],
            [values["initial_biomass"], values["initial_resource"], None],
            [values[name] for name in rates],
            return_updates=False,
        )
        pm.Normal("catch", pt.log(catch), values["catch_sd"], observed=arrays.log_catch)
    trace = nutpie.sample(nutpie.compile_pymc_model(model), chains=CHAINS, seed=seed, progress_bar=False)
    draws = {name: trace.posterior[name].values for name in [*arrays.priors, "inflow_deviation"]}
    return _figures(draws, time.perf_counter() - started)


def numpyro_centred(problem: str, seed: int) -> dict[str, Any]:
    """Log biomass itself as the latent state, which needs no scan, under NumPyro's NUTS.

    The priors, the growth and the observation terms are the package's, so that the model is the same.
    """
    import jax.numpy as jnp
    import numpyro
    from numpyro import distributions, handlers

    from bayes_mice.fitting.problem import build_problem
    from bayes_mice.model.record_run import RecordRun

    numpyro.set_host_device_count(CHAINS)
    study, names = _compared(problem)
    arrays = build_problem(study)
    stated = handlers.trace(handlers.seed(bm.numpyro_model(study, guided=False), 0)).get_trace()
    priors = {site.name: stated[site.name]["fn"] for site in arrays.space.sites if site.name != "innovation"}
    medians, _ = arrays.space.constrain(jnp.zeros(arrays.space.size))
    start = {name: medians[name].reshape(prior.shape()) for name, prior in priors.items()}
    shape = arrays.space.fixed["innovation"].shape[::-1]
    start["log_biomass"] = jnp.log(study.dynamics.init(arrays.space.values(medians))["biomass"]) + np.zeros(
        shape
    )

    def model() -> None:
        sites = {name: numpyro.sample(name, prior).ravel() for name, prior in priors.items()}
        values = arrays.space.values(medians | sites)
        level = numpyro.sample(
            "log_biomass", distributions.ImproperUniform(distributions.constraints.real, (), shape)
        )
        run, biomass = RecordRun(arrays, values), jnp.exp(level)
        forecast = run.one_step({"biomass": biomass})
        numpyro.factor("process", distributions.Normal(forecast.mean, forecast.sd).log_prob(level).sum())
        for kind, terms in run.trajectory({"biomass": biomass}).log_likelihood.items():
            numpyro.factor(kind, terms.sum())
        for name in set(names) - set(priors):
            numpyro.deterministic(name, biomass.T if name == "biomass" else values[name])

    return _plain_nuts(model, names, seed, **start)


def gradient(seed: int) -> dict[str, Any]:
    """Gradients of the 86-parameter log density a second, in a compiled loop as the sampler takes them."""
    study, _ = competition()
    import jax

    from bayes_mice.fitting.density import potential
    from bayes_mice.fitting.problem import build_problem

    problem, count = jax.device_put(build_problem(study)), 5000

    @partial(compiled, work="one draw")
    def descend(problem: Any, position: Any) -> Any:
        slope = jax.grad(lambda position: potential(problem, None, position))
        return jax.lax.fori_loop(0, count, lambda _, at: at - 1e-7 * slope(at), position)

    seconds, start = [], 0.01 * np.random.default_rng(seed).standard_normal(problem.space.size)
    for _ in range(6):
        started = time.perf_counter()
        end = np.asarray(descend(problem, start))
        seconds.append(time.perf_counter() - started)
    return {"rate": count / np.median(seconds[1:]), "end": end.tolist(), "jax": jax.__version__}
