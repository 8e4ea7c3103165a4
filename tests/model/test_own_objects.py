"""What a user writes is read as it is declared and as it stands now. All data here are simulated."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from studies_for_tests import SCHAEFER, futures_of, schaefer, two_stock_tables

import bayes_mice as bm
from bayes_mice._util.compilation import Static

PAGE = Path(__file__).parents[2] / "docs" / "life-stages.md"
BLOCKS = re.findall(r"```python\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)


class Multiple:
    shared = 1.0

    def __init__(self, multiple):
        self.multiple = np.array([multiple])

    def init(self, levers):
        return None

    def step(self, memory, observation, levers):
        return None, levers.status_quo * self.multiple[0] * self.shared


@pytest.mark.parametrize(
    "edit",
    [
        lambda rule, patch: setattr(rule, "multiple", np.array([3.0])),
        lambda rule, patch: rule.multiple.fill(3.0),
        lambda rule, patch: patch.setattr(Multiple, "shared", 3.0),
    ],
    ids=["attribute", "in place", "class attribute"],
)
def test_an_edited_rule_gives_its_new_numbers(edit, monkeypatch):
    futures, rule = futures_of(schaefer()), Multiple(1.0)
    for multiple in (1, 3):
        plan = {"kind": "status-quo", "multiples": {"trawl": multiple}}
        assert bm.evaluate(futures, rule).mean_catch == pytest.approx(bm.evaluate(futures, plan).mean_catch)
        assert (bm.project(futures, rule).effort == 10 * multiple).all()
        edit(rule, monkeypatch)


@dataclass
class Growing(bm.Dynamics):
    factor: float = 1.0
    name = "growing"

    def parameters(self, setting):
        return {"start": bm.Parameter(("species",), value=100.0)}

    def init(self, values):
        return {"biomass": values["start"]}

    def grow(self, values, state, catch, forcing):
        return {**state, "biomass": state["biomass"] * self.factor}


def own(dynamics, species=("cod",), **settings):
    stated = {"species": {name: {} for name in species}, "parameters": {"q": 0.01}} | settings
    return bm.load(settings=SCHAEFER | stated, dynamics=dynamics)


def test_an_edited_dynamics_gives_its_new_numbers():
    dynamics = Growing()
    futures = futures_of(own(dynamics))
    for dynamics.factor in (1.0, 1.1, 0.9):
        expected = 100 * dynamics.factor**20
        np.testing.assert_allclose(bm.project(futures, "closure").final_biomass, expected)
        np.testing.assert_allclose(
            bm.evaluate(futures, "closure").outcomes.final_biomass, expected, rtol=1e-6
        )


def test_equal_objects_share_compiled_code_and_unreadable_ones_never_do():
    assert Static(Multiple(2.0)) == Static(Multiple(2.0)) != Static(Multiple(3.0))
    rule = Multiple(2.0)
    rule.source = (number for number in range(3))
    assert Static(rule) != Static(rule)


class WithAges(Growing):
    def init(self, values):
        start = values["start"]
        return {"biomass": start, "ages": jnp.stack([start[0], 2 * start[0]]), "fat": 0.1 * start}

    def derived(self, values):
        return {"pair": jnp.stack([values["start"][0], values["start"][1]])}


def test_two_ages_are_not_taken_for_two_species():
    fit = bm.assume(own(WithAges(), ("cod", "hake")))
    paths = bm.project(bm.sample_futures(fit, 8), "closure")
    assert fit.posterior.ages.dims[2:] == ("state_time", "ages_dim_0")
    assert paths.ages.dims == ("future", "time", "ages_dim_0") and (paths.ages.sel(ages_dim_0=1) == 200).all()
    assert paths.fat.dims == ("future", "time", "species") and fit.posterior.pair.dims[2:] == ("species",)


@pytest.mark.parametrize(
    ("declared", "cause"),
    [
        ({"coords": {"age": (1, 2, 3)}, "dims": {"ages": ("age",)}}, r"ages has the shape \(2,\)"),
        ({"coords": {"age": (1, 2)}, "dims": {"ages": ("aeg",)}}, "did you mean 'age'"),
        ({"coords": {"fleet": (1, 2)}}, "'fleet' is an axis of every study"),
    ],
)
def test_axes_that_do_not_fit_are_refused(declared, cause):
    with pytest.raises(bm.InputError, match=cause):
        bm.assume(own(type("Declared", (WithAges,), declared)(), ("cod", "hake")))


def test_no_role_is_read_from_a_name():
    names = ("reference_rate", "growth_sd", "home_range", "process_yield", "shape_factor", "q_season_start")

    class Named(Growing):
        def parameters(self, setting):
            rate = bm.Parameter(("species",), value=2.0)
            return (
                super().parameters(setting)
                | dict.fromkeys(names, rate)
                | {"base": replace(rate, role="reference")}
            )

    drawn = futures_of(own(Named()), spread=0.1).data
    assert all(drawn[name].std() > 0.1 for name in names) and (drawn.base == 2).all()


def test_a_parameter_that_only_sets_the_first_state_scales_the_last_whatever_its_name():
    found = bm.analyze(futures_of(own(Growing()), 16), "sensitivity", among=["closure"], rerun_record=False)
    assert found.slope.sel(group="start", outcome="mean biomass") == pytest.approx(1)


@pytest.fixture(scope="module")
def two_stage():
    names = {"__name__": "__main__"}
    exec(BLOCKS[0], names)
    return names["TwoStage"]()


def test_the_documented_stages_settle_where_their_closed_form_does(two_stage):
    values = {"initial_biomass": 500, "recruitment": {"cod": 200, "hake": 80}, "maturation": 0.5, "q": 0.01}
    values["mortality"] = {"juvenile": 0.4, "adult": 0.2}
    study = own(two_stage, ("cod", "hake"), parameters=values, horizon={"start": 2020, "years": 200})
    last = bm.project(futures_of(study, 4), "closure").isel(future=0, time=-1)
    (young, old), maturing = np.exp([-0.4, -0.2]), 1 - np.exp(-0.5)
    adults_a_recruit = young / (1 - young * (1 - maturing)) * maturing * old / (1 - old)
    adults = (last.biomass * last.stage_share).sel(stage="adult")
    np.testing.assert_allclose(adults, np.array([200, 80]) * (adults_a_recruit - 0.5), rtol=1e-9)


@pytest.mark.slow
def test_a_state_with_its_own_axis_is_labelled_in_pymc_and_in_a_point_fit(two_stage):
    study = bm.load(dynamics=two_stage, tables=two_stock_tables(years=6))
    model = bm.pymc_model(study, guided=False)
    assert tuple(model.named_vars_to_dims["stage_share"]) == ("state_time", "stage", "species")
    assert model.coords["stage"] == ("juvenile", "adult")
    point = bm.least_squares(study)
    np.testing.assert_allclose(point.posterior.stage_share.sum("stage"), 1)
    assert "mortality[adult]" in point.summary().index
