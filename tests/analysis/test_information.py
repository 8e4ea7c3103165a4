import numpy as np
import pytest
from analysis.one_year import SHARE, compared, said, study

import bayes_mice as bm
from bayes_mice.analysis.draws import of_futures, restricted
from bayes_mice.analysis.running import analyze


def window(low, high, **settings):
    """The catch must lie between two bounds, so that the right effort depends on K."""
    return study(food=low, cost=0.0, goals={"glut": {"indicator": "catch", "at_most": high}}, **settings)


def test_knowing_which_plan_suits_is_worth_the_futures_that_the_other_plan_would_save():
    # Double effort suits K from 550 to 1,000 t, and the status quo suits all K above that.
    comparison = compared(window(1000 * SHARE, 1000 * (1 - np.exp(-0.4)), uncertain=("K", "r")))
    options = {
        "groups": {"size": ["K"], "growth": ["r"], "both": ["r", "K"]},
        "classes": 2,
        "reoptimize": False,
    }
    result = analyze(comparison, "information", progress=False, **options)
    assert result.robustness == pytest.approx(0.5, abs=0.035)
    assert result.gain.sel(bound="estimate").values == pytest.approx([0.45, 0, 0.45], abs=0.045)
    assert result.choice.sel(group="size").values.tolist() == ["double", "status-quo"]
    assert "No gain was found from knowing growth" in said(result)


def test_knowing_an_idle_parameter_is_worth_nothing_however_many_choices_luck_could_favour():
    strategies = {
        f"plan {at}": {"kind": "status-quo", "multiples": {"boats": 1.1 + at / 50}} for at in range(12)
    }
    stated = window(200, 250, uncertain=("K", "r"), strategies=strategies)
    result = analyze(
        compared(stated), "information", groups=["r"], classes=20, reoptimize=False, progress=False
    )
    # Choosing and scoring on the same futures would find a gain of about 0.05 here.
    assert result.gain.sel(bound="low").item() < 0 and result.gain.sel(bound="estimate").item() < 0.02


@pytest.mark.slow
def test_optimising_for_each_class_gains_what_the_closed_form_says():
    # A plan suits K within a factor of 1.5: at best 1,000–1,500 t, which is the upper half.
    # For the lower half the best window is 667–1,000 t.
    result = analyze(compared(window(200, 300)), "information", classes=2, progress=False)
    assert result.robustness == pytest.approx(1 / 2, abs=0.04)
    assert result.gain.sel(bound="estimate").item() == pytest.approx(1 / 3, abs=0.05)


def test_restricted_futures_hold_only_the_chosen_draws_and_reweigh_rival_fits():
    fits = [bm.assume(study(), seed, spread=0.5) for seed in (1, 2)]
    masks = [fit.draws("K")[0] < cut for fit, cut in zip(fits, (750, 1250), strict=True)]
    part = restricted(bm.sample_futures(fits, 1024), masks)
    assert part.weights == pytest.approx([0.25, 0.75], abs=0.02)
    assert part.data.K.groupby("member").max().values.ravel() == pytest.approx([750, 1250], abs=10)


def test_arrays_over_the_whole_fits_follow_restricted_futures_to_their_own_draws():
    fits = [bm.assume(study(), seed, spread=0.5) for seed in (1, 2, 3)]
    capacities = [fit.draws("K")[0] for fit in fits]
    part = restricted(bm.sample_futures(fits, 256, weights=[1, 0, 2]), [own < 900 for own in capacities])
    np.testing.assert_array_equal(of_futures(part, capacities), part.data.K.values.ravel())
