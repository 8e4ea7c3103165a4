"""Leave-one-out by importance sampling, against a normal mean, for which it has a closed form."""

import numpy as np
from scipy.stats import norm

from bayes_mice.checks.loo import leave_one_out


def loo_of(values):
    means = np.random.default_rng(0).normal(values.mean(), values.size**-0.5, (8000, 1))
    return leave_one_out(norm.logpdf(values, means))


def test_it_is_the_density_of_each_value_given_the_others():
    values = np.random.default_rng(1).standard_normal(20)
    others, found = (values.sum() - values) / 19, loo_of(values)
    np.testing.assert_allclose(found.elpd, norm.logpdf(values, others, (20 / 19) ** 0.5), atol=0.02)
    assert not found.unreliable.any()


def test_a_value_that_alone_moves_the_fit_is_marked():
    assert loo_of(np.array([*np.zeros(19), 25.0])).unreliable.tolist() == [False] * 19 + [True]
