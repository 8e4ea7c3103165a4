# ruff: noqa: F401, F811  (fixtures are imported)
"""Results that a release wrote, under two Pythons, open in this one. `write_saved.py` wrote them."""

import shutil
import warnings
from pathlib import Path

import h5py
import numpy as np
import pytest
from workflow.fishery import plain_report, summary

import bayes_mice as bm
from bayes_mice._util.wording import percent
from bayes_mice.workflow import runs
from bayes_mice.workflow.storage.netcdf import FORMAT

SAVED = Path(__file__).parent / "saved"
FOLDERS = sorted(SAVED.glob("format-*/python-*"))
each_folder = pytest.mark.parametrize("folder", FOLDERS, ids=lambda path: f"{path.parent.name} {path.name}")


def stored(path, name):
    with h5py.File(path) as file:
        return file[name][()]


def test_every_format_is_kept_as_two_pythons_wrote_it():
    for number in range(1, FORMAT + 1):
        found = [summary(folder) for folder in FOLDERS if folder.parent.name == f"format-{number}"]
        assert {one["format"] for one in found} == {number}
        assert len({one["versions"]["python"].rpartition(".")[0] for one in found}) >= 2


@each_folder
def test_they_open_with_their_numbers_and_their_study(folder):
    results, written = bm.open_results(folder), summary(folder)
    assert {key: results.summary[key] for key in written} == written | {"format": FORMAT}
    np.testing.assert_array_equal(results.fit.posterior["K"], stored(folder / "fit.nc", "posterior/K"))
    np.testing.assert_array_equal(results.tree["fans/biomass"], stored(folder / "results.nc", "fans/biomass"))
    named = {"defaults": "0.1.0"} if written["format"] == 1 else {}
    opened, study = results.fit.study, bm.load(folder.parent / "study", settings=named)
    assert (opened.stated, opened.data_hash) == (study.stated, written["data_hash"])
    assert study.data_hash == written["data_hash"]


@each_folder
def test_they_are_evaluated_again_to_within_the_stored_error(folder, tmp_path, plain_report):
    shutil.copy(folder / "fit.nc", tmp_path)
    again = runs.evaluate_saved(tmp_path, analyses=False, progress=False).summary
    written = summary(folder)
    assert again["fit_id"] == written["fit_id"] and list(again["strategies"]) == list(written["strategies"])
    for name, entry in written["strategies"].items():
        # Another version may draw other futures, so each figure has its own Monte Carlo error.
        error = np.hypot(entry["robustness_se"], again["strategies"][name]["robustness_se"])
        assert again["strategies"][name]["robustness"] == pytest.approx(entry["robustness"], abs=3 * error)


@each_folder
def test_their_study_file_still_fits_them_though_the_defaults_have_changed(folder, tmp_path, plain_report):
    shutil.copy(folder / "fit.nc", tmp_path)
    again = runs.evaluate_saved(tmp_path, study=folder.parent / "study", analyses=False, progress=False)
    assert again.summary["fit_id"] == summary(folder)["fit_id"]
    assert again.fit.study.process == bm.open_fit(folder).study.process
    assert not again.fit.study.process.autocorrelated


@each_folder
def test_they_are_reported_from_their_stored_numbers(folder, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "copy")
    runs.report_saved(copy)
    page, written = (copy / "report.html").read_text(encoding="utf-8"), summary(folder)
    assert written["fit_id"] in page and "<script>" not in page
    assert all(percent(entry["robustness"]) in page for entry in written["strategies"].values())
    assert (copy / "results.nc").read_bytes() == (folder / "results.nc").read_bytes()


@each_folder
def test_arviz_opens_their_fit(folder):
    with warnings.catch_warnings():
        # So few draws make ArviZ doubt its own figures.
        warnings.simplefilter("ignore")
        import arviz

        data = arviz.from_netcdf(folder / "fit.nc")
        mean = float(arviz.summary(data, var_names=["K"], kind="stats", round_to=6)["mean"].iloc[0])
        shapes = arviz.loo(data, pointwise=True).pareto_k
    (expected,) = (
        row for name, row in summary(folder)["calibration"]["parameters"].items() if name[:2] == "K["
    )
    assert mean == pytest.approx(expected["mean"], rel=1e-5)
    assert shapes.size == stored(folder / "fit.nc", "observed_data/observed").size
