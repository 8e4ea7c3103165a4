# ruff: noqa: F401, F811  (fixtures are imported)
"""Nothing that cost a fit is lost, and nothing out of date is listed as current."""

import json
import shutil
from collections import Counter

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from studies_for_tests import CASES, two_stock_tables
from workflow.fishery import command, contents, plain_report, summary

import bayes_mice as bm
from bayes_mice._util.findings import as_attributes, finding
from bayes_mice.study.parsing import merged
from bayes_mice.workflow import runs
from bayes_mice.workflow.advising import advise_saved, apply_saved, mse_saved
from bayes_mice.workflow.storage.files import ADVICE_FILES, MSE_TABLES, PROCEDURES
from bayes_mice.workflow.storage.fingerprints import fit_recipe

pytestmark = pytest.mark.usefixtures("plain_report", "plain_pages")
INPUTS = CASES / "results"
RUN = {"futures": 64, "strategies": ["status-quo"], "analyses": False, "progress": False}
# With no latent state, a fit takes a moment.
CHEAP = """
[model]
shape = 2
[parameters]
initial_depletion = 0.9
index_sd = 0.15
process_sd = 0
[calibration]
chains = 2
draws = 50
budget = 1e-9
[horizon]
years = 12
[strategies.status-quo]
[strategies.rule]
kind = "index"
"""


@pytest.fixture
def plain_pages(monkeypatch):
    monkeypatch.setattr("bayes_mice.report.catch_advice.render_catch_advice", lambda *_: "<html></html>")
    monkeypatch.setattr("bayes_mice.report.mse.render_procedures", lambda *_: "<html></html>")


def fishery(folder, name, more=""):
    (folder / name).mkdir(exist_ok=True)
    shutil.copyfile(INPUTS / name / "data.csv", folder / name / "data.csv")
    (folder / name / "study.toml").write_text(f'name = "data"\n{CHEAP}{more}')
    return folder / name


def listed(folder):
    return json.loads((folder / "provenance.json").read_text())["files"]


def advise(folder):
    advise_saved(folder, [40.0], futures=64, progress=False)


def mse(folder, **options):
    mse_saved(
        folder, strategies=["rule"], rules=(), terms={}, against=(), seed=None, **{"futures": 64} | options
    )


@pytest.mark.slow
def test_two_fisheries_of_one_name_get_two_folders_and_neither_replaces_the_other(command, tmp_path):
    cod, hake = fishery(tmp_path, "cod"), fishery(tmp_path, "hake")
    command("calibrate", cod)
    mse(first := tmp_path / "results" / "data")
    kept = contents(first)
    for _ in range(2):
        command("calibrate", hake)
    assert sorted(path.name for path in first.parent.iterdir()) == ["data", "hake-data"]
    refused = command("calibrate", hake, "--out", first)
    assert refused.status == 2 and "other data" in refused.err and "--replace" in refused.err
    with pytest.raises(bm.InputError, match="would be lost"):
        bm.save(bm.open_fit(first.parent / "hake-data"), first)
    with pytest.raises(bm.InputError, match="catch"):
        apply_saved(first, str(hake), "rule")
    assert contents(first) == kept
    told = command("calibrate", hake, "--out", first, "--replace").out
    assert PROCEDURES in told and PROCEDURES not in listed(first)
    assert (first / "out-of-date" / "1" / PROCEDURES).read_bytes() == kept[PROCEDURES]


@pytest.mark.slow
def test_a_full_fit_and_tested_procedures_are_replaced_only_on_request(tmp_path):
    values = {"parameters": {"r": 0.4, "K": 1500}, "priors": {"r": {"dist": "lognormal", "sigma": 0.3}}}
    study, out = bm.load(fishery(tmp_path, "cod"), settings=values), tmp_path / "out"
    bm.run(study, out, **RUN)
    mse(out)
    kept = contents(out)
    for lesser in ({"quick": True}, {"calibration": False}):
        with pytest.raises(bm.InputError, match="holds a full fit"):
            bm.run(study, out, **RUN | lesser)
    with pytest.raises(bm.InputError, match="may have been adopted"):
        mse(out, futures=32)
    assert contents(out) == kept
    mse(out, futures=32, replace=True)
    tested = (out / PROCEDURES).read_bytes()
    bm.run(study, out, calibration=False, replace=True, **RUN)
    assert summary(out)["calibration"]["converged"] is None
    assert (out / PROCEDURES).read_bytes() == tested != kept[PROCEDURES]


@pytest.mark.parametrize(
    ("indicator", "value", "key", "read"),
    [
        ("revenue", 1e5, "price", True),
        ("trophic-level", 3.5, "trophic_level", True),
        ("catch", 120, "price", False),
        ("revenue", 1e5, "trophic_level", False),
    ],
)
def test_a_fit_rests_on_all_that_its_density_reads_and_no_more(indicator, value, key, read):
    fish = {"price": 1000, "trophic_level": 3.5, "weight_kg": 2}
    settings = {
        "species": {"cod": fish, "hake": fish},
        "summaries": {"known": {"indicator": indicator, "value": value, "years": [2005, 2010], "sd": 0.2}},
    }
    before, after = (
        fit_recipe(bm.load(tables=two_stock_tables(), settings=merged(settings, change)))
        for change in ({}, {"species": {"cod": {key: 1.2 * fish[key]}}})
    )
    assert (before != after) == read


@pytest.mark.slow
def test_advice_and_measures_are_set_aside_when_the_variants_or_the_goals_change(tmp_path):
    cod, out = fishery(tmp_path, "cod"), tmp_path / "out"

    def calibrate():
        runs.calibrate_into(bm.load(cod), out, runs.Fitting(), progress=False)

    calibrate()
    advise(out)
    calibrate()
    assert {*ADVICE_FILES} & {*listed(out)}
    fishery(tmp_path, "cod", (INPUTS / "variant.toml").read_text())
    calibrate()
    assert not {*ADVICE_FILES} & {*listed(out), *(path.name for path in out.iterdir())}
    assert (out / "out-of-date" / "1" / "kobe-matrix.csv").is_file()
    mse(out)
    strict = {"goals": {"stock": {"indicator": "biomass", "at_least": 1.5, "relative_to": "Bmsy"}}}
    runs.evaluate_saved(out, study=bm.load(cod, settings=strict), **RUN)
    assert not {*MSE_TABLES} & {*listed(out)} and PROCEDURES in listed(out)


@pytest.mark.slow
@pytest.mark.parametrize("code", ["result", "retrospective-bias"])
def test_advice_is_set_aside_if_it_lacks_a_later_warning(code, tmp_path, monkeypatch):
    check = xr.Dataset(attrs={"title": "Peels", **as_attributes([finding(code, "Found.")])})
    monkeypatch.setattr("bayes_mice.workflow.runs.diagnose", lambda *_, **__: {"peels": check})
    bm.run(fishery(tmp_path, "cod"), out := tmp_path / "out", **RUN)
    advise(out)
    runs.diagnose_saved(out, progress=False)
    assert ("advice.html" in listed(out)) == (code == "result")


@pytest.mark.slow
def test_results_beside_the_tables_are_never_input(tmp_path):
    cod = fishery(tmp_path, "cod")
    before = bm.load(cod)
    bm.run(before, cod, **RUN)
    advise(cod)
    after = bm.load(cod / "study.toml")
    assert (after.data_hash, after.findings) == (before.data_hash, before.findings)


EDITS = [
    lambda x: {"priors": {"r": {"dist": "lognormal", "median": 0.2 + x / 4, "sigma": 0.3}}},
    lambda x: {"parameters": {"index_sd": 0.1 + x / 5}},
    lambda x: {"goals": {"stock": {"indicator": "biomass", "at_least": 0.5 + x, "relative_to": "Bmsy"}}},
    lambda x: {"species": {"stock": {"price": 1 + x}}},
    lambda x: {"variants": {"other": {"parameters": {"index_sd": 0.2 + x / 5}}}},
    lambda x: {"variants": None},
    lambda x: {"monitoring": {"noise_sd": x}},
]


def tables_in(folder):
    return {name: (folder / name).read_bytes() for name in listed(folder) if name.endswith(".csv")}


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0])
def test_after_any_edits_and_commands_what_is_listed_equals_a_fresh_run(seed, tmp_path):
    random, cod, out = np.random.default_rng(seed), fishery(tmp_path, "cod"), tmp_path / "out"
    settings, rows, seen = {}, pd.read_csv(cod / "data.csv"), Counter()
    rows.assign(species="stock").to_csv(cod / "data.csv", index=False)
    bm.run(study := bm.load(cod), out, **RUN)
    for step in range(5):
        if (kind := random.integers(len(EDITS) + 3)) < len(EDITS):
            settings = merged(settings, EDITS[kind](round(random.random(), 2)))
        elif kind == len(EDITS):
            rows.loc[random.integers(len(rows)), "index"] *= 1.2
            rows.assign(species="stock").to_csv(cod / "data.csv", index=False)
        edited = bm.load(cod, settings=settings)
        if random.random() < 0.7:
            (advise, lambda folder: mse(folder, replace=True))[random.integers(2)](out)
        match random.integers(3):
            case 0:
                bm.run(study := edited, out, **RUN)
            case 1:
                runs.calibrate_into(study := edited, out, runs.Fitting(), progress=False)
            case _:
                try:
                    study = runs.evaluate_saved(out, study=edited, **RUN).fit.study
                except bm.InputError as error:
                    assert "need a new fit" in str(error)
        current, fresh = tables_in(out), tmp_path / f"fresh-{step}"
        rivals = list(summary(out).get("variants", {}))
        bm.run(bm.load(study, settings={} if rivals else {"variants": None}), fresh, **RUN)
        for name, make in (("kobe-matrix.csv", advise), (MSE_TABLES[0], mse)):
            seen[name in current] += 1
            if name in current:
                make(fresh)
        made = tables_in(fresh)
        assert current and [name for name in current if current[name] != made.get(name)] == []
    assert seen[True] and seen[False]
