"""A harvest control rule, added from outside the package. All data here are simulated."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from studies_for_tests import as_if_sampled, surveyed_stock

import bayes_mice as bm
from bayes_mice.extend import HarvestControlRule, HcrAdvice, register


@register
@dataclass
class Steps(HarvestControlRule):
    """One TAC while the index is above its recent level, and another below."""

    high: float
    low: float
    kind = "steps"

    def advise(self, estimate, now):
        return HcrAdvice(jnp.where(estimate.status > 1, self.high, self.low))


def test_it_works_between_a_built_in_estimator_and_implementation():
    section = {"kind": "index", "hcr": "steps", "options": {"high": 130, "low": 50}, "max_rise": "20%/year"}
    futures = bm.sample_futures(as_if_sampled(surveyed_stock(strategies={"steps": section})), 50)
    paths = bm.project(futures, "steps").isel(species=0)
    wanted, limit = np.where(paths.estimated_stock > 1, 130, 50), paths.limit.values
    assert {*wanted.ravel()} == {50, 130} and (limit < wanted).any()
    np.testing.assert_allclose(limit[:, 1:], np.minimum(wanted[:, 1:], 1.2 * limit[:, :-1]))
    np.testing.assert_allclose(paths.catch[:, 0, 0], limit[:, 0])
