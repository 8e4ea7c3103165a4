"""What the first screen and the closing command say in each case. Summaries are edited to make the cases."""

import copy
import re
import shlex
from dataclasses import replace

import pytest
from report import runs
from studies_for_tests import schaefer

import bayes_mice as bm
from bayes_mice._util.datasets import result_dataset
from bayes_mice._util.findings import finding
from bayes_mice.management.advice.summary import summarise
from bayes_mice.report.answer import answer
from bayes_mice.report.sections import commands
from bayes_mice.report.standing import grounds

pytestmark = pytest.mark.slow


@pytest.fixture
def results():
    return runs.one_species()


def answer_with(results, summary):
    return answer(replace(results, summary=summary))


def fit_summary(fit, checks=None):
    return summarise(fit, {}, checks or {}, None, {})


@pytest.mark.parametrize(
    ("robustness", "opening", "recommended"),
    [
        (0.5, "The advice is", True),
        (0.49, "No plan tried is likely to hold", False),
        (0.04, "No plan tried keeps every goal", False),
        (0.0, "in any future", False),
    ],
)
def test_a_plan_is_recommended_only_if_it_is_likely_to_hold(results, robustness, opening, recommended):
    summary = copy.deepcopy(results.summary)
    summary["strategies"][summary["best"]]["robustness"] = robustness
    found = answer_with(results, summary)
    assert opening in found.headline[0] and found.recommended is recommended
    assert "What it asks" in [point.label for point in found.points]


def test_the_opening_says_when_the_climate_decides(results):
    summary = copy.deepcopy(results.summary)
    assert "It depends on the climate" not in dict(answer(results).points)
    paths = summary["strategies"][summary["best"]]["by_climate"]
    paths["mild"]["robustness"], paths[runs.CLIMATE]["robustness"] = 0.9, 0.3
    parts = dict(answer_with(results, summary).points)["It depends on the climate"]
    text = "".join(getattr(part, "text", part) for part in parts)
    assert text == f"It holds in 90% of futures under “mild”, and 30% under “{runs.CLIMATE}”."


def test_the_opening_names_a_species_that_the_best_plan_loses(results):
    summary = copy.deepcopy(results.summary)
    assert "What it loses" not in dict(answer(results).points)
    summary["strategies"][summary["best"]]["extinction_year"][runs.SPECIES] = 2017
    points = dict(answer_with(results, summary).points)
    assert points["What it loses"] == [f"Most futures lose {runs.SPECIES} by 2017."]


def test_where_no_plan_holds_the_opening_gives_the_limit_that_can_be_kept():
    # Unfished, the stock starts at 500, is at 600 a year on, and keeps growing.
    study = schaefer(goals={"stock": {"at_least": 1000}}, strategies={"closure": {}})
    found = answer(bm.run(study, calibration=False, futures=256, progress=False))
    (text,) = dict(found.points)["With eased goals"]
    assert text.startswith("“closure” holds in 100% of futures if “stock” becomes biomass")
    assert 499 <= float(re.search(r"at least ([\d.]+)", text)[1]) <= 600


@pytest.mark.parametrize(
    ("change", "state", "label"),
    [
        ({"quick": True}, "unsound", "Quick run"),
        ({"variants": {"other": {"converged": False}}}, "unsound", "A rival model did not converge"),
        ({"weights": {"base": 0.1, "other": 0.9}}, "caution", "Rival models"),
        ({"default_goals": True}, "caution", "Default goals"),
    ],
)
def test_what_weakens_the_answer_is_flagged(shrimp_fit, change, state, label):
    summary = fit_summary(shrimp_fit)
    assert label not in [ground.label for ground in grounds(shrimp_fit, summary)]
    assert (state, label) in [ground[:2] for ground in grounds(shrimp_fit, summary | change)]


def test_profit_with_no_costs_is_called_revenue(results):
    free = bm.assume(schaefer())
    assert "No costs" in [ground.label for ground in grounds(free, fit_summary(free))]
    assert "No costs" not in [ground.label for ground in grounds(results.fit, results.summary)]


def test_a_warning_of_a_check_reaches_the_first_screen(shrimp_fit):
    checks = {
        "retrospective": result_dataset("", [finding("retrospective-bias", "Always revised down.")], {})
    }
    found = grounds(shrimp_fit, fit_summary(shrimp_fit, checks))
    assert ("caution", "Checks warn", "Always revised down.") in found


def test_the_command_has_the_options_that_were_used(results):
    summary = results.summary | {"strategies": {runs.PLAN: {}}, "analyses": {"sobol": []}}
    (command,) = commands(results.fit, summary)
    assert shlex.split(command) == [
        *("bayes-mice", "run", "STUDY", "--out", "DIR", "--seed", "1", "--dynamics", "surplus-production"),
        *("--no-calibration", "--futures", "512", "--strategy", runs.PLAN, "--analysis", "sobol"),
    ]


def test_a_study_with_no_record_needs_no_calibration_only_for_its_values_as_they_stand():
    for fit, told in ((bm.assume(schaefer()), True), (bm.calibrate(schaefer()), False)):
        assert ("--no-calibration" in commands(fit, fit_summary(fit))[0]) is told


def test_futures_with_another_seed_take_a_second_command(results):
    summary = results.summary | {"futures": {"n": 9, "seed": 7}, "analyses": {}}
    first, second = commands(results.fit, summary)
    assert first.startswith("bayes-mice calibrate STUDY --out DIR --seed 1 ")
    assert second == "bayes-mice evaluate DIR --seed 7 --futures 9 --no-analyses"
