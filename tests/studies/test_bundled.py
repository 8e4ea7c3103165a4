import json

import numpy as np
import pandas as pd
import pytest

import bayes_mice as bm
from bayes_mice.analysis.catalogue import check_analyses
from bayes_mice.study.bundled import copy_bundled

SIMULATED = {
    "guiana-shrimp": False,
    "guiana-climate": False,
    "guiana-strategies": False,
    "guiana-illegal": True,
    "guiana-foodweb": True,
    "guiana-shrimp-cmip6": False,
    "guiana-illegal-cmip6": True,
    "guiana-illegal-responsive": True,
    "georges-bank": False,
}


@pytest.mark.parametrize(("name", "simulated"), SIMULATED.items())
def test_each_study_loads_with_valid_analyses_and_says_whether_its_record_is_simulated(name, simulated):
    study = bm.load(name)
    check_analyses(study)
    assert study.simulated == simulated
    assert not any("Not used" in note for note in study.notes)


def test_a_copy_of_a_study_that_is_based_on_another_stands_alone(tmp_path):
    copy_bundled("guiana-illegal-cmip6", tmp_path)
    copy, bundled = bm.load(tmp_path), bm.load("guiana-illegal-cmip6")
    assert (copy.data_hash, copy.warnings) == (bundled.data_hash, bundled.warnings)
    assert not any(".." in line for path in tmp_path.glob("*.toml") for line in path.read_text().splitlines())


def test_the_seeded_script_reproduces_the_shipped_tables_and_true_values(root, simulator, tmp_path):
    simulator["write"](tmp_path)
    written = sorted(path.relative_to(tmp_path) for path in tmp_path.glob("*/*.csv"))
    shipped = [path for folder in simulator["RECORDS"] for path in (root / "data" / folder).glob("*.csv")]
    assert written == sorted(path.relative_to(root / "data") for path in shipped)
    for path in written:
        assert (root / "data" / path).read_text().startswith("# SIMULATED")
        tables = [pd.read_csv(folder / path, comment="#") for folder in (tmp_path, root / "data")]
        pd.testing.assert_frame_equal(*tables)
    for name in simulator["RECORDS"]:
        new, old = (
            json.loads((top / name / "true_values.json").read_text()) for top in (tmp_path, root / "data")
        )
        assert new == pytest.approx(old, rel=1e-6)


def test_the_two_studies_by_gomes_share_their_fishery():
    climate, strategies = (bm.load(name).settings for name in ("guiana-climate", "guiana-strategies"))
    for fleet in strategies["fleets"].values():
        del fleet["upper"]
    for section in ("model", "parameters", "priors", "species", "fleets", "economics"):
        assert climate[section] == strategies[section]


def test_the_food_web_has_a_stable_equilibrium_and_the_links_that_the_paper_states():
    study = bm.load("guiana-foodweb")
    r, s, initial = (study.parameters[name].value for name in ("r", "s", "initial_biomass"))
    rest = np.linalg.solve(s, -r)
    np.testing.assert_allclose(rest, 1.25 * initial, rtol=0.02)
    assert np.linalg.eigvals(rest[:, None] * s).real.max() < 0
    sign = pd.DataFrame(np.sign(s), study.species, study.species)
    assert sign.loc[["shark", "grouper"], "acoupa"].tolist() == [1, 1]
    assert sign.loc["acoupa", ["shark", "grouper"]].tolist() == [-1, -1]
    assert sign.loc["shark", "grouper"] == sign.loc["grouper", "shark"] == -1
    assert [name for name in study.species if not sign.loc[name, name]] == ["bressou", "flathead", "parassi"]
    assert (study.parameters["s"].free == (s != 0)).all()
    assert study.past.fished.sum(axis=0).tolist() == [13, 13, 13, 8]


def test_the_food_webs_status_quo_is_its_mean_past_effort():
    study = bm.load("guiana-foodweb")
    np.testing.assert_allclose([c.level for c in study.controls], study.past.effort.mean(axis=0), rtol=1e-4)
