import inspect

import numpy as np
import pytest
import xarray as xr
from analysis.one_year import above, compared, said, study

import bayes_mice as bm
from bayes_mice.analysis.catalogue import ANALYSES, DEFAULTS, check_analyses, checked_options, find_analysis
from bayes_mice.analysis.running import analyze, run_analyses


def test_every_listed_analysis_exists_and_has_a_default_for_each_option():
    for name in ANALYSES:
        _, *options = inspect.signature(find_analysis(name)).parameters.values()
        assert all(option.default is not option.empty for option in options), name


@pytest.mark.parametrize(
    ("analyses", "message"),
    [
        ({"sobel": {}}, "did you mean 'sobol'"),
        ({"easing": {"probabilty": 0.8}}, "run.analyses.easing: .*did you mean 'probability'"),
        ({"easing": {"probability": 80}}, "run.analyses.easing.probability: .*less than or equal to 1"),
        ({"failure": {"strategy": "duble"}}, "did you mean 'double'"),
        ({"frontier": {"goal": "fod"}}, "did you mean 'food'"),
        ({"frontier": {"against": "catch"}}, "'yield', 'npv' or 'threshold'"),
        ({"sensitivity": {"groups": ["r", "k"]}}, "did you mean 'K'"),
        ({"sensitivity": {"groups": {"growth": ["rr"]}}}, "did you mean 'r'"),
    ],
)
def test_a_mistake_in_the_study_file_is_refused_with_its_mend(analyses, message):
    with pytest.raises(bm.InputError, match=message):
        check_analyses(study(run={"analyses": analyses}))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["shrimp", "climate", "strategies", "illegal", "foodweb"])
def test_the_analyses_of_a_bundled_study_have_valid_options(name):
    loaded = bm.load(f"guiana-{name}")
    for analysis, options in loaded.spec.run.analyses.items():
        assert checked_options(analysis, options, loaded, loaded.strategies, name).keys() == options.keys()


def test_a_run_makes_the_defaults_and_what_is_asked_for_and_netcdf_holds_them(tmp_path):
    stated = study(
        food=150, run={"analyses": {"differences": {"baseline": "closure"}, "horizon": {"years": [1]}}}
    )
    results = run_analyses(compared(stated), ["easing"])
    assert set(results) == {*DEFAULTS, "horizon", "easing"}
    assert results["differences"].title == "Differences from closure"
    for name, result in results.items():
        result.to_netcdf(tmp_path / f"{name}.nc", engine="h5netcdf")
        assert xr.load_dataset(tmp_path / f"{name}.nc", engine="h5netcdf").equals(result)
        assert said(result) and all(variable.long_name for variable in result.values())


def test_easing_joins_a_run_only_when_no_strategy_is_likely_to_hold():
    assert "easing" not in run_analyses(compared(study(food=150)))
    assert "probability of 0.5" in run_analyses(compared(study(food=400)))["easing"].title


def test_an_analysis_that_does_not_suit_the_fit_costs_a_run_nothing_else():
    results = run_analyses(compared(study(), spread=0), ["information"])
    assert "nothing to learn" in said(results["information"]) and "binding" in results


@pytest.mark.parametrize("n", [1, 3])
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_the_defaults_say_something_sensible_of_very_few_futures(n):
    results = run_analyses(compared(study(food=400), n=n))
    assert not any("nan" in said(result).split() for result in results.values())
    assert "too few" in said(results["shares"])


def test_futures_are_analysed_under_any_strategy_without_optimising_the_others(monkeypatch):
    monkeypatch.setattr("bayes_mice.management.resolve.find_optimum", None)
    futures = compared(study(food=200)).futures
    futures = bm.sample_futures(
        futures.fits[0], 4096, 2, study=study(food=200, strategies={"max-robustness": {}})
    )
    half = {"kind": "status-quo", "multiples": {"boats": 1.5}}
    result = analyze(futures, "failure", strategy=half, progress=False)
    failing = float((result.failure_rate * result.share).sum())
    assert failing == pytest.approx(1 - above(200 / (1 - np.exp(-0.3))), abs=0.03)
    assert list(analyze(futures, "binding", among=["double"], progress=False).strategy) == ["double"]
    with pytest.raises(bm.InputError, match="sample_futures"):
        analyze(futures.fits[0], "binding")
