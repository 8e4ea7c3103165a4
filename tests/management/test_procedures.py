"""Management procedures: what they may know, what they estimate, what they set, and how they are tuned."""

import tomllib
from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from studies_for_tests import as_if_sampled, futures_of, schaefer, surveyed_stock, two_stock_tables

import bayes_mice as bm
from bayes_mice.management.control_rules import Schedule
from bayes_mice.management.optimiser.ascent import GradientAscent, Objective
from bayes_mice.management.written import as_toml, section_strategy
from bayes_mice.projection.engine import compiled_simulate, errors_for, operating_model
from bayes_mice.projection.evaluator import Evaluator
from bayes_mice.projection.monitoring import StepReport
from bayes_mice.projection.paths import _EVERYTHING
from bayes_mice.study.monitoring import TrialSpec

RULE = {"kind": "assessment", "multiple": 0.8, "limit": 0.2, "trigger": 1.0}
INDEX = {"kind": "index", "slope_gain": 1.5, "target_gain": 0.3, "target": 1.2, "window_years": 4}
TWO_STOCKS = {
    "r": 0.4,
    "K": 1000,
    "q": 0.01,
    "process_sd": 0.1,
    "index_q": 0.05,
    "index_sd": 0.2,
    "catch_sd": 0.2,
}


@pytest.fixture(scope="module")
def futures():
    return bm.sample_futures(as_if_sampled(surveyed_stock(), spread=0.1), 256, 1)


@pytest.fixture(scope="module")
def paths(futures):
    return bm.project(futures, RULE)


@pytest.mark.parametrize("section", [RULE, INDEX])
def test_no_decision_depends_on_what_is_hidden_or_on_what_is_observed_later(futures, section):
    procedure, (chunk,) = section_strategy(futures, section), futures.chunks()
    batch, errors = jax.device_get((futures.batch(chunk), errors_for(futures, chunk, procedure)))

    def run(batch, offset):
        misread = errors._replace(series=errors.series._replace(offset=offset))
        return jax.device_get(
            compiled_simulate(operating_model(futures), batch, misread, procedure, _EVERYTHING)[1]
        )

    first = run(batch, errors.series.offset)
    other = batch._replace(
        values=batch.values | {"r": 1.5 * batch.values["r"], "K": 3 * batch.values["K"]},
        state={"biomass": 2 * batch.state["biomass"]},
        recent=5 * batch.recent,
        drivers=batch.drivers._replace(noise=batch.drivers.noise[::-1]),
    )
    # Each round makes one more year's survey read in the other world as it did in the first.
    offset = errors.series.offset
    for _ in range(futures.steps):
        offset = offset + np.log(first["observed"] / run(other, offset)["observed"])
    disguised, taken = run(other, offset), ~first["quota_missed"].any(axis=0)
    assert taken.mean() > 0.8 and (disguised["biomass"][0] == 2 * first["biomass"][0]).all()
    np.testing.assert_allclose(
        disguised["limit"][..., taken], first["limit"][..., taken], rtol=1e-9, atol=1e-9
    )

    later = run(batch, errors.series.offset + 0.3 * (np.arange(futures.steps) >= 6)[:, None, None])
    assert (later["limit"][:7] == first["limit"][:7]).all()
    assert (later["limit"][7] != first["limit"][7]).mean() > 0.9


@dataclass(frozen=True)
class Gompertz(bm.Dynamics):
    """Linear in logs: ln B′ = a + 0.7 ln(B − catch)."""

    name = "gompertz"

    def parameters(self, setting):
        return {"a": bm.Parameter(("species",)), "first": bm.Parameter(("species",), lower=0)}

    def init(self, values):
        return {"biomass": values["first"]}

    def grow(self, values, state, catch, forcing):
        return {"biomass": jnp.exp(values["a"]) * (state["biomass"] - catch) ** 0.7}


@pytest.mark.parametrize("delay", [1, 3])
def test_on_a_linear_gaussian_stock_the_estimator_is_the_kalman_filter(delay):
    settings = {
        "model": {"step": "year"},
        "species": {"cod": {}},
        "fleets": {"trawl": {"effort": "10/year"}},
        "parameters": {"a": 2.0, "first": 500, "q": 0.01, "process_sd": 0.15},
        "ensemble": {"parameters": ["a", "first"]},
        "horizon": {"start": 2020},
        "monitoring": {"stocks": "biomass", "noise_sd": 0.25, "delay_steps": delay},
        "goals": {"stock": {"indicator": "biomass", "at_least": 1}},
    }
    futures = futures_of(bm.load(settings=settings, dynamics=Gompertz()), spread=0.15)
    estimator, random = (
        section_strategy(futures, {"kind": "assessment"}).estimator.filter,
        np.random.default_rng(0),
    )
    effort, read, seen = random.uniform(0, 30, 12), random.normal(6.3, 0.25, 12), np.arange(12) % 4 != 2
    draws = np.array([np.log(futures.fits[0].draws("first")[0]), futures.fits[0].draws("a")[0]])
    mean, covariance, move = draws.mean(axis=1), np.cov(draws, bias=True), np.array([[0.7, 1], [0, 1]])
    memory, observe, estimate = estimator.init(1), jax.jit(estimator.observe), jax.jit(estimator.estimate)
    for step in range(12):
        row = [[effort[step]]], [0.0], [[[0.0]]], [[read[step]]], [[seen[step]]]
        outside = dict.fromkeys(("temperature", "oil"), np.zeros(1))
        memory = observe(memory, StepReport(np.array(0), outside, *map(np.array, row)))
        if (known := step - delay + 1) >= 0:
            gain = seen[known] * covariance[0] / (covariance[0, 0] + 0.25**2)
            mean, covariance = (
                mean + gain * (read[known] - mean[0]),
                covariance - np.outer(gain, covariance[0]),
            )
            mean = move @ mean - [0.007 * effort[known], 0]
            covariance = move @ covariance @ move.T + np.diag([0.15**2, 0])
        today = mean
        for awaited in effort[max(known + 1, 0) : step + 1]:
            today = move @ today - [0.007 * awaited, 0]
        found = estimate(memory)
        np.testing.assert_allclose(
            [np.log(found["state"]["biomass"].item()), found["value"]["a"].item()], today
        )
        np.testing.assert_allclose(memory.gaussian.covariance[:2, :2, 0, 0], covariance, atol=1e-12)


def test_the_estimate_follows_the_true_stock_and_the_first_is_the_same_everywhere(paths):
    error = np.log(paths.estimated_stock * paths.Bmsy / paths.biomass).isel(species=0)
    assert np.ptp(paths.limit.values[:, 0]) == 0
    # Quartiles, since some of these stocks are lost before the start and have no useful log.
    first, last = np.quantile(error[:, [0, -1]], [0.25, 0.5, 0.75], axis=0).T
    assert abs(last[1]) < 0.03 and np.ptp(last) < 0.5 * np.ptp(first)


def test_a_limit_is_set_every_few_years_within_its_range_and_its_pace(futures):
    terms = {"every_years": 3, "at_least": 60, "at_most": 90, "max_change": "15%/year"}
    limits = bm.project(futures, RULE | terms).limit.values[..., 0]
    assert (limits[:, 0] == pytest.approx(0.85 * 115)) and list(
        np.flatnonzero(np.diff(limits).any(axis=0))
    ) == [2, 5, 8]
    assert limits[:, 3:].max() == 90 and limits.min() >= 60
    assert np.abs(limits[:, 1:] / limits[:, :-1] - 1).max() == pytest.approx(0.15)


def test_an_index_rule_is_the_formula_of_its_regulation(futures):
    paths, past = bm.project(futures, INDEX).isel(future=3), futures.study.past.index[:, 0]
    logs, limit = np.log(np.r_[past, paths.observed.values[:, 0]]) - np.log(past[-3:]).mean(), 115.0
    for step, found in enumerate(paths.limit.values[:, 0]):
        slope, last = np.polyfit(np.arange(-3, 1), logs[8 + step : 12 + step], 1)
        limit *= np.exp(1.5 * slope) * (np.exp(last) / 1.2) ** 0.3
        assert found == pytest.approx(limit)


def test_a_procedure_is_not_told_that_its_index_creeps_or_stays_high(futures, paths):
    tried = bm.project(replace(futures, trial=TrialSpec(index_creep="3%/year", index_response=0.5)), RULE)
    recent, steps = paths.past_biomass[:, -3:].mean("state_time"), np.arange(1, 13)[None]
    bias = np.log(tried.observed.values / tried.biomass.values * paths.biomass.values / paths.observed.values)
    np.testing.assert_allclose(
        bias[..., 0], np.log(1.03) * steps - 0.5 * np.log(tried.biomass / recent).values[..., 0]
    )
    misled, usual = ((one.estimated_stock / one.biomass)[:, -1] for one in (tried, paths))
    assert (misled > usual).mean() > 0.8


def test_an_effort_is_a_multiple_of_the_status_quo_and_is_met_with_error():
    futures = futures_of(schaefer(parameters={"process_sd": 0.1}), n=256)
    paths = bm.project(futures, {"kind": "assessment", "sets": "effort", "implementation_sd": 0.2})
    assert paths.limit[0, 0].item() == pytest.approx(0.2 / (1 - np.exp(-0.1)))
    missed = np.log(paths.effort.values / (10 * paths.limit.values))
    assert missed.std() == pytest.approx(0.2, rel=0.05) and np.exp(missed).mean() == pytest.approx(
        1, abs=0.02
    )
    assert "assumed-survey" in paths.attrs["coded_findings"]


@pytest.mark.parametrize(
    ("dynamics", "more", "blocks"),
    [("surplus-production", {}, 2), ("lotka-volterra", {"interaction": 0.1}, 1)],
)
def test_stocks_are_filtered_apart_only_if_they_do_not_act_on_each_other(dynamics, more, blocks):
    study = bm.load(tables=two_stock_tables(), dynamics=dynamics, settings={"parameters": TWO_STOCKS | more})
    futures = bm.sample_futures(as_if_sampled(study, 0.1), 256, 1)
    layout = section_strategy(futures, {"kind": "assessment"}).estimator.filter.layout
    assert len(layout.moved[0]) == blocks and sorted(np.ravel(layout.readings)) == [0, 1, 2, 3]
    assert {"r", "K", "q", "noise", "biomass"} <= {one.name for one in layout.arrays}


@pytest.mark.slow
def test_the_gradient_through_the_loop_and_the_effort_for_a_quota_is_that_of_finite_differences():
    money = {
        "species": {"cod": {"price": 1}, "hake": {"price": 2}},
        "fleets": {"trawl": {"variable_cost": 3}},
    }
    settings = {"parameters": TWO_STOCKS, "horizon": {"years": 6}} | money
    futures = bm.sample_futures(
        as_if_sampled(bm.load(tables=two_stock_tables(), settings=settings), 0.1), 256, 1
    )
    procedure, objective = (
        section_strategy(futures, RULE | {"multiple": {"cod": 0.7, "hake": 0.5}}),
        Objective(npv=1.0),
    )
    ascent = GradientAscent(None, Evaluator(futures), objective)

    def value(by):
        moved = replace(procedure, hcr=replace(procedure.hcr, base=Schedule(procedure.hcr.base.levels + by)))
        return ascent.measure(moved, 0, objective)

    slopes = [(value(step)[0][0] - value(-step)[0][0]) / 2e-6 for step in 1e-6 * np.eye(2)[..., None]]
    np.testing.assert_allclose(value(0.0)[1].hcr.base.levels[0, :, 0], slopes, rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["assessment", "index-target"])
def test_a_tuned_procedure_beats_a_constant_catch_and_scores_the_same_typed_back(rule):
    study = surveyed_stock(parameters={"initial_depletion": 0.85}, horizon={"years": 20})
    futures = bm.sample_futures(as_if_sampled(study, spread=0.05), 2048, 1)
    tuned, constant = (
        bm.optimize(futures, "yield", rule=one, robustness_floor=0.9, quick=True, progress=False)
        for one in (rule, "constant-catch")
    )
    assert tuned.robustness == pytest.approx(0.9, abs=0.035) and tuned.value > 1.05 * constant.value
    again = bm.evaluate(futures, tomllib.loads(as_toml("typed", tuned.section))["strategies"]["typed"])
    assert (again.robustness, again.mean_catch) == (tuned.robustness, tuned.value)
    stated = [value for key, value in tuned.section.items() if key != "kind"]
    assert all(f"{value:,.10g}" in " ".join(tuned.regulation) for value in stated)


@pytest.mark.parametrize(
    ("section", "words"),
    [
        (RULE | {"at_least": 90, "at_most": 60}, "at_least is above at_most"),
        (RULE | {"limit": 1.5}, "needs a trigger above it"),
        (INDEX | {"first": {"ling": 3}}, "unknown species 'ling'"),
    ],
)
def test_a_procedure_that_cannot_be_followed_is_refused(futures, section, words):
    with pytest.raises(bm.InputError, match=words):
        bm.evaluate(futures, section)
