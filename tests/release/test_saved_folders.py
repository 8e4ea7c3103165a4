"""Folders that 0.1.0 wrote open whole, and their fits project as they did. `saved_studies.py` made them."""

import functools
import hashlib
import re
import shutil

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from release.measures import HOME, assert_holds, projection, recorded
from release.saved_studies import FOLDERS, OWN
from release.terminal import command

import bayes_mice as bm
from bayes_mice import plots

SAVED = HOME / "saved"
SCORED = [name for name in FOLDERS if (SAVED / name / "results.nc").exists()]


@functools.cache
def opened(name):
    return bm.open_results(SAVED / name, **FOLDERS[name][0])


def assert_arrays_kept(tree, file, but=()):
    with xr.open_datatree(file) as stored:
        groups = [group for group in stored.subtree if group.variables and not group.path.startswith(but)]
        assert groups
        for group in groups:
            for name, array in group.variables.items():
                found = tree[group.path.lstrip("/")][name]
                assert found.dims == array.dims, (group.path, name)
                np.testing.assert_array_equal(found.values, array.values, f"{group.path}/{name}")


def assert_summary_kept(found, written):
    """Every key and figure. Sentences may be reworded or added, but no warning is lost."""
    for key, value in written.items():
        if isinstance(value, dict):
            assert_summary_kept(found[key], value)
        elif isinstance(value, list):
            assert len(found[key]) >= len(value), key
        elif isinstance(value, str) and " " in value:
            assert found[key], key
        elif key != "format":
            assert found[key] == value, key


@pytest.mark.parametrize("name", FOLDERS)
def test_the_files_are_as_the_release_wrote_them_and_name_no_machine(name):
    sums = recorded(f"saved/{name}/provenance.json")["files"]
    for file in (SAVED / name).iterdir():
        content = file.read_bytes()
        assert file.name == "provenance.json" or hashlib.sha256(content).hexdigest() == sums[file.name]
        assert not re.search(rb"/(tmp|home|root|work|Users)/", content)


@pytest.mark.parametrize("name", FOLDERS)
def test_the_fit_opens_with_every_array_and_projects_as_it_did(name):
    needs, strategy = FOLDERS[name]
    fit, written = bm.open_fit(SAVED / name, **needs), recorded(f"saved/{name}/summary.json")
    assert_arrays_kept(fit.tree, SAVED / name / "fit.nc", but="/study")
    calibration = written["calibration"]
    assert (fit.study.name, fit.study.simulated) == (written["study"], True)
    assert [fit.sampler, fit.converged, fit.size] == [
        calibration[key] for key in ("sampler", "converged", "draws")
    ]
    assert_holds(fit.summary().to_dict(orient="index"), calibration["parameters"])
    assert_holds(fit.relative_errors(), calibration["mean_relative_error"])
    assert_holds(projection(fit, strategy), recorded(f"pins/saved-{name}.json"))


@pytest.mark.parametrize("name", SCORED)
def test_the_results_open_with_every_array_and_every_key_of_the_summary(name):
    results, written = opened(name), recorded(f"saved/{name}/summary.json")
    assert_summary_kept(results.summary, written)
    assert_arrays_kept(results.tree, SAVED / name / "results.nc")
    for file in ("checks.nc", "diagnostics.nc"):
        if (SAVED / name / file).exists():
            assert_arrays_kept(results.tree["checks"], SAVED / name / file)
    robustness = {strategy: entry["robustness"] for strategy, entry in written["strategies"].items()}
    assert results.table()["robustness"].to_dict() == robustness


def test_a_stored_warning_that_a_stock_leaves_the_range_of_the_data_is_kept():
    written = recorded("saved/diagnosed/summary.json")["warnings"]
    shares = [re.findall(r"\d+%", text) for text in written if "projection leaves the range" in text]
    assert shares
    # Known by its figures, since the words may change.
    for wanted in shares:
        assert any(all(share in text for share in wanted) for text in opened("diagnosed").summary["warnings"])


def test_a_users_objects_must_be_passed_again():
    with pytest.raises(bm.InputError, match="nursery"):
        bm.open_fit(SAVED / "own")
    fit = bm.open_fit(SAVED / "own" / "fit.nc", dynamics=OWN["dynamics"], strategies=OWN["strategies"])
    results = bm.open_results(SAVED / "own", dynamics=OWN["dynamics"], strategies=OWN["strategies"])
    assert results.fit.posterior.equals(fit.posterior) and {"nursery", "doubling"} <= set(fit.posterior)


def test_every_chart_is_drawn_from_stored_results():
    results = opened("diagnosed")
    figures = [
        *(plots.fitted(results), plots.priors(results), plots.residuals(results)),
        *(plots.status(results), plots.kobe(results)),
        *(plots.climate(results), plots.oil(results.fit), plots.thermal(results.fit, over="time")),
        *(plots.retrospective(results), plots.hindcast(results), plots.predictive(results)),
        *(plots.robustness(results, by="scenario"), plots.viability(results), plots.radar(results)),
        *(plots.trade_offs(results), plots.catch_shares(results), plots.analysis(results, "horizon")),
        plots.fan(results, "enforcement", strategy="closure", climate="hot"),
        plots.fan_by_climate(results, "catch", strategy="feedback"),
        plots.rule(results, strategy="feedback"),
        plots.envelope(results, strategy="max-yield"),
    ]
    assert all(isinstance(figure, Figure) and figure.axes for figure in figures)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["diagnosed", "pymc"])
def test_a_report_is_written_and_no_other_result_is_touched(name, tmp_path):
    copy = shutil.copytree(SAVED / name, tmp_path / name)
    command("report", copy)
    page, written = (copy / "report.html").read_text(encoding="utf-8"), recorded(f"saved/{name}/summary.json")
    assert all(word in page for word in (written["study"], *written["strategies"]))
    assert all(file.read_bytes() == (copy / file.name).read_bytes() for file in (SAVED / name).glob("*.nc"))


@pytest.mark.slow
def test_a_users_results_are_saved_as_a_report_alone(tmp_path):
    bm.save(opened("own"), tmp_path / "alone.html")
    assert "cautious" in (tmp_path / "alone.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_fit_and_its_variant_are_evaluated_again_to_the_stored_figures(tmp_path):
    copy = shutil.copytree(SAVED / "diagnosed", tmp_path / "copy")
    command("evaluate", copy, "--strategy", "status-quo", "--no-analyses", "--fresh")
    again, written = bm.open_results(copy).summary, recorded("saved/diagnosed/summary.json")
    assert_holds(again, {key: written[key] for key in ("fit_id", "data_hash", "seed", "futures")})
    # The weights come from an optimiser.
    assert again["weights"] == pytest.approx(written["weights"], abs=1e-4)
    # Each scenario had only its own futures then, and now has them all.
    whole = {
        key: one for key, one in written["strategies"]["status-quo"].items() if not key.startswith("by_")
    }
    assert_holds(again["strategies"]["status-quo"], whole)
