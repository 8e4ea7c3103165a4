"""The prior that a group lends, on simulated stocks whose posteriors are normal in ln r."""

import numpy as np
import pytest
from scipy import stats

from bayes_mice.checks.batch import pooled

USUAL = (np.log(0.35), 0.6)
QUANTILES = stats.norm.ppf((np.arange(400) + 0.5) / 400)


def evidence(seen, error, prior=USUAL):
    precision = error**-2 + prior[1] ** -2
    logs = (seen / error**2 + prior[0] / prior[1] ** 2) / precision + QUANTILES / np.sqrt(precision)
    return {"logs": list(logs), "log_prior": list(stats.norm.logpdf(logs, *prior))}


def lent(stocks):
    return pooled(stocks, {"all": list(stocks)})[0].iloc[0]


@pytest.mark.parametrize("prior", [USUAL, (np.log(0.12), 0.8)])
def test_many_stocks_give_the_spread_of_their_true_rates_whatever_prior_they_were_fitted_under(prior):
    seen = np.log(0.2) + np.hypot(0.4, 0.25) * stats.norm.ppf((np.arange(150) + 0.5) / 150)
    row = lent({str(at): evidence(one, 0.25, prior) for at, one in enumerate(seen)})
    assert (row["median"], row["sigma"]) == pytest.approx((0.2, 0.4), rel=0.03)


def test_stocks_that_say_nothing_add_nothing():
    known = {name: evidence(np.log(0.2), 0.2) for name in "abc"}
    before, after = lent(known), lent(known | {name: evidence(0.0, 1e3) for name in "defgh"})
    assert (after["median"], after["sigma"]) == pytest.approx((before["median"], before["sigma"]), rel=0.03)


def test_a_stock_borrows_from_the_others_alone_and_too_few_lend_nothing():
    others = {name: evidence(np.log(0.2), 0.2) for name in "abc"}
    groups, stocks = pooled(others | {"d": evidence(0.0, 0.1)}, {"four": [*"abcd"], "two": [*"ab"]})
    assert list(groups.group) == ["four"] and len(stocks) == 4
    assert stocks.set_index("stock")["median"]["d"] == lent(others)["median"] < groups["median"][0]
