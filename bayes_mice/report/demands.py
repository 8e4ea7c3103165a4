"""What the recommended plan asks for next year, and what it gains and costs against the status quo."""

from collections.abc import Callable

import numpy as np

from bayes_mice.advice.results import Results
from bayes_mice.advice.summary import shown_plan
from bayes_mice.model.controls import HarvestRate
from bayes_mice.study.strategy_schema import FmsySpec, is_procedure
from bayes_mice.wording import capital, listed, number, percent, year

from .blocks import KeyPoint, Text
from .charts.plans import quotas_of, rule_of
from .labels import control_name, control_unit, unit
from .plan_tables import change
from .plan_words import spec_of
from .summary_tables import figure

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
