"""The first screen's answer: which plan, what it asks and gives, and how likely it is to hold."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from bayes_mice.advice.recommendation import LIKELY, VIABLE
from bayes_mice.advice.results import Results
from bayes_mice.advice.summary import shown_plan
from bayes_mice.datasets import datasets_under
from bayes_mice.wording import listed, percent, year

from .blocks import KeyPoint, Text
from .demands import first_catch, what_it_asks, what_it_gives
from .labels import full_name, plain_goal, without_subjects
from .summary_tables import figure, too_close_to_best

_TELLING_GAP, _TELLING_SHARE = 0.2, 0.01
_CAUTIONS = ("closure-advised", "fleet-closed", "plan-on-bound", "floor-missed", "quota-missed")


class Answer(NamedTuple):
    """`recommended` is false where no plan is more likely to hold than to fail."""

    recommended: bool
    headline: list[Text | str]
    points: list[KeyPoint]


def _headline(results: Results) -> list[Text | str]:
    summary, name = results.summary, shown_plan(results.summary)
    scores, last = summary["strategies"], year(summary["futures"]["last"])
    shown, catch = figure(summary, percent, "strategies", name, "robustness"), first_catch(results)
    plan: list[Text | str] = [f"“{name}”", *([": ", *catch] if catch else []), "."]
    if (most := scores[summary["best"]]["robustness"]) == 0:
        return [f"No plan tried keeps every goal to {last} in any future. The nearest is ", *plan]
    if most < VIABLE:
        opening = f"No plan tried keeps every goal to {last}. The nearest is "
    elif most < LIKELY:
        opening = "No plan tried is likely to hold. The best choice is "
    else:
        opening = "The only plan tried is " if len(scores) == 1 else "The advice is "
    return [opening, *plan, f" It keeps every goal to {last} in ", shown, " of futures."]


def _why(results: Results) -> KeyPoint | None:
    reason = results.summary["recommendation"]["reason"] if "recommendation" in results.summary else ""
    return KeyPoint("Why this plan", [reason]) if reason else None


def _cautions(results: Results) -> KeyPoint | None:
    summary = results.summary
    own = (
        one
        for one in summary["findings"]
        if one["code"] in _CAUTIONS and one["subject"] == shown_plan(summary)
    )
    texts = [without_subjects(one["text"], summary["strategies"]) for one in own]
    return KeyPoint("Beware", [" ".join(texts)]) if texts else None


def _already_failed(results: Results) -> KeyPoint | None:
    summary = results.summary
    if "unavoidable" not in summary or summary["unavoidable"]["already_failed"] < _TELLING_SHARE:
        return None
    goals = listed(f"“{goal}”" for goal, share in summary["unavoidable"]["goals"].items() if share)
    shown = figure(summary, percent, "unavoidable", "already_failed")
    text = f" of futures a stock is so low today that {goals} fails at once, even with no fishing."
    return KeyPoint("Lost under any plan", ["In ", shown, text])


def _what_it_loses(results: Results) -> KeyPoint | None:
    """A plan can keep every goal and still lose a species that no goal protects."""
    years = results.summary["strategies"][shown_plan(results.summary)]["extinction_year"]
    lost = sorted((when, name) for name, when in years.items() if when is not None)
    words = listed(f"{full_name(results.fit.study, 'species', name)} by {when}" for when, name in lost)
    return KeyPoint("What it loses", [f"Most futures lose {words}."]) if lost else None


def _first_to_fail(results: Results) -> KeyPoint:
    summary, name = results.summary, shown_plan(results.summary)
    shares = summary["strategies"][name]["fails_first"]
    goal = max(shares, key=shares.__getitem__)
    if not shares[goal]:
        return KeyPoint(
            "First to fail", [f"No goal failed in any of the {summary['futures']['n']:,} futures."]
        )
    shown = figure(summary, percent, "strategies", name, "fails_first", goal)
    parts: list[Text | str] = [f"“{goal}” ({plain_goal(summary['goals'][goal])}), in ", shown, " of futures."]
    viable = results.tree["viability"].to_dataset().viable.sel(strategy=name)
    if (failed := viable.time.values[viable.values < LIKELY]).size:
        parts.append(f" Most futures have broken a goal by the end of {year(failed[0])}.")
    return KeyPoint("First to fail", parts)


def _by_scenario(results: Results) -> KeyPoint | None:
    """The best and worst path of the driver that matters most, where they are far apart."""
    summary = results.summary
    score, ends = summary["strategies"][shown_plan(summary)], []
    for driver, paths in (("climate", score["by_climate"]), ("oil", score["by_oil"])):
        shares = {path: own["robustness"] for path, own in paths.items()}
        ranked = sorted(shares, key=shares.__getitem__)
        ends.append((shares[ranked[-1]] - shares[ranked[0]], driver, ranked[-1], ranked[0]))
    gap, driver, kind, harsh = max(ends)
    if gap < _TELLING_GAP:
        return None
    source = ("strategies", shown_plan(summary), f"by_{driver}")
    high, low = (figure(summary, percent, *source, path, "robustness") for path in (kind, harsh))
    return KeyPoint(
        f"It depends on the {driver}",
        ["It holds in ", high, f" of futures under “{kind}”, and ", low, f" under “{harsh}”."],
    )


def _what_would_hold(results: Results) -> KeyPoint | None:
    """The goals as they must be eased, where no plan is likely to meet them as they stand."""
    easing = datasets_under(results.tree, "analyses").get("easing")
    if easing is None or "eased_goal" not in easing or not (moved := easing.easing.values > 0).any():
        return None
    plan, chance = easing.common_easing.idxmin("strategy").item(), percent(easing.robustness.item())

    def eased(goal: xr.Dataset) -> str:
        if goal.easing >= 1:
            return "is given up"
        alone = moved.sum() == 1
        return (
            f"becomes {plain_goal(goal.eased_goal.item())}"
            if alone
            else f"is eased by {percent(goal.easing.item())}"
        )

    goals = [
        f"“{goal.goal.item()}” {eased(goal)}"
        for goal in (easing.isel(goal=at) for at in np.flatnonzero(moved))
    ]
    return KeyPoint("With eased goals", [f"“{plan}” holds in {chance} of futures if {listed(goals, None)}."])


def _the_others(results: Results) -> KeyPoint | None:
    summary = results.summary
    scores, best = summary["strategies"], summary["best"]
    others = sorted(set(scores) - {shown_plan(summary)}, key=lambda name: (-scores[name]["robustness"], name))
    if not others or scores[best]["robustness"] < VIABLE:
        return None
    parts: list[Text | str] = []
    for name in others[:5]:
        parts += [f"{', ' if parts else ''}“{name}” {'' if parts else 'holds in '}"]
        parts += [figure(summary, percent, "strategies", name, "robustness")]
    close = too_close_to_best(summary)
    return KeyPoint(
        "Other plans", [*parts, f". Too close to call against “{best}”: {close}." if close else "."]
    )


def answer(results: Results) -> Answer:
    """The answer."""
    if results.summary["recommended"] is None:
        reason = KeyPoint("Why", [results.summary["recommendation"]["reason"]])
        return Answer(False, ["No plan is recommended."], [reason])
    most = results.summary["strategies"][results.summary["best"]]["robustness"]
    points = [
        *(part(results) for part in (what_it_asks, what_it_gives, _cautions, _what_it_loses, _why)),
        *(part(results) for part in (_already_failed, _first_to_fail, _by_scenario)),
        _what_would_hold(results) if most < LIKELY else None,
        _the_others(results),
    ]
    return Answer(most >= LIKELY, _headline(results), [point for point in points if point])
