import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.test_util import check_grads

from bayes_mice.model.algebra import saturation, stay_positive, survivors, total
from bayes_mice.model.behaviour import Enforcement
from bayes_mice.model.biology.climate_growth import ClimateGrowth
from bayes_mice.model.biology.lotka_volterra import LotkaVolterra
from bayes_mice.model.biology.resource_competition import ResourceCompetition
from bayes_mice.model.biology.surplus_production import SurplusProduction
from bayes_mice.model.controls import Fishing
from bayes_mice.model.covariates import lagged, thermal_efficiency
from bayes_mice.model.dynamics import Forcing
from bayes_mice.model.process import Drivers, season_basis
from bayes_mice.model.structure import Model
from bayes_mice.model.transition import Transition

SPECIES, FLEETS, CASES = 3, 2, 50
EVERY = [
    SurplusProduction(),
    SurplusProduction("linear", 1.4),
    SurplusProduction("thermal"),
    ResourceCompetition(),
    ResourceCompetition("printed"),
    LotkaVolterra(),
    LotkaVolterra("printed"),
    *map(ClimateGrowth, ("cobb-douglas", "cushing", "logistic", "ricker")),
]


def random_case(seed, effort_scale=1.0, stock_scale=1.0):
    random = np.random.default_rng(seed)

    def about(level, *shape):
        return level * np.exp(0.2 * random.standard_normal((*shape, CASES)))

    by_species = {"r": 0.4, "K": 1000, "a": 2e-4, "m": 0.1, "g": 0.1, "growth": 1.3, "shape": 1.4}
    by_species |= {"stock_elasticity": 0.9, "temperature_elasticity": -0.3, "reference_biomass": 600}
    by_species |= {
        "harvest_stock_elasticity": 0.9,
        "harvest_effort_elasticity": 0.4,
        "temperature_slope": 0.2,
    }
    values = {name: about(level, SPECIES) for name, level in by_species.items()}
    values |= {"q": about(0.01, SPECIES, FLEETS), "harvest_share": about(0.1, SPECIES, FLEETS)}
    values |= {"interaction": about(0.05, SPECIES, SPECIES), "reference_effort": about(10, FLEETS)}
    values |= {"inflow": about(500), "reference_temperature": 27 + about(0.5)}
    values |= {"optimal_temperature": 27 + about(0.5, SPECIES), "limit_temperature": 24 + about(0.5, SPECIES)}
    state = {"biomass": about(500 * stock_scale, SPECIES), "resource": about(800)}
    forcing = Forcing(27 + about(1, 1), {"inflow": about(1)}, 1.0)
    return values, state, about(8 * effort_scale, 1, FLEETS), forcing


def step(dynamics, values, state, effort, forcing):
    state = state if isinstance(dynamics, ResourceCompetition) else {"biomass": state["biomass"]}
    drivers = Drivers({"temperature": forcing.temperature}, forcing.shocks)
    transition = Transition(Model(dynamics, 1 / forcing.years, (), ()), values).under(drivers)
    return transition.advance(state, transition.catch(state, effort), drivers)[:2]


@pytest.mark.parametrize("dynamics", EVERY, ids=repr)
def test_gradients_match_finite_differences(dynamics):
    values, state, effort, forcing = random_case(0)

    @jax.jit
    def outcome(factors):
        moved, stocks, days = jax.tree.map(lambda a, f: a * jnp.exp(f / 50), (values, state, effort), factors)
        after, catch = step(dynamics, moved, stocks, days, forcing)
        return jnp.log(after["biomass"]).sum() + jnp.log(catch).sum()

    check_grads(outcome, (jax.tree.map(lambda _: 0.0, (values, state, effort)),), order=1, modes=["rev"])


@pytest.mark.parametrize("dynamics", EVERY, ids=repr)
def test_stocks_stay_positive_and_finite_under_any_effort(dynamics):
    for seed, (effort, stock) in enumerate([(0, 1), (1e6, 1), (1, 1e-40), (1, 50), (1e3, 1e-9)]):
        case = random_case(seed, effort, stock)
        after, catch = jax.jit(step, static_argnums=0)(dynamics, *case)
        assert np.all(np.isfinite(after["biomass"]) & (after["biomass"] > 0))
        assert np.all(np.isfinite(catch) & (catch >= 0))
        assert effort or not np.any(catch)
        if not dynamics.noise_before_catch:
            assert np.all(catch.sum(axis=1) <= case[1]["biomass"] * (1 + 1e-12))


def test_the_smooth_resource_form_conserves_mass():
    values, state, _, forcing = random_case(1, stock_scale=5)
    values["limit_temperature"] = values["limit_temperature"] - 1e9
    after, _ = step(ResourceCompetition(), values, state, np.zeros((1, FLEETS, 1)), forcing)
    gained = (after["biomass"] - state["biomass"] * (1 - values["m"])) / values["g"]
    eaten = state["resource"] + values["inflow"] * forcing.shocks["inflow"] - after["resource"]
    np.testing.assert_allclose(gained.sum(axis=0), eaten, rtol=1e-9)


def test_what_the_fleets_take_is_what_the_stock_loses():
    values, state, effort, forcing = random_case(2, effort_scale=10)
    values |= {"m": 0 * values["m"], "g": 0 * values["g"]}
    after, catch = step(ResourceCompetition(), values, state, effort, forcing)
    np.testing.assert_allclose(after["biomass"] + catch.sum(axis=1), state["biomass"], rtol=1e-12)
    np.testing.assert_allclose(
        after["biomass"], state["biomass"] * np.exp(-(values["q"] * effort).sum(axis=1))
    )


def test_the_catch_never_exceeds_climate_growth():
    values, state, effort, forcing = random_case(3, effort_scale=1e6)
    grown = ClimateGrowth().grow(values, state, None, forcing)["biomass"]
    _, catch = step(ClimateGrowth(), values, state, effort, forcing)
    np.testing.assert_allclose(catch.sum(axis=1), grown)


@pytest.mark.parametrize("shape", [0.6, 1.0, 2.0, 3.0])
def test_msy_is_the_peak_of_the_production_curve(shape):
    values = {"r": np.array([[0.3]]), "K": np.array([[900.0]]), "shape": np.array([[shape]])}
    biomass = np.linspace(1, 900, 20001)[None]
    grown = SurplusProduction().grow(values, {"biomass": biomass}, 0 * biomass, Forcing(None, {}, 1.0))
    production, derived = np.asarray(grown["biomass"] - biomass)[0], SurplusProduction().derived(values)
    assert derived["MSY"].item() == pytest.approx(production.max(), rel=1e-6)
    assert derived["Bmsy"].item() == pytest.approx(biomass[0, production.argmax()], rel=1e-3)


@pytest.mark.parametrize("form", ["cobb-douglas", "cushing", "logistic", "ricker"])
def test_the_papers_coefficients_give_the_same_growth(form):
    values, state, _, forcing = random_case(4)
    paper, stock, warmth = ClimateGrowth(form).derived(values), state["biomass"], forcing.temperature
    first, second = paper.get("paper_alpha1", values["stock_elasticity"]), paper.get("paper_alpha2")
    expected = {
        "cobb-douglas": lambda: (
            np.exp(paper["paper_log_a"]) * stock**first * warmth ** values["temperature_elasticity"]
        ),
        "cushing": lambda: np.exp(paper["paper_log_a"]) * stock ** (first + second * warmth),
        "logistic": lambda: paper["paper_a"] * stock + first * stock**2 + second * warmth,
        "ricker": lambda: np.exp(paper["paper_log_a"]) * stock * np.exp(first * stock + second * warmth),
    }[form]()
    np.testing.assert_allclose(
        ClimateGrowth(form).grow(values, state, None, forcing)["biomass"], expected, rtol=1e-9
    )


def test_a_food_web_rests_at_its_equilibrium():
    links = np.array([[-1e-3, -2e-3], [5e-4, 0.0]])
    balance = np.array([400.0, 100.0])
    values = {"r": -(links @ balance)[:, None], "s": links[..., None]}
    grown = LotkaVolterra().grow(
        values, {"biomass": balance[:, None]}, np.zeros((2, 1)), Forcing(None, {}, 0.25)
    )
    np.testing.assert_allclose(grown["biomass"][:, 0], balance)


def test_thermal_efficiency_is_one_at_the_optimum_and_a_tenth_at_either_limit():
    values = {"optimal_temperature": np.array([[25.94]]), "limit_temperature": np.array([[23.56]])}
    np.testing.assert_allclose(thermal_efficiency(values, np.array([[25.94, 23.56, 28.32]])), [[1, 0.1, 0.1]])


def test_a_lag_reads_the_past_and_interpolates_a_line_exactly():
    felt = lagged(np.arange(20.0)[:, None], np.array([[0.0], [4.0], [2.3]]), 5)
    np.testing.assert_allclose(felt[..., 0], np.arange(15, 20)[:, None] - np.array([[0, 4, 2.3]]))


def test_a_lag_never_reads_the_future():
    series = np.random.default_rng(0).random((12, 1))
    changed = np.concatenate([series[:-1], [[99.0]]])
    lags = np.array([[0.0], [0.4], [1.5]])
    np.testing.assert_array_equal(lagged(series, lags, 6)[:-1], lagged(changed, lags, 6)[:-1])


def test_patrols_hold_illegal_effort_steady_and_cannot_arrest_more_than_all():
    values = {"patrol_efficiency": np.array([[0.008]]), "illegal_entry": np.array([[486.6]])}
    last = Fishing(None, None, np.array([25.0, 1000.0]))
    after = Enforcement().respond(np.array([[2433.0]]), values, last, None)
    np.testing.assert_allclose(after, [[2433.0, 486.6]])


def test_saturation_is_accurate_through_zero():
    rate = np.array([-2.0, -1e-3, -1e-9, 1e-12, 9.99e-4, 1.001e-3, 40.0])
    np.testing.assert_allclose(saturation(rate), -np.expm1(-rate) / rate, rtol=1e-11)
    assert jax.grad(saturation)(0.0) == -0.5


@pytest.mark.parametrize("length", [0, 1, 5, 40])
def test_total_is_a_sum_whether_unrolled_or_not(length):
    array = np.random.default_rng(length).random((2, length, 70))
    np.testing.assert_allclose(total(jnp.asarray(array), 1), array.sum(axis=1))


@pytest.mark.parametrize("steps", [4, 12])
def test_seasons_average_to_nothing(steps):
    np.testing.assert_allclose(season_basis(steps).sum(axis=1), 0, atol=1e-12)


def test_survivors_are_the_biomass_times_the_share_that_stays_positive():
    random = np.random.default_rng(0)
    biomass = 10 ** random.uniform(-6, 9, 400)
    taken = np.concatenate([random.uniform(0, 3, 200), random.uniform(0.997, 1.001, 200)])
    expected = biomass * stay_positive(1 - taken, 0.001)
    np.testing.assert_allclose(survivors(biomass, taken * biomass), expected, rtol=1e-9)
