"""Series and goals that name a part of the stock, and the flows of a step. All data here are simulated."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from model.test_own_objects import two_stage  # noqa: F401
from studies_for_tests import as_if_sampled, futures_of

import bayes_mice as bm
from bayes_mice.extend import Noise, ObservationModel, register

VALUES = {"initial_biomass": 900, "recruitment": 200, "maturation": 0.5, "process_sd": 0, "index_sd": 0.1}
VALUES |= {"mortality": {"juvenile": 0.4, "adult": 0.2}}
YEARS = np.arange(2008, 2020)


def stages():
    """The manual's two stages (time, stage), under a catch of 40."""
    found = [np.array([450.0, 450.0])]
    for _ in YEARS[1:]:
        young, old = found[-1] - [0, 40]
        matured = young * (1 - np.exp(-0.5))
        found.append(np.exp([-0.4, -0.2]) * [young - matured + 200 * old / (old + 100), old + matured])
    return np.array(found)


@pytest.fixture
def surveyed(two_stage):  # noqa: F811
    def load(names, **settings):
        index = pd.DataFrame(
            {"time": YEARS.repeat(2), "series": [*names] * 12, "index": 0.1 * stages().ravel()}
        )
        tables = {"catch": pd.DataFrame({"time": YEARS, "catch": 40.0}), "index": index}
        return bm.load(dynamics=two_stage, tables=tables, settings={"parameters": VALUES} | settings)

    return load


@pytest.mark.slow
def test_a_series_observes_the_stage_that_it_names_in_the_record_and_the_futures(surveyed):
    study = surveyed(["spring", "Adults"], series={"spring": {"observable": "juvenile"}})
    point = bm.least_squares(study)
    np.testing.assert_allclose(point.posterior.index_q, 0.1, rtol=1e-5)
    exact = bm.load(study, settings={"parameters": {"index_q": 0.1}, "monitoring": {"noise_sd": 1e-9}})
    paths = bm.project(bm.sample_futures(as_if_sampled(exact), 2), {"kind": "index"}).isel(species=0)
    seen = {name.split()[-1].split(":")[-1]: one.squeeze() for name, one in paths.observed.groupby("series")}
    np.testing.assert_allclose(seen["spring"], 0.1 * paths.juvenile, rtol=1e-6)
    np.testing.assert_allclose(seen["Adults"], 0.1 * paths.adult, rtol=1e-6)


@pytest.mark.parametrize(
    ("names", "series", "fault"),
    [
        (["spring", "adult survey"], {}, "named after 'adult', but would be compared with the whole"),
        (["spring", "autumn"], {"spring": {"observable": "adlt"}}, r"series\.spring.*did you mean 'adult'"),
        (["spring", "autumn"], {"sprng": {"observable": "adult"}}, r"series\.sprng.*did you mean 'spring'"),
    ],
)
def test_a_series_that_would_measure_the_wrong_thing_is_refused(surveyed, names, series, fault):
    with pytest.raises(bm.InputError, match=fault):
        surveyed(names, series=series)


def test_a_goal_names_a_stage(surveyed):
    goal = {"indicator": "biomass", "observable": "adult", "at_least": 0.8, "relative_to": "lowest"}
    study = surveyed(["juvenile", "adult"], goals={"spawners": goal})
    futures, plan = futures_of(study, 64, spread=0.1), {"kind": "catch", "levels": 25}
    paths = bm.project(futures, plan)
    lowest = (futures.fits[0].posterior.biomass * futures.fits[0].posterior.stage_share).sel(stage="adult")
    limits = 0.8 * lowest.min("state_time").values.ravel()[futures.data.draw]
    held = np.minimum(paths.adult[:, 1:, 0].min("time"), paths.final_adult[:, 0]) >= limits
    assert 0 < held.mean() < 1
    np.testing.assert_array_equal(bm.evaluate(futures, plan).viable, held)
    np.testing.assert_array_equal(bm.viability(paths, study.goals).viable, held)


class Grazed(bm.Dynamics):
    name, dims = "grazed", {"eaten": ("species",)}

    def parameters(self, setting):
        return {"grazing": bm.Parameter(("species",), bm.Prior("uniform", lower=0, upper=1), 0.3)}

    def init(self, values):
        return {"biomass": jnp.full_like(values["grazing"], 100.0)}

    def grow(self, values, state, catch, forcing):
        eaten = values["grazing"] * state["biomass"]
        return {"biomass": state["biomass"] + 50 - eaten - catch, "eaten": eaten}


@register
class Stomachs(ObservationModel):
    noise, flows = Noise("stomachs", ("species",), 0.2, "the error of the diet"), ("eaten",)

    def expected(self, history, values, run):
        return jnp.log(run.flows["eaten"])


@pytest.mark.slow
def test_a_flow_is_observed_in_the_record_and_shown_in_the_paths(tmp_path):
    (tmp_path / "catch.csv").write_text("year,species,catch\n" + "".join(f"{y},krill,10\n" for y in YEARS))
    eaten = 0.25 * (160 - 60 * 0.75 ** np.arange(12))
    pd.DataFrame({"year": YEARS, "species": "krill", "stomachs": eaten}).to_csv(
        tmp_path / "stomachs.csv", index=False
    )
    settings = {"observations": {"stomachs": {}}, "parameters": {"process_sd": 0}}
    point = bm.least_squares(bm.load(tmp_path, dynamics=Grazed(), settings=settings))
    assert point.posterior.grazing.item() == pytest.approx(0.25, rel=1e-4)
    paths = bm.project(bm.sample_futures(point, 2), "closure")
    np.testing.assert_allclose(paths.eaten, 0.25 * paths.biomass, rtol=1e-4)
