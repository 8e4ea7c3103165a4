"""What a harvest rate means in a rule of one's own."""

import jax.numpy as jnp
import numpy as np
from studies_for_tests import futures_of, surveyed_stock

import bayes_mice as bm


class AsToday:
    def init(self, levers):
        return levers.status_quo

    def step(self, memory, observation, levers):
        return memory, memory


class ATenth(AsToday):
    def step(self, memory, observation, levers):
        return memory, jnp.full_like(memory, 0.1)

    def init(self, levers):
        return jnp.zeros_like(levers.status_quo)


def test_the_status_quo_is_each_futures_own_and_a_stated_rate_is_that_rate():
    futures = futures_of(surveyed_stock(), n=16, spread=0.1)
    usual, own, tenth = (bm.project(futures, one) for one in ("status-quo", AsToday(), ATenth()))
    np.testing.assert_allclose(own.catch, usual.catch)
    first = tenth.isel(time=0).squeeze()
    np.testing.assert_allclose(first.catch, 0.1 * first.biomass)
    assert (
        bm.evaluate(futures, AsToday(), progress=False).robustness
        == bm.evaluate(futures, "status-quo").robustness
    )
