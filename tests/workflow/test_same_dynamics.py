"""A fit goes on only under the dynamics that made it."""

from dataclasses import dataclass

import pytest
from studies_for_tests import SCHAEFER, surveyed_stock

import bayes_mice as bm
from bayes_mice.model.biology.surplus_production import SurplusProduction

BONUS = 1.0


def scaled(factor, own_name="scaled"):
    @dataclass(frozen=True)
    class Scaled(SurplusProduction):
        name = own_name

        def grow(self, values, state, catch, forcing):
            return super().grow({**values, "r": factor * BONUS * values["r"]}, state, catch, forcing)

    return Scaled()


def catch_under(dynamics):
    fit = bm.assume(bm.load(settings=SCHAEFER, dynamics=dynamics))
    return bm.project(bm.sample_futures(fit, 4), "status-quo").catch.mean().item()


@pytest.mark.parametrize("name", ["scaled", "surplus-production"])
def test_a_saved_fit_opens_under_its_own_code_alone(name, tmp_path):
    path = tmp_path / "fit.nc"
    bm.save(bm.assume(bm.load(settings=SCHAEFER, dynamics=scaled(0.5, name))), path)
    assert type(bm.open_fit(path, dynamics=scaled(0.5, name)).study.dynamics).__name__ == "Scaled"
    for other in (scaled(0.51, name), None):
        with pytest.raises(bm.InputError, match="dynamics"):
            bm.open_fit(path, dynamics=other)


def test_a_fit_of_built_in_dynamics_does_not_open_under_a_subclass_that_differs(tmp_path):
    bm.save(bm.assume(bm.load(settings=SCHAEFER)), tmp_path / "fit.nc")
    with pytest.raises(bm.InputError, match="do not give what they gave"):
        bm.open_fit(tmp_path / "fit.nc", dynamics=scaled(0.5, "surplus-production"))


def test_an_edited_global_is_run_and_stops_an_earlier_fit(monkeypatch):
    dynamics, expected = scaled(1.0), catch_under(scaled(0.5))
    fit = bm.assume(bm.load(surveyed_stock(), dynamics=dynamics))
    assert catch_under(dynamics) > 1.1 * expected
    monkeypatch.setitem(globals(), "BONUS", 0.5)
    assert catch_under(dynamics) == pytest.approx(expected)
    with pytest.raises(bm.InputError, match="do not give what they gave"):
        bm.sample_futures(fit, 4)
