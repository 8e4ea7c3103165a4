"""From recorded accounts to projected money, by arithmetic on the tables. The small fishery is invented."""

import numpy as np
import pandas as pd
import pytest
from studies_for_tests import futures_of

import bayes_mice as bm
from bayes_mice.checks.trial import split
from bayes_mice.study.parsing import merged
from bayes_mice.tables import TableOptions, read_table

YEARS = list(range(2010, 2016))
# A day earns 100 from cod and 50 from other species. Of the 100 left after 50 of costs, the crew has 40.
YEAR = {"revenue": 1500, "fuel": 300, "variable": 500, "labour": 400, "maintenance": 120, "fixed": 80}
YEAR |= {"capital": 150, "jobs": 6}
Q = -np.log(1 - 100 / 500) / 10
STEADY = {
    "parameters": {"r": 0.4, "K": 1000, "q": Q, "initial_depletion": 0.5, "process_sd": 0},
    "horizon": {"years": 6},
}


def tables(**accounts):
    keys = {"time": YEARS, "fleet": "trawl"}
    return {
        "catch": pd.DataFrame(keys | {"species": "cod", "catch": 100}),
        "effort": pd.DataFrame(keys | {"effort": 10, "vessels": 2}),
        "price": pd.DataFrame({"time": YEARS, "species": "cod", "price": 10}),
        "accounts": pd.DataFrame(keys | YEAR | accounts),
    }


def study(given=None, **settings):
    return bm.load(tables=given or tables(), settings=merged(STEADY, settings))


def first_year(loaded, multiple=1.0):
    paths = bm.project(futures_of(loaded, n=2), {"kind": "status-quo", "multiples": multiple})
    return paths.isel(future=0, time=0, species=0, fleet=0)


def codes(findings):
    return {one.code for one in findings}


def test_the_status_quo_gives_back_steady_accounts():
    now = first_year(study())
    wanted = {"revenue": 1500, "wages": 400, "profit": 400, "net_profit": 250, "gross_value_added": 800}
    wanted |= {"jobs": 6, "break_even_ratio": 1500 / (350 / (1 - 900 / 1500))}
    assert {name: now[name].item() for name in wanted} == pytest.approx(wanted, rel=1e-3)


@pytest.mark.parametrize(
    ("multiple", "leave", "fixed"),
    [(0.5, False, 200), (0.5, True, 100), (0, False, 200), (0, True, 0), (2, False, 400)],
)
def test_fixed_costs_stay_with_the_boats_and_other_income_stops_at_todays_days(multiple, leave, fixed):
    now = first_year(study(fleets={"trawl": {"boats_leave": leave}}), multiple)
    assert now.revenue == pytest.approx(10 * now.catch + 500 * min(multiple, 1))
    assert now.profit == pytest.approx(0.6 * (now.revenue - 500 * multiple) - fixed)
    assert now.jobs == pytest.approx(6 * multiple)


def test_other_income_grows_with_the_days_only_where_the_study_says_so():
    now = first_year(study(economics={"other_income_grows": True}), 2)
    assert now.revenue == pytest.approx(10 * now.catch + 1000)


@pytest.mark.parametrize(
    ("stated", "profit"),
    [
        ({"crew_share": 0}, 800),
        ({"variable_cost": 70}, 0.6 * 800 - 200),
        ({"fuel_cost": 10}, 0.6 * 1200 - 200),
        ({"other_income": 0}, 0.6 * 500 - 200),
        ({"income_multiplier": 2}, 0.6 * 1500 - 200),
        ({"overhead": "50/year"}, 550),
        ({"boat_cost": "30/year", "effort_per_boat": "5/year"}, 540),
    ],
)
def test_a_stated_value_takes_the_place_of_the_accounts_and_is_not_added_to_them(stated, profit):
    assert first_year(study(fleets={"trawl": stated})).profit == pytest.approx(profit, rel=2e-3)


@pytest.mark.parametrize(("shared", "borne"), [(True, 0.6), (False, 1.0)])
@pytest.mark.parametrize(
    "oil", [{"paths": {"dear": {"level": 1.5}}}, {"level": 60, "paths": {"dear": {"level": 90}}}]
)
def test_dearer_fuel_costs_the_owners_their_part_of_the_bill(oil, shared, borne):
    fleets = {"trawl": {"crew_pays_fuel": shared}}
    today, dear = first_year(study(fleets=fleets)), first_year(study(fleets=fleets, oil=oil))
    assert today.profit == pytest.approx(400, rel=2e-3)
    assert today.profit - dear.profit == pytest.approx(borne * 0.5 * 300)


def test_fuel_use_is_the_bill_over_the_price_of_its_year():
    prices = np.array([50, 50, 50, 100, 100, 40])
    given = tables(fuel=3 * prices, variable=200 + 3 * prices) | {
        "oil": pd.DataFrame({"time": YEARS, "oil": prices})
    }
    now = first_year(study(given, fleets={"trawl": {"crew_share": 0}}))
    assert now.oil == 40 and now.gross_value_added == pytest.approx(now.revenue - 200 - 3 * 40 - 200)


def test_a_crew_bears_no_loss_and_is_paid_a_wage_where_no_share_can_be():
    now = first_year(study(oil={"paths": {"dear": {"level": 5}}}))
    assert now.wages == pytest.approx(0, abs=1e-9) and now.profit == pytest.approx(now.revenue - 1700 - 200)
    assert first_year(study(tables(labour=1200)), 0.5).wages == pytest.approx(600)


def test_the_scatter_of_the_accounts_and_its_correlation_reach_the_futures():
    swing = np.exp([0.2, -0.2, 0.1, -0.1, 0.3, -0.3])
    given = tables(revenue=1000 + 500 * swing, fuel=300 / swing, variable=200 + 300 / swing)
    futures = futures_of(study(given, goals={"p": {"indicator": "profit", "at_least": 150}}), n=8000)
    paths = bm.project(futures, "status-quo")
    other = (paths.revenue - 10 * paths.catch.sum("species")).isel(time=3, fleet=0).values
    fuel = (paths.revenue - paths.gross_value_added - 400).isel(time=3, fleet=0).values
    assert np.log(other).std() == pytest.approx(np.log(swing).std(ddof=1), rel=0.03)
    assert other.mean() == pytest.approx(500 * swing[-3:].mean(), rel=0.01)
    assert np.corrcoef(np.log(other), np.log(fuel))[0, 1] == pytest.approx(-1)
    score, judged = bm.evaluate(futures, "status-quo"), bm.viability(paths, futures.study.goals)
    assert 0.05 < score.robustness == judged.robustness < 0.95 and score.npv == pytest.approx(judged.npv)


def test_prices_compound_respond_to_landings_and_may_start_elsewhere_on_a_path():
    cod = {"price_trend": "3%/year", "price_flexibility": -0.4}
    loaded = study(species={"cod": cod}, oil={"paths": {"glut": {"fish_price": 0.8}}})
    paths = (
        bm.project(futures_of(loaded, n=2), {"kind": "status-quo", "multiples": 0.5}).isel(future=0).squeeze()
    )
    price = 10 * 0.8 * 1.03 ** np.arange(6) * (paths.catch / 100) ** -0.4
    np.testing.assert_allclose(paths.revenue, price * paths.catch + 250)


def test_price_noise_is_that_of_the_table_unless_a_price_is_stated():
    prices = np.array([8, 12, 9, 13, 7, 11])
    given = tables() | {"price": pd.DataFrame({"time": YEARS, "species": "cod", "price": prices})}
    given["accounts"] = given["accounts"][["time", "fleet", "jobs"]]

    def spread(**settings):
        paths = bm.project(futures_of(study(given, **settings), n=8000), "status-quo").isel(time=2)
        return float(np.log(paths.revenue / paths.catch).std())

    assert spread() == pytest.approx(np.log(prices).std(ddof=1), rel=0.03)
    assert spread(species={"cod": {"price": 10, "price_sd": 0.1}}) == pytest.approx(0.1, rel=0.03)
    assert spread(species={"cod": {"price": 10}}) < 1e-12 and spread(defaults="0.1.0") < 1e-12
    del given["accounts"]
    assert spread() < 1e-12 < study(given).market.price_sd.item()


def test_a_percentage_on_oil_compounds_and_one_on_temperature_is_refused():
    paths = {"dear": {"trend": ["3%/year", "2/year"]}, "free": {"trend": "-20/year"}}
    oil = study(oil={"level": 60, "stages": [2019], "paths": paths}).oil.mean
    np.testing.assert_allclose(oil[:, 0], [*60 * 1.03 ** np.arange(4), *60 * 1.03**3 + np.array([2, 4])])
    assert oil[:, 1].min() > 0
    with pytest.raises(bm.InputError, match=r"climate\.paths\.hot\.trend: a temperature has no percentage"):
        study(climate={"level": 12, "paths": {"hot": {"trend": "1%/year"}}})


def test_oil_starts_from_its_last_price_stays_positive_and_keeps_its_mean():
    time = np.arange(1990, 2016)
    history = pd.DataFrame({"time": time, "oil": 20 * 1.07 ** (time - 1990) * np.exp(np.sin(time / 2))})
    history.loc[25, "oil"] = 30
    oil = futures_of(study(tables() | {"oil": history}), n=20_000).data.oil
    np.testing.assert_allclose(oil.mean("future"), 30, rtol=0.03)
    assert oil.min() > 0.5 and oil.isel(time=0).std() < oil.isel(time=5).std()


@pytest.mark.parametrize(
    ("goal", "holds"),
    [
        ({"indicator": "jobs", "at_least": 2.9}, True),
        ({"indicator": "jobs", "at_least": 0.51, "relative_to": "last"}, False),
        ({"indicator": "jobs", "at_least": 0.49, "relative_to": "status-quo"}, True),
        ({"indicator": "revenue", "at_least": 0.7, "relative_to": "mean", "per": "year"}, False),
        ({"indicator": "wages", "at_least": 190, "per": "year"}, True),
        ({"indicator": "gross-value-added", "at_least": 250, "per": "year", "by": "fleet"}, True),
        ({"indicator": "net-profit", "at_least": 0, "per": "year"}, False),
        ({"indicator": "break-even-ratio", "at_least": 0.8}, True),
        ({"indicator": "break-even-ratio", "at_least": 1}, False),
    ],
)
def test_goals_on_the_accounts_at_half_the_days_by_quarter(goal, holds, by_quarter):
    """The first year has about 760 of revenue, 204 of wages, 306 for the owners and 350 of standing costs."""
    goals = bm.load(by_quarter.study, settings={"goals": {"g": goal}}).goals
    plan = {"kind": "status-quo", "multiples": 0.5}
    assert bm.viability(bm.project(by_quarter, plan), goals).robustness == holds
    assert (
        goal["indicator"] not in ("jobs", "break-even-ratio")
        or bm.evaluate(by_quarter, plan, goals).robustness == holds
    )


@pytest.fixture(scope="module")
def by_quarter():
    keys = {"time": 2010 + np.arange(24) / 4, "fleet": "trawl"}
    given = tables() | {"catch": pd.DataFrame(keys | {"species": "cod", "catch": 25})}
    given["effort"] = pd.DataFrame(keys | {"effort": 2.5})
    return futures_of(study(given, parameters={"q": -np.log(0.95) / 2.5}, horizon={"years": 1}), n=2)


def test_a_fleet_with_no_effort_has_its_costs_by_the_catch():
    given = {kind: table for kind, table in tables().items() if kind != "effort"}
    now = first_year(study(given, parameters={"q": None}), 0.5)
    assert now.profit == pytest.approx(0.6 * 10 * now.catch - 200) and now.catch == pytest.approx(
        50, rel=0.01
    )


def test_the_results_set_the_model_beside_the_accounts_and_give_the_break_even_fuel_price():
    def results(**settings):
        loaded = study(strategies=["status-quo"], **settings)
        return bm.run(loaded, calibration=False, futures=4, analyses=False, progress=False)

    sound, slipped = results(oil={"level": 60}), results(species={"cod": {"price": 30}})
    table = sound.tree["accounts"].to_dataset().sel(fleet="trawl", quantile=0.5)
    np.testing.assert_allclose(table.modelled, table.recorded.sel(end="lowest"), rtol=2e-3)
    # The owners bear 0.6 × 300, and have 400 to lose.
    assert table.break_even_oil == pytest.approx(60 * (1 + 400 / 180), rel=2e-3)
    assert [
        "accounts-differ" in [one["code"] for one in run.summary["findings"]] for run in (sound, slipped)
    ] == [False, True]


def test_mey_is_that_of_the_stocks_with_their_share_of_the_costs():
    effort = np.linspace(0.1, 20, 2000)
    rate = -np.expm1(-Q * effort)
    profit = 0.6 * 10 * rate * 1000 * (1 - rate / 0.4) - 2 / 3 * (0.6 * 50 + 20) * effort
    mey = bm.analyze(futures_of(study(), n=2), "reference-points", draws=2, progress=False).sel(
        target="MEY", quantile=0.5
    )
    assert mey.profit == pytest.approx(profit.max(), rel=2e-3)
    assert mey.level.item() == pytest.approx(effort[profit.argmax()], rel=0.02)


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        (
            {"fleets": {"trawls": {"variable_cost": 5}}},
            "fleets.trawls: no table has this fleet; did you mean 'trawl'",
        ),
        ({"species": {"cdo": {"price": 5}}}, "species.cdo: no table has this species; did you mean 'cod'"),
        ({"oil": {"paths": {"dear": {"level": 90}}}}, "give today's price too"),
        ({"fleets": {"trawl": {"variable_cost": 5, "fuel_cost": 9}}}, "includes fuel_cost"),
    ],
)
def test_slips_of_names_and_money_are_refused(settings, said):
    with pytest.raises(bm.InputError, match=said):
        study(**settings)


def test_fleets_with_no_costs_and_accounts_of_no_fleet_are_told():
    given = tables()
    assert not {"no-costs", "unmatched-name", "no-effect"} & codes(
        study(given, fleets={"TRAWL": {}}).findings
    )
    stray = pd.concat([given["accounts"], given["accounts"].assign(fleet="trawl2")])
    assert "unmatched-name" in codes(study(given | {"accounts": stray}).findings)
    with pytest.raises(bm.InputError, match="names none of the study's fleets"):
        study(given | {"accounts": given["accounts"].assign(fleet="nets")})
    del given["accounts"]
    assert "no-costs" in codes(study(given).findings)


def test_accounts_from_after_the_record_serve_and_those_in_thousands_are_refused():
    given = tables()
    later = given | {"accounts": given["accounts"].assign(time=np.add(YEARS, 10))}
    assert first_year(study(later)).profit == pytest.approx(400, rel=2e-3)
    assert "accounts-differ" in codes(study(tables(revenue=500)).findings)
    with pytest.raises(bm.InputError, match=r"0\.0015 times the value of its catch"):
        study(tables(revenue=1.5))


def test_a_record_can_be_cut_to_before_its_accounts():
    given = tables()
    late = study(given | {"accounts": given["accounts"].tail(1)}, oil={"paths": {"dear": {"level": 2}}})
    assert split(late, 1).earlier.past.time.size == 5


def test_the_eus_categories_are_read_and_added_up(tmp_path):
    text = (
        "Year;Fleet;Gross value of landings (€);Other income (€);Energy costs (€);Other variable costs (€);"
    )
    text += (
        "Personnel costs (€);Value of unpaid labour (€);Besatzung\n2015;trawl;1400,5;99,5;300;200;350;;6\n"
    )
    (tmp_path / "accounts.csv").write_text(text, encoding="utf-8")
    table = read_table(tmp_path / "accounts.csv", "accounts", TableOptions(columns={"jobs": "Besatzung"}))
    wanted = {
        "time": 2015,
        "fleet": "trawl",
        "revenue": 1500,
        "fuel": 300,
        "variable": 500,
        "labour": 350,
        "jobs": 6,
    }
    assert (table.frame.to_dict("records"), table.unit) == ([wanted], "€")


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda frame: frame.assign(variable=200), "`variable` includes fuel"),
        (lambda frame: frame.assign(time=2010 + np.arange(6) / 4), "several rows in one year"),
        (lambda frame: frame[["time", "fleet"]].assign(money=1), "none of the columns"),
        (lambda frame: frame.assign(wages=1), "labour a second time"),
        (lambda frame: frame.assign(revenue=-1), "negative"),
    ],
)
def test_unclear_accounts_are_refused(change, said):
    with pytest.raises(bm.InputError, match=said):
        read_table(change(tables()["accounts"]), "accounts")


def test_the_accounts_are_stored_with_a_fit(tmp_path):
    bm.save(bm.assume(study(tables(jobs=[6, 6, np.nan, 6, 6, 9]))), tmp_path / "fit.nc")
    opened = bm.open_fit(tmp_path / "fit.nc").study
    assert first_year(opened).jobs == pytest.approx(7) and opened.accounts.costs.boats == 2


@pytest.fixture(scope="module")
def tyrrhenian(reference):
    folder = reference / "data" / "tyrrhenian_demersal"
    recorded = pd.read_csv(folder / "accounts.csv").query("time >= 2012")
    return bm.calibrate(bm.load(folder), seed=1, quick=True, progress=False), recorded


@pytest.mark.slow
def test_the_tyrrhenian_fleets_first_year_is_like_their_last_accounts(tyrrhenian):
    fit, recorded = tyrrhenian
    year = bm.project(bm.sample_futures(fit, 1000, years=1), "status-quo")[["revenue", "profit"]].sum("time")
    recorded = recorded.assign(profit=recorded.eval("revenue - variable - labour - maintenance - fixed"))
    for fleet, own in recorded.groupby("fleet"):
        for name, median in year.sel(fleet=fleet).median("future").items():
            assert (
                own[name].min() - own.revenue.mean() / 10 < median < own[name].max() + own.revenue.mean() / 10
            )


@pytest.mark.slow
def test_a_fifth_more_for_fuel_costs_the_tyrrhenian_trawlers_what_their_bills_imply(tyrrhenian):
    fit, recorded = tyrrhenian

    def profit(level):
        priced = bm.load(fit.study, settings={"oil": {"level": 60, "paths": {"one": {"level": level}}}})
        paths = bm.project(bm.sample_futures(fit, 1000, years=1, study=priced), "status-quo")
        return paths[["profit", "wages"]].sum("time")

    loss = profit(60) - profit(72)
    for fleet in ("DTS_1218", "DTS_1824"):
        own = recorded.query("fleet == @fleet").mean(numeric_only=True)
        owners = 1 - own.labour / (own.revenue - own.variable)
        lost = loss.sel(fleet=fleet)
        assert (lost.profit + lost.wages).mean() == pytest.approx(0.2 * own.fuel, rel=0.03)
        # The mean is higher, since the owners bear all of it in a month that does not pay.
        assert lost.profit.median() == pytest.approx(0.2 * own.fuel * owners, rel=0.1)
