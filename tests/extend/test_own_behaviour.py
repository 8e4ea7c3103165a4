"""A fleet behaviour, added from outside the package. All values here are invented."""

import jax.numpy as jnp
import numpy as np
import pytest
from studies_for_tests import futures_of, schaefer

import bayes_mice as bm
from bayes_mice.extend import Behaviour, register


@register
class LeavesAtALoss(Behaviour):
    """Some of the boats leave after each year of loss, and never return."""

    kind = "leaves-at-a-loss"
    needs = ("profit",)

    def parameters(self, setting, past):
        return {"exit_share": bm.Parameter(("fleet",), value=0.2)}

    def respond(self, wanted, values, last, ledger):
        return jnp.where(ledger.of("profit") < 0, wanted * (1 - values["exit_share"]), wanted)


FLEETS = {"trawl": {"behaviour": "leaves-at-a-loss", "variable_cost": 5.5}}


def test_the_fleet_shrinks_until_it_pays_and_a_plan_is_a_ceiling():
    futures = futures_of(schaefer(fleets=FLEETS, parameters={"exit_share": 0.25}), 2)
    biomass, efforts = 500.0, [10.0]
    for _ in range(19):
        catch = biomass * (1 - np.exp(-0.01 * efforts[-1]))
        biomass += 0.4 * biomass * (1 - biomass / 1000) - catch
        efforts.append(efforts[-1] * (0.75 if catch < 5.5 * efforts[-1] else 1))
    assert 2 < efforts[-1] < 9
    np.testing.assert_allclose(bm.project(futures, "status-quo").effort[0, :, 0], efforts)
    assert (bm.project(futures, {"kind": "status-quo", "multiples": 0.1}).effort == 1).all()


def test_what_it_needs_is_asked_for():
    with pytest.raises(bm.InputError, match=r"fleets\.trawl\.behaviour.*price"):
        schaefer(fleets=FLEETS, species={"cod": {"price": None}})
