"""Fits and procedures that 0.2.0 stored give what they gave. `second.py` recorded them."""

import pytest
from release.measures import assert_holds, density, projection, recorded
from release.second import EXAMPLES, SAVED, STRATEGIES, limits
from release.test_saved_folders import assert_arrays_kept, assert_summary_kept

import bayes_mice as bm

PINS = recorded("pins/saved-0.2.0.json")
FITS = {"ling": (SAVED / "ling" / "fit.nc", "ling.csv"), "bay": (SAVED / "bay.nc", "bay")}


@pytest.mark.parametrize("name", FITS)
def test_a_fit_opens_whole_under_its_own_model_and_projects_as_it_did(name):
    fit = bm.open_fit(FITS[name][0])
    assert_arrays_kept(fit.tree, FITS[name][0], but="/study")
    assert_holds(projection(fit, STRATEGIES[name]), PINS[name]["projection"])


@pytest.mark.parametrize("name", FITS)
def test_a_study_file_that_names_those_defaults_has_that_density(name):
    study = bm.load(EXAMPLES / FITS[name][1], settings={"defaults": "0.2.0"})
    assert_holds(density(study, PINS[name]["point"]), PINS[name]["density"])


def test_the_keys_of_the_changelog_give_that_density_too():
    def lognormal(median, sigma, **more):
        return {"dist": "lognormal", "median": median, "sigma": sigma, **more}

    largest = bm.load(EXAMPLES / "ling.csv").past.catch.max()
    priors = {"r": lognormal(0.35, 0.6, upper=1.9), "K": lognormal(12 * largest, 1)}
    priors["initial_depletion"] = lognormal(0.7, 0.5)
    keys = {"model": {"shape": 2}, "process": {"drift": ["K"]}, "priors": priors}
    study = bm.load(EXAMPLES / "ling.csv", settings=keys)
    assert_holds(density(study, PINS["ling"]["point"]), PINS["ling"]["density"])


def test_the_results_open_with_every_array_and_every_key():
    results = bm.open_results(SAVED / "ling")
    assert_arrays_kept(results.tree, SAVED / "ling" / "results.nc")
    assert_summary_kept(results.summary, recorded("saved-0.2.0/ling/summary.json"))


@pytest.mark.slow
def test_the_procedures_set_the_limits_that_they_set(tmp_path):
    """Through closures too, from which a new procedure would reopen in another way."""
    assert limits(SAVED / "ling", tmp_path) == pytest.approx(PINS["limits"], rel=5e-4)
