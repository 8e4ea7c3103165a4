"""The CRPS and the random walk, against closed forms and a calculation with no filter."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import softmax

from bayes_mice.checks.scores import (
    Withheld,
    crps,
    late,
    reliability,
    scored_event,
    scored_values,
    walk_forecast,
)


def test_the_crps_of_a_normal_is_its_closed_form():
    z = np.array([-3.0, 0.0, 0.7])
    draws = np.tile(2 + 0.5 * stats.norm.ppf((np.arange(4000) + 0.5) / 4000)[::-1], (3, 1))
    exact = 0.5 * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - 1 / np.sqrt(np.pi))
    np.testing.assert_allclose(crps(draws, 2 + 0.5 * z), exact, rtol=1e-3)


def test_the_walk_is_the_mixture_that_dense_algebra_gives():
    time = np.array([0, 1, 2, 4, 5, 5.5, 9, 10.0])
    values = np.array([0.1, 0.5, 0.2, 0.9, 0.6, 1.0, 0.3, 0.55])
    # Differences from the first value are normal, and free of the unknown first level.
    dates, gaps = np.r_[time[1:], 14], values[1:] - values[0]
    wander, noise = np.exp(np.log([0.15, 0.2]) + stats.norm.ppf(stats.qmc.Sobol(2, seed=0).random(2**14))).T
    covariance = wander[:, None, None] ** 2 * np.minimum.outer(dates, dates)
    covariance += noise[:, None, None] ** 2 * (1 + np.eye(8))
    inverse, across = np.linalg.inv(covariance[:, :-1, :-1]), covariance[:, -1, :-1]
    weight = softmax((np.linalg.slogdet(inverse)[1] - inverse @ gaps @ gaps) / 2)
    mean = values[0] + (across * (inverse @ gaps)).sum(axis=1)
    sd = np.sqrt(covariance[:, -1, -1] - np.einsum("ni,nij,nj->n", across, inverse, across))
    levels = np.array([0.05, 0.25, 0.5, 0.95])
    quantiles = np.quantile(walk_forecast(time, values, np.array([11.0, 14.0]))[1], levels)
    np.testing.assert_allclose(stats.norm.cdf(quantiles[:, None], mean, sd) @ weight, levels, atol=2e-3)


def withheld(forecasts, observed):
    return Withheld(
        "index",
        past_time=np.arange(4.0),
        past=np.log([20.0, 40, 50, 60]),
        time=np.array([4.0, 5.0]),
        lead=np.array([1, 2]),
        observed=np.log(observed),
        forecasts=np.log(forecasts),
        effort=np.ones(2),
    )


def test_a_collapse_is_scored_at_a_twentieth_of_the_lowest_past_value():
    first, second = scored_values(withheld([[1e-30] * 3, [10, 30, 90]], [30, 30]))
    assert (first["q50"], first["crps"]) == pytest.approx((1, np.log(30))) and not first["covered"]
    assert second["covered"] and second["crps"] == pytest.approx(np.log(3) * (2 / 3 - 4 / 9))


def test_the_event_is_on_whole_paths_and_only_confident_ones_count():
    event = scored_event(withheld([[31, 29, 31, 31], [31, 31, 29, 31]], [31, 29]))
    assert event == {"series": "index", "level": pytest.approx(30), "probability": 0.5, "held": False}
    events = [event, event | {"probability": 0.9}, event | {"probability": 1.0, "held": True}]
    assert reliability(events) == {"events": 2, "stated": 0.95, "held": 0.5}


@pytest.mark.parametrize(("years", "first"), [(1, 1), (5, 3), (10, 6)])
def test_the_later_half(years, first):
    assert late([{"lead": lead + 1} for lead in range(years)], years)[0]["lead"] == first
