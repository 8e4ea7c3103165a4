"""Procedures are measured as defined, saved whole, and applied as they were tested."""

import numpy as np
import pandas as pd
import pytest
from studies_for_tests import as_if_sampled, surveyed_stock
from typer.testing import CliRunner

import bayes_mice as bm
from bayes_mice._util.datasets import sentences
from bayes_mice.cli.app import app
from bayes_mice.report.mse import _answer, with_labels

RULE = {"kind": "assessment", "multiple": 0.8, "limit": 0.2, "trigger": 1.0}


@pytest.fixture(scope="module")
def futures():
    return bm.sample_futures(as_if_sampled(surveyed_stock(strategies={"rule": RULE}), spread=0.1), 256, 1)


@pytest.fixture(scope="module")
def paths(futures):
    return bm.project(futures, RULE)


def with_new_years(futures, index, catch):
    later, tables = 2020 + np.arange(len(catch)), {}
    for kind, values in (("index", index), ("catch", catch)):
        old = futures.study.tables[kind].frame[["time", kind]]
        tables[kind] = pd.concat([old, pd.DataFrame({"time": later, kind: values}).dropna()])
    return tables


def test_the_measures_are_those_of_the_paths_and_trials_do_harm(futures, paths):
    poorer = as_if_sampled(surveyed_stock(parameters={"K": 930}), spread=0.1)
    tested = bm.mse(futures, ["rule"], fits={"poorer": poorer}, limit=0.7, progress=False)
    own, catch = tested.sel(strategy="rule", trial="as fitted").isel(species=0), paths.landings.values
    stock = np.column_stack([paths.biomass[..., 0], paths.final_biomass]) / paths.Bmsy.values
    fishing = catch / paths.biomass.values[..., 0] / futures.of_draws("Fmsy").T
    assert own.p_green == pytest.approx(((stock[:, :-1] >= 1) & (fishing <= 1)).mean())
    assert own.p_above_worst == pytest.approx((stock[:, 1:] >= 0.7).mean(axis=0).min())
    assert own.p_above_always == pytest.approx((stock[:, 1:].min(axis=1) >= 0.7).mean())
    assert (own.short_term_catch, own.long_term_catch) == pytest.approx(
        (catch[:, :3].mean(), catch[:, 6:].mean())
    )
    assert own.catch_variation == pytest.approx(np.median(abs(np.diff(catch)).sum(1) / catch[:, :-1].sum(1)))
    green = tested.p_green.squeeze().to_pandas()
    assert (
        green[["less productive", "index creeps", "unreported catch", "poorer"]] < green["as fitted"]
    ).all()
    assert np.ptp(tested.monitored_catch.values) > 0
    for chart in ("trade-offs", "years", "trials", "futures", "monitoring"):
        assert "simulated" in bm.plots.mse(tested, chart).get_suptitle()


def test_applied_to_the_tables_of_a_future_it_sets_what_it_set_there(futures, paths):
    one = paths.isel(future=int(np.argsort(paths.biomass.values[:, 2, 0])[128]))
    tables = with_new_years(futures, one.observed.values[:3, 0], one.landings.values[:3])
    found = bm.apply_procedure(futures, RULE, bm.load(tables=tables))
    assert (found.last_limit.item(), found.limit.item()) == pytest.approx(tuple(one.limit.values[2:4, 0]))
    assert (found.advice_year, found.within_tested, found.is_new) == (2023, 1, 1)


@pytest.mark.parametrize(
    ("index", "over", "words"),
    [
        (200, 1, "index .* in 2020, 200, is outside"),
        (np.nan, 1, "is missing in 2020"),
        (20, 1.5, "The catch of .* is outside"),
    ],
)
def test_new_data_outside_what_was_tested_are_named(futures, paths, index, over, words):
    tables = with_new_years(futures, [index], [over * paths.limit.values[0, 0, 0]])
    found = bm.apply_procedure(futures, RULE, bm.load(tables=tables))
    assert not found.within_tested and pd.Series(sentences(found, "warnings")).str.contains(words).sum() == 1


def test_an_index_on_a_new_scale_is_noticed_and_tables_that_end_too_soon_are_refused(futures, paths):
    tables = with_new_years(futures, [20.0], paths.limit.values[0, 0])
    rescaled = tables | {"index": tables["index"].assign(index=lambda rows: 1.1 * rows["index"])}
    assert "revised" in sentences(bm.apply_procedure(futures, RULE, bm.load(tables=rescaled)))[0]
    with pytest.raises(bm.InputError, match="starts in 2020"):
        bm.apply_procedure(futures, RULE, bm.load(tables={kind: rows[:8] for kind, rows in tables.items()}))
    with pytest.raises(bm.InputError, match="only a procedure"):
        bm.apply_procedure(futures, "status-quo", bm.load(tables=tables))


@pytest.mark.parametrize(
    ("p_overfished", "multiples", "best", "recommended"),
    [(0.4, (0.9, 1.1), "more", True), (0.6, (0.9, 1.1), "less", True), (0.6, (1.05, 1.1), "more", False)],
)
def test_the_page_recommends_no_rise_for_an_overfished_stock(
    futures, p_overfished, multiples, best, recommended
):
    study, last = futures.study, futures.study.last_year_landings
    plans = {
        name: {"kind": "catch", "levels": multiple * last}
        for name, multiple in zip(("less", "more"), multiples, strict=True)
    }
    tested = bm.mse(futures, plans, trials={}, monitoring="skip", progress=False)
    np.testing.assert_allclose(tested.first_catch.squeeze(), np.multiply(multiples, last))
    summary = {"status": {study.species[0]: {"p_overfished": p_overfished}}}
    safe = with_labels(study, tested.assign(robustness=0 * tested.robustness + 0.9))
    answer, name = _answer(study, summary, safe, 0.8)
    assert (name, answer.recommended) == (best, recommended)
    assert ("Too much at first" in dict(answer.points)) == (p_overfished > 0.5)


@pytest.mark.slow
def test_the_commands_test_a_procedure_and_apply_it_even_after_a_new_fit(tmp_path):
    study, saved, new = surveyed_stock(strategies={"rule": RULE}), tmp_path / "saved", tmp_path / "new"
    futures = bm.sample_futures(bm.assume(study, spread=0.1), 256, 0)
    bm.save(futures.fits[0], saved)
    made = CliRunner().invoke(app, ["mse", str(saved), "--futures", "256"])
    assert made.exit_code == 0 and "0.8" in made.output, made.output
    assert "Where it leads" in made.output
    table = pd.read_csv(saved / "mse-measures.csv").set_index("trial")
    assert table.robustness["as fitted"] == bm.evaluate(futures, RULE).robustness
    assert "Trade-offs" in (saved / "mse.html").read_text(encoding="utf-8")
    bm.save(bm.assume(study, spread=0.05), saved)
    assert not (saved / "mse.html").exists()
    new.mkdir()
    for kind, rows in with_new_years(futures, [20.0], [50.0]).items():
        rows.to_csv(new / f"{kind}.csv", index=False)
    limit = bm.apply_procedure(futures, RULE, bm.load(new)).limit.item()
    applied = CliRunner().invoke(app, ["apply", str(saved), str(new)])
    assert "Catch limit for 2021" in applied.output and f"{limit:.4g}" in applied.output


def limit_after(futures, rule, index, scale=1.0, mass=1.0):
    tables = with_new_years(futures, index, [60.0] * len(index))
    tables["index"]["index"] *= scale
    tables["catch"]["catch"] *= mass
    return bm.apply_procedure(futures, rule, bm.load(tables=tables))


@pytest.mark.parametrize("rule", [RULE, {"kind": "index", "target_gain": 0.3}], ids=lambda rule: rule["kind"])
def test_an_index_on_another_scale_gives_the_same_limit_and_a_lower_one_never_a_higher(futures, rule):
    usual, rescaled = (limit_after(futures, rule, [25.0, 24.0], scale) for scale in (1, 3))
    assert rescaled.limit.item() == pytest.approx(usual.limit.item())
    assert any("is divided by 3" in text for text in sentences(rescaled, "warnings"))
    limits = [limit_after(futures, rule, [25.0, last]).limit.item() for last in (0, 0.01, 1, 10, 24)]
    assert limits == sorted(limits) and limits[0] < limits[-1] / 2


def test_a_catch_in_another_unit_gives_no_figure(futures):
    with pytest.raises(bm.InputError, match="catch before 2020 is about 1,000 times"):
        limit_after(futures, RULE, [25.0], mass=1000)
