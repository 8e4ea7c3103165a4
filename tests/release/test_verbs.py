"""The verbs and commands of 0.1.0 that need no sampling, on a study whose values are invented."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from release.measures import recorded
from release.own import Cautious
from release.terminal import command

import bayes_mice as bm

STUDY = """
name = "pond"
model.step = "year"
species.cod.price = 2
fleets.trawl.effort = "200/year"
parameters = { r = 0.4, K = 1000, q = 0.001, initial_depletion = 0.6, process_sd = 0.1 }
horizon = { start = 2025, years = 4 }
oil = { level = 1, paths = { cheap.trend = "0/year", dear.trend = "0.1/year" } }
goals.stock = { indicator = "biomass", at_least = 480 }
goals.landings = { indicator = "catch", at_least = 90 }
strategies = { status-quo = {}, closure = {} }
"""


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("verbs") / "pond.toml"
    path.write_text(STUDY)
    return path


@pytest.fixture(scope="module")
def fit(file):
    return bm.assume(bm.load(file), 1, spread=0.1)


@pytest.fixture(scope="module")
def futures(fit):
    return bm.sample_futures(fit, 64, 2)


def summary(folder):
    return json.loads((folder / "summary.json").read_text(encoding="utf-8"))


def test_assumed_values_are_spread_and_have_no_verdict(fit):
    assert (fit.sampler, fit.converged, fit.verdict) == ("none", None, None)
    assert 900 <= fit.posterior["K"].min() < 910 < 1090 < fit.posterior["K"].max() <= 1100


def test_futures_come_from_several_fits_under_another_study(fit):
    other = bm.load(fit.study, settings={"name": "lake", "oil": {"level": 2}})
    futures = bm.sample_futures(
        [fit, bm.assume(fit.study)], n=64, seed=3, weights=[0, 1], years=6, study=other
    )
    assert isinstance(futures, bm.Futures) and repr(futures)
    assert (futures.n, futures.seed, futures.study.name, len(futures.fits)) == (64, 3, "lake", 2)
    assert list(futures.weights) == [0, 1] and list(futures.time) == list(range(2025, 2031))
    assert (futures.data["K"] == 1000).all() and (futures.data["oil"] >= 2).all()


def test_a_score_is_what_the_paths_show(futures):
    paths = bm.project(futures, "status-quo")
    assert paths["catch"].dims == ("future", "time", "species", "fleet")
    after = np.c_[paths["biomass"][:, 1:, 0], paths["final_biomass"]]
    met = {"stock": after >= 480, "landings": paths["catch"].values[..., 0, 0] >= 90}
    both = met["stock"] & met["landings"]
    viable, goals = both.all(axis=1), futures.study.goals
    for score in (bm.viability(paths, goals), bm.evaluate(futures, "status-quo", goals, client=None)):
        assert isinstance(score, bm.Viability) and repr(score)
        assert (score.n, score.non_finite) == (64, 0)
        assert all(isinstance(text, str) for text in score.warnings)
        assert 0 < score.robustness == viable.mean() == score.summary()["robustness"] < 1
        assert score.robustness_se == pytest.approx(viable.std() / 8)
        assert score.goals == {name: held.all(axis=1).mean() for name, held in met.items()}
        assert score.goal_shares == {name: held.mean() for name, held in met.items()}
        assert score.viable_share == both.mean()
        assert sum(score.fails_first.values()) == pytest.approx(1 - score.robustness)
        np.testing.assert_allclose(score.over_time, both.cumprod(axis=1).mean(axis=0))
        np.testing.assert_allclose(score.goals_over_time.sel(goal="stock"), met["stock"].cumprod(1).mean(0))
        assert score.mean_catch == pytest.approx(paths["catch"].values.mean())
        assert score.npv == pytest.approx((paths["profit"] * paths["discount"]).values.sum() / 64)
        assert score.extinction_year == {"cod": None}
        assert list(score.viable) == list(score.outcomes["viable"]) == list(viable)
        assert score.where(viable).robustness == 1
        assert score.by_climate["baseline"].n == score.by_oil["cheap"].n == score.by_oil["dear"].n == 64
    assert bm.viability(paths.isel(future=viable), goals["stock"]).robustness == 1


def test_a_strategy_is_a_name_a_section_a_table_or_an_object(futures):
    efforts = pd.DataFrame({"time": [2025], "fleet": "trawl", "effort": [200]})
    expected = bm.evaluate(futures, "status-quo").mean_catch
    for strategy in (futures.study.strategies["status-quo"], {"kind": "trend"}, efforts):
        assert bm.evaluate(futures, strategy).mean_catch == pytest.approx(expected)
    assert isinstance(Cautious(), bm.Strategy)


def test_an_analysis_gives_a_dataset_with_findings(futures):
    among = ["status-quo", "closure"]
    found = bm.analyze(
        futures, "binding", among=among, quick=True, progress=False, client=None, probabilities=[0.5]
    )
    assert list(found["strategy"]) == among and "years_held" in found
    assert json.loads(found.attrs["findings"])


def test_a_fit_saved_alone_gives_the_same_futures(fit, futures, tmp_path):
    bm.save(fit, tmp_path / "alone.nc")
    again = bm.sample_futures(bm.open_fit(tmp_path / "alone.nc"), 64, 2)
    assert again.data.equals(futures.data)


@pytest.mark.slow
def test_a_study_is_run_and_then_asked_another_question(file, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    command(
        "run", file, "--no-calibration", "--futures", 64, "--strategy", "closure", "--no-analyses", "--fresh"
    )
    first = summary(tmp_path / "results" / "pond")
    assert (first["seed"], first["futures"]["n"], list(first["strategies"])) == (1, 64, ["closure"])
    assert first["calibration"]["sampler"] == "none" and not first["analyses"] and not first["quick"]

    (tmp_path / "lax.toml").write_text(STUDY.replace("at_least = 90", "at_least = 0"))
    more = ("--seed", 7, "--futures", 64, "--quick")
    command("evaluate", "results/pond", "--study", "lax.toml", "--out", "lax", "--analysis", "radar", *more)
    second = summary(tmp_path / "lax")
    assert (second["fit_id"], second["seed"], second["quick"]) == (first["fit_id"], 7, True)
    assert [one["strategies"]["closure"]["goals"]["landings"] for one in (first, second)] == [0, 1]
    assert {"differences", "regret", "binding", "failure", "shares", "radar"} <= set(second["analyses"])


def test_calibrate_scores_nothing_and_takes_other_dynamics(file, tmp_path):
    command("calibrate", file, "--out", tmp_path, "--seed", 4, "--sampler", "pymc", "--no-calibration")
    assert (summary(tmp_path)["seed"], summary(tmp_path)["strategies"]) == (4, {})
    command("check", file, "--dynamics", "surplus-production", "--no-calibration")
    # These dynamics need a temperature, which the study lacks.
    command("calibrate", file, "--out", tmp_path, "--dynamics", "climate-growth", status=2)


def test_the_bundled_studies_are_listed_and_copied(tmp_path):
    assert set(recorded("interface.json")["bundled"]) <= set(command("list").split())
    command("new", "guiana-shrimp", tmp_path / "mine")
    assert bm.load(tmp_path / "mine").species == bm.load("guiana-shrimp").species == ("shrimp",)
    assert bm.__version__ in command("--version")


def test_read_prints_a_tidy_table(tmp_path):
    def rows(printed):
        return pd.read_csv(io.StringIO(printed), comment="#").to_numpy().tolist()

    text = tmp_path / "ports.csv"
    lines = ["date;species;fleet;catch", "01/04/2015;треска;trawl;1,250", "01/04/2016;треска;trawl;-999"]
    text.write_text("\n".join(lines), encoding="cp1251")
    how = ("--as", "catch", "--encoding", "cp1251", "--decimal", ",", "--missing", "-999")
    april = rows(command("read", text, *how, "--dayfirst"))
    january = rows(command("read", text, *how, "--monthfirst"))
    assert april == [[2015.25, "треска", "trawl", 1.25]] and january[0][0] < 2015.1

    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        for days in (10, 20):
            pd.DataFrame({"year": [2015], "effort": [days]}).to_excel(
                book, sheet_name=f"n{days}", index=False
            )
    assert rows(command("read", tmp_path / "book.xlsx", "--as", "effort", "--sheet", "n20")) == [
        [2015, "all", 20]
    ]
