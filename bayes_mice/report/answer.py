"""The first screen's answer: which plan, what it asks and gives, and how likely it is to hold."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr

from bayes_mice._util.datasets import datasets_under
from bayes_mice._util.display import Text
from bayes_mice._util.wording import capital, listed, number, percent, year
from bayes_mice.management.advice.recommendation import LIKELY, VIABLE
from bayes_mice.management.advice.results import Results
from bayes_mice.management.advice.summary import shown_plan
from bayes_mice.model.controls import HarvestRate
from bayes_mice.study.strategies import FmsySpec, is_procedure

from .blocks import KeyPoint
from .charts.plans import quotas_of, rule_of
from .labels import control_name, control_unit, full_name, plain_goal, unit, without_subjects
from .plan_tables import change, spec_of
from .tables import figure, too_close_to_best

_BY_PROCEDURE = " After that a procedure sets it, from what is observed."
_MOST_FLEETS = 6


def first_catch(results: Results) -> list[Text | str]:
    """The first year's catch beside the last recorded one."""
    summary, study, name = results.summary, results.fit.study, shown_plan(results.summary)
    catch, today = summary["strategies"][name].get("first_year_catch"), study.last_year_landings
    if not study.fleets or catch is None:
        return []
    whole, first = study.time[0] % 1 == 0, year(study.time[0])
    when, before = (
        (f"in {first}", f"in {first - 1}") if whole else ("in the next 12 months", "in the last 12")
    )
    amount: list[Text | str] = [
        figure(summary, number, "strategies", name, "first_year_catch"),
        f" {study.units['mass']}".rstrip(),
    ]
    parts: list[Text | str] = ["a catch of about ", *amount, f" {when}"] if catch else [f"no catch {when}"]
    if today:
        moved = f" ({change(catch, today)})" if catch else ""
        parts.append(f", against {number(today, study.units['mass'])} {before}{moved}")
    elif "recommendation" in summary and (
        usual := summary["recommendation"]["status_quo"]["first_year_catch"]
    ):
        parts.append(
            f", against {number(usual, study.units['mass'])} under the status quo" if usual != catch else ""
        )
    return parts


def _limits(results: Results, name: str) -> str:
    study, limits = results.fit.study, quotas_of(results, name)
    if limits is None:
        return ""
    start = limits.dropna("time", how="all").isel(time=0)
    words = [
        f"{number(float(level), study.units['mass'])}{str(level['quota'].item()).removeprefix('catch')}"
        for level in start.dropna("quota")
    ]
    rule = isinstance(spec_of(results, name), FmsySpec)
    later = " It is set again each year, from the index." if rule else ""
    later = _BY_PROCEDURE if is_procedure(spec_of(results, name)) else later
    return f"A catch limit from {year(start.time.item())} of {listed(words, _MOST_FLEETS)}.{later}"


def _levels(results: Results, name: str) -> str:
    study, plans = results.fit.study, results.tree["plans"].to_dataset()
    plan = plans.plan.sel(strategy=name).transpose("time", "control_name", "scenario").values
    first, usual = plan[: study.steps_per_year].mean(axis=(0, 2)), plans.status_quo.values
    moved, units = {}, {control_unit(study, control.kind) for control in study.controls}
    shared = len(units) == 1 and not any(isinstance(control, HarvestRate) for control in study.controls)
    for control, level, now in zip(study.controls, first, usual, strict=True):
        if words := (change(level, now) or ("" if level == now else "started")).replace("unchanged", ""):
            own = "" if shared else control_unit(study, control.kind)
            amounts = f"from {number(now)} to {number(level, own)} ({words})"
            moved[control_name(study, control)] = words if isinstance(control, HarvestRate) else amounts
    measured = f", in {units.pop()}" if shared else ""
    if not moved:
        text = "Fishing at its recent level" + (
            ", the mean of the last three years." if study.record else "."
        )
    elif len(moved) == len(first) and len({*moved.values()}) == 1:
        against = measured or ", against its recent level"
        text = f"Fishing in the first year{against}: {moved.popitem()[1]}."
    else:
        each = (f"{who} {what}" for who, what in moved.items())
        text = f"In the first year{measured}: {listed(each, _MOST_FLEETS, mark=';')}."
    if is_procedure(spec_of(results, name)):
        return text + _BY_PROCEDURE
    if rule_of(results, name) is not None:
        return f"{text} These are base levels, which a rule adjusts to what is observed."
    if not np.allclose(plan[0], plan[0, :, :1]):
        return f"{text} These are means over scenarios: the true one is taken to be known from the start."
    if not np.allclose(plan, plan[..., :1]):
        return f"{text} Later levels depend on the scenario that unfolds."
    if np.allclose(plan, plan[:1]) or not (running := usual > 0).any():
        return text
    last = plan[-1, running, 0] / usual[running]
    ends = " to ".join(dict.fromkeys(change(multiple, 1.0) for multiple in (last.min(), last.max())))
    return f"{text} By {year(plans.time.values[-1])}: {ends}."


def what_it_asks(results: Results) -> KeyPoint | None:
    """Catch limits in mass, and effort in its own unit beside the status quo."""
    name = shown_plan(results.summary)
    if not results.fit.study.controls:
        return None
    chokes = [
        f"{species} for {fleet}"
        for fleet, shares in results.summary["strategies"][name].get("choke", {}).items()
        for species in [max(shares, key=shares.__getitem__)]
    ]
    choke = f" The limit that most often stops a fleet: {listed(chokes, _MOST_FLEETS)}." if chokes else ""
    return KeyPoint("What it asks", [capital(_limits(results, name) or _levels(results, name)) + choke])


def what_it_gives(results: Results) -> KeyPoint | None:
    """Its chance, catch and value, each beside the status quo's where the results hold that."""
    summary, study, name = results.summary, results.fit.study, shown_plan(results.summary)
    score = summary["strategies"][name]
    usual = summary["recommendation"]["status_quo"] if "recommendation" in summary else score
    if not study.fleets:
        return None
    differs = (score["robustness"], score["mean_catch"]) != (usual["robustness"], usual["mean_catch"])

    def beside(key: str, form: Callable[[float], str], after: str) -> list[Text | str]:
        own: list[Text | str] = [figure(summary, form, "strategies", name, key), after]
        return (
            [*own, " against ", figure(summary, form, "recommendation", "status_quo", key)]
            if differs
            else own
        )

    parts: list[Text | str] = (
        ["The goals hold in ", *beside("robustness", percent, " of futures"), ". "] if differs else []
    )
    parts += [
        "The catch averages ",
        *beside("median_catch", number, f" {study.units['mass']} a year".replace("  ", " ")),
    ]
    if score["median_npv"] is not None:
        parts += [", and discounted profit is ", *beside("median_npv", number, f" {unit(study, 'money')}")]
    return KeyPoint(
        "Against the status quo" if differs else "What it gives", [*parts, ", in the median future."]
    )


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
