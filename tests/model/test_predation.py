"""Predation, and reference points with links, against separate arithmetic. All data here are simulated."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from studies_for_tests import futures_of

import bayes_mice as bm
from bayes_mice.model.dynamics import Forcing
from bayes_mice.study.parsing import merged

DIET = pd.DataFrame({"predator": "cod", "prey": ["sprat", "cod"], "share": [0.4, 0.02]})
R, K, Q = np.array([0.3, 0.8]), np.array([200.0, 1000.0]), np.array([0.01, 0.02])


def by_name(values):
    return dict(zip(("cod", "sprat"), map(float, values), strict=True))


WEB = {
    "model": {"step": "year"},
    "species": {"cod": {"consumption": "3/year"}, "sprat": {}},
    "fleets": {"trawl": {"effort": "10/year"}},
    "parameters": {
        "r": by_name(R),
        "K": by_name(K),
        "q": {name: {"trawl": q} for name, q in by_name(Q).items()},
    },
    "horizon": {"start": 2020, "years": 6},
    "goals": {"stocks": {"indicator": "biomass", "at_least": 1}},
}


def web(diet=DIET, **changes):
    return bm.load(tables={"diet": diet}, settings=merged(WEB, changes))


def stepped(biomass, rates, interference=0.5, satiation=0.0, appetite=1.0):
    """The next stocks, and the rate at which cod kill sprat."""
    cod, sprat = biomass / K
    sated = 1 + satiation * (0.4 * (sprat - 1) + 0.02 * (cod - 1))
    hunting = cod / (sated + interference * (cod - 1))
    killed = 3 * 0.4 * 200 / 1000 * hunting * appetite
    fed = 0.05 * 3 * (1 - satiation) * 0.4 * (sprat - 1) / sated - 3 * 0.02 * hunting * (appetite - 1)
    change = 3 * np.tanh(np.array([fed, 0.24 - killed]) / 3)
    return biomass * (1 + R * (1 - biomass / K) - rates) * np.exp(change), killed


@pytest.mark.parametrize(
    ("response", "bends"), [("foraging-arena", (0.5, 0)), ("holling-2", (0, 0.5)), ("linear", (0, 0))]
)
def test_a_projection_follows_the_equations(response, bends):
    paths = bm.project(futures_of(web(model={"response": response}), 2), "status-quo").isel(future=0)
    biomass = K
    for step in range(6):
        np.testing.assert_allclose(paths.biomass[step], biomass)
        sprat, (biomass, killed) = biomass[1], stepped(biomass, 1 - np.exp(-10 * Q), *bends)
        assert paths.predation_mortality.sel(species="sprat")[step] == pytest.approx(1 - np.exp(-killed))
        assert paths.eaten.sel(predator="cod", prey="sprat")[step] == pytest.approx(
            sprat * -np.expm1(-killed)
        )
    eaten = paths.predation_mortality * paths.biomass
    np.testing.assert_allclose(paths.consumption.sum("species"), eaten.sum("species"))


def test_unfished_stocks_stay_at_their_capacity_until_warmth_raises_the_appetite():
    np.testing.assert_allclose(bm.project(futures_of(web(), 2), "closure").final_biomass, [K, K])
    effect = {"effects": {"warm": {"covariate": "temperature", "on": "predation"}}, "climate": {"level": 11}}
    study = web(parameters={"warm_effect": 0.2, "warm_centre": 10}, **effect)
    second = bm.project(futures_of(study, 2), "closure").biomass[0, 1]
    np.testing.assert_allclose(second, stepped(K, 0, appetite=np.exp(0.2))[0])


def test_each_species_msy_is_that_with_the_other_fished_as_today():
    found = bm.assume(web()).reference_points

    def lasting(rate, own):
        biomass, rates = K, np.where(np.arange(2) == own, rate, 1 - np.exp(-10 * Q))
        for _ in range(600):
            biomass = stepped(biomass, rates)[0]
        return rate * biomass[own]

    for own in range(2):
        best = optimize.minimize_scalar(lambda rate, own=own: -lasting(rate, own), bounds=(0, R[own]))
        assert found["MSY"][own, 0] == pytest.approx(-best.fun, rel=1e-3)
        assert found["Fmsy"][own, 0] == pytest.approx(best.x, rel=0.015)
    assert found["MSY"][1, 0] > 1.05 * R[1] * K[1] / 4


def test_a_goal_follows_the_same_future_with_no_fishing():
    goal = {"indicator": "biomass", "at_least": {"cod": 0.68}, "relative_to": "no-fishing"}
    study = web(goals={"stocks": goal}, parameters={"process_sd": 0.2, "initial_depletion": 0.6})
    futures = futures_of(study, 200, spread=0.2)
    fished, closed = (
        bm.project(futures, plan).sel(species=["cod", "sprat"]) for plan in ("status-quo", "closure")
    )
    ratio = np.minimum(
        (fished.biomass / closed.biomass).min("time"), fished.final_biomass / closed.final_biomass
    )
    held = ratio.sel(species="cod") >= 0.68
    assert 0.1 < held.mean() < 0.9
    np.testing.assert_array_equal(bm.evaluate(futures, "status-quo").viable, held)
    np.testing.assert_array_equal(bm.viability(fished, study.goals).viable, held)


@pytest.mark.parametrize("dynamics", ["lotka-volterra", "climate-growth"])
def test_other_dynamics_get_their_closed_forms(dynamics):
    # B' = (B − C)·exp(r·(1 − B/K)), and B' = 1.3·1000·(B/1000)^0.5 − C.
    biomass = np.linspace(1, 1000, 100_000)
    values, surplus = {
        "lotka-volterra": (
            {"r": 0.6, "K": 1000, "q": 0.01},
            biomass * -np.expm1(-0.6 * (1 - biomass / 1000)),
        ),
        "climate-growth": (
            {"growth": 1.3, "stock_elasticity": 0.5, "temperature_elasticity": -2, "harvest_share": 0.2}
            | {"initial_biomass": 900, "reference_biomass": 1000}
            | {"harvest_stock_elasticity": 1, "harvest_effort_elasticity": 1},
            1300 * (biomass / 1000) ** 0.5 - biomass,
        ),
    }[dynamics]
    settings = WEB | {"species": {"cod": {}}, "parameters": values, "climate": {"level": 20}}
    found = bm.assume(bm.load(settings=settings, dynamics=dynamics)).reference_points
    assert found["MSY"][0, 0] == pytest.approx(surplus.max(), rel=1e-3)
    assert found["Bmsy"][0, 0] == pytest.approx(biomass[surplus.argmax()], rel=0.01)


MATRIX = "Prey \\ predator,Cod,Sprat,Krill\nCod,0.02,,\nSprat,0.4,0,0\nKrill,0.58,1,0\nSum,1,1,0\n"
NUMBERED = ";Prey \\ predator;1;2\n1;Atlantic cod;0,02;\n2;Sprat;0,4;\n3;Krill;0,58;1\n;(1 - Sum);0;0\n"
DATED = (
    "year,predator,prey,share (%)\n2001,cod,sprat,30\n2002,cod,sprat,50\n2002,cod,cod,4\n2002,cod,other,46\n"
)


@pytest.mark.parametrize("text", [MATRIX, NUMBERED, DATED], ids=["matrix", "numbered", "dated"])
def test_every_layout_gives_the_same_shares(text, tmp_path):
    (tmp_path / "diet.csv").write_text(text)
    study = bm.load(tmp_path, settings=WEB)
    np.testing.assert_allclose(study.parameters["diet_share"].value, [[0.02, 0.4], [0, 0]])


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("predator,prey,share\ncod,spratt,0.4\n", "unknown species 'spratt'; did you mean 'sprat'"),
        ("predator,prey,share\ncod,sprat,40\n", "add up to 40, which is above 1: write 0.4"),
        ("predator,prey,share\ncod,sprat,0.7\ncod,cod,0.6\n", "add up to 1.3"),
        ("predator,prey,share\ncod,sprat,-0.1\n", "row 2: .* is negative"),
        ("predator,prey,share\ncod,sprat,0.1\nCod,sprat,0.2\n", "row 3: sprat is listed twice"),
        ("Prey,Cod\nCod,0.1\nSPR,0.9\n", "no group for sprat. Name it with `diet_group`"),
    ],
)
def test_a_faulty_diet_is_named(text, fault, tmp_path):
    (tmp_path / "diet.csv").write_text(text)
    with pytest.raises(bm.InputError, match=fault):
        bm.load(tmp_path, settings=WEB)


def test_a_variant_without_predation_keeps_what_the_two_share():
    effect = {"effects": {"warm": {"covariate": "temperature", "on": "predation"}}, "climate": {"level": 11}}
    plain = bm.load(web(parameters={"warm_effect": 0.2}, **effect), dynamics="surplus-production")
    np.testing.assert_array_equal(plain.parameters["K"].value, K)
    assert "Set aside with the study's own dynamics: warm_effect, effects.warm." in plain.notes


def test_gradients_match_finite_differences():
    fit = bm.assume(web(model={"response": "holling-2"}, parameters={"initial_depletion": 0.6}))
    dynamics, values = fit.study.dynamics, {name: value[..., :1] for name, value in fit.values().items()}

    def outcome(values):
        after = dynamics.grow(values, dynamics.init(values), np.ones((2, 1)), Forcing(None, {}, 1.0))
        return after["biomass"].sum() + after["eaten"].sum()

    slope = sum(float((one * values[name]).sum()) for name, one in jax.jit(jax.grad(outcome))(values).items())
    up, down = (outcome({name: one * (1 + step) for name, one in values.items()}) for step in (1e-6, -1e-6))
    assert slope == pytest.approx(float(up - down) / 2e-6, rel=1e-6)
