"""The page of a management strategy evaluation."""

import json

import numpy as np
import xarray as xr

from bayes_mice._util.datasets import sentences
from bayes_mice._util.display import ReportTable, Text
from bayes_mice._util.findings import findings_in
from bayes_mice._util.wording import capital, listed, number, percent, year
from bayes_mice.fitting.fit import Fit
from bayes_mice.management.advice.recommendation import LIKELY, at_risk, ceiling
from bayes_mice.management.advice.summary import Summary, caveats
from bayes_mice.management.mse import AS_FITTED
from bayes_mice.management.written import as_toml
from bayes_mice.study.parsing import regulation
from bayes_mice.study.strategies import nearly
from bayes_mice.study.study import Study

from .blocks import Answer, Block, Code, FirstScreen, Folded, KeyPoint, Prose, ReportSection
from .charts import mse as charts
from .labels import plain_goal, plan_name
from .page import render_page
from .standing import stocks_table, with_status
from .trust import grounds, warned

MEASURES = {
    "robustness": ("P(all goals)", ""),
    "p_green": ("P(green)", "all years"),
    "p_green_last": ("P(green)", "last year"),
    "p_above_worst": ("P(above limit)", "worst year"),
    "p_above_always": ("P(above limit)", "always"),
    "short_term_catch": ("Catch", "first 3 years"),
    "long_term_catch": ("Catch", "later half"),
    "mean_catch": ("Catch", "all years"),
    "catch_variation": ("Change in catch", "a year"),
}
_SHOCKS = {
    "productivity": "growth is {} times as fast",
    "index_creep": "every index creeps by {}",
    "index_response": "every index is proportional to biomass to the power {} (hyperstability)",
    "unreported_catch": "a further {} of the catch goes unreported",
    "from_year": "this starts in {:g}",
}


def measures_table(tested: xr.Dataset, title: str, caption: str = "", trial: str = AS_FITTED) -> ReportTable:
    """Each strategy's `MEASURES`."""
    own = charts.worst_off(tested).sel(trial=trial)
    forms = {key: number if key.endswith("catch") else percent for key in MEASURES}
    rows = [
        [
            Text(charts.label_of(tested, name)),
            *(Text(form(own[key].sel(strategy=name).item())) for key, form in forms.items()),
        ]
        for name in tested.strategy.values.tolist()
    ]
    headings = [Text("Procedure"), *(Text(name, note=note) for name, note in MEASURES.values())]
    return ReportTable(title, headings, rows, caption)


def trials_table(tested: xr.Dataset) -> ReportTable:
    rows = ([one.trial.item(), *map(percent, one.values)] for one in tested.robustness.T[1:])
    return ReportTable.plain(
        "Probability of meeting all goals",
        ["Trial", *(charts.label_of(tested, name) for name in tested.strategy.values.tolist())],
        rows,
    )


def _trial_blocks(tested: xr.Dataset) -> list[Block]:
    shocks, tables = json.loads(tested.attrs["trials"]), []
    for name in tested.trial.values.tolist()[1:]:
        words = listed(_SHOCKS[key].format(value) for key, value in shocks.get(name, {}).items())
        about = (
            "The simulations come from this other fit."
            if name not in shocks
            else f"It is assumed that {words or 'nothing changes'}."
        )
        tables.append(measures_table(tested, f"Trial: {name}", about, name))
    return [charts.trials(tested), Folded("The measures in each trial", [trials_table(tested), *tables])]


def _too_much(study: Study, summary: Summary, tested: xr.Dataset) -> tuple[list[str], str]:
    """The strategies that begin by catching more of a stock at risk than last year; and why none should."""
    stocks = at_risk(summary["status"], findings_in(tested.attrs))
    most = ceiling(study, stocks, study.last_year_legal_catch, None)
    first = tested.first_catch.sel(trial=AS_FITTED).reindex(species=np.array(study.species))
    names = tested.strategy.values.tolist()
    return [name for name in names if not most.allows(first.sel(strategy=name).values)], most.reason


def _answer(study: Study, summary: Summary, tested: xr.Dataset, floor: float) -> tuple[Answer, str]:
    """The strategy that catches most, of those that reach the `floor` or are near the safest.

    One that catches `_too_much` is chosen only if all of those do, and is then not recommended.
    """
    fitted, mass = tested.sel(trial=AS_FITTED), study.units["mass"]
    shares = fitted.robustness.to_series()
    reaches = shares + 2 * fitted.robustness_se.values >= floor
    safe = shares[reaches | (shares >= nearly(shares.max(), study.spec.advice.near))]
    greedy, reason = _too_much(study, summary, tested)
    allowed = [name for name in safe.index if name not in greedy] or [*safe.index]
    name = fitted.mean_catch.sel(strategy=allowed).idxmax().item()
    own, label = tested.sel(strategy=name), f"“{charts.label_of(tested, name)}”"
    first, last = year(tested.year.values[0]), year(tested.year.values[-1])
    opening = (
        f"Of the safest procedures tested, {label} catches most" if len(shares) > 1 else f"{label} was tested"
    )
    opening = (
        opening
        if shares[name] >= LIKELY
        else f"No procedure tested is likely to meet all goals. The best is {label}"
    )
    today = study.last_year_landings
    before = f" (against {number(today, mass)} in {first - 1})" if today else ""
    headline = (
        f"{opening}: about {number(own.catch_fan.sel(quantile=0.5).values[0], mass)} in {first}{before}, "
        "and a mean of "
        f"{number(own.mean_catch.sel(trial=AS_FITTED).item(), mass)} a year. "
        f"The probability that it meets all goals up to {last} is {percent(shares[name])}."
    )
    goals = "\n".join(f"{capital(plain_goal(goal.text))}." for goal in study.goals.values())
    points = [
        KeyPoint("The procedure", [f"In commands and files, the name of {label} is `{name}`."]),
        KeyPoint("The goals", [goals]),
    ]
    if over := [one for one in safe.index if one in greedy]:
        labels = listed(f"“{charts.label_of(tested, one)}”" for one in over)
        points.insert(0, KeyPoint("Too much at first", [f"{reason} This speaks against {labels}."]))
    if (green := own.p_green_last.sel(trial=AS_FITTED).min()).notnull():
        whose = "the stock" + " that is worst off" * (tested.sizes["species"] > 1)
        text = (
            f"The probability that {whose} is neither overfished nor subject to overfishing in {last} is "
            f"{percent(green.item())}."
        )
        points.append(KeyPoint("Where it leads", [text]))
    if tested.sizes["trial"] > 1:
        worst = own.robustness.drop_sel(trial=AS_FITTED).to_series()
        text = (
            f"In the hardest robustness trial, “{worst.idxmin()}”, "
            f"the probability that it meets all goals is {percent(worst.min())}."
        )
        points.append(KeyPoint("If the model is wrong", [text]))
    others = listed(
        f"{percent(share)} for “{charts.label_of(tested, other)}”"
        for other, share in shares.drop(name).items()
    )
    points += [KeyPoint("The others", [f"The probability of meeting all goals is {others}."])] * bool(others)
    return Answer(shares[name] >= LIKELY and name not in greedy, [headline], points), name


def with_labels(study: Study, tested: xr.Dataset) -> xr.Dataset:
    return tested.assign_attrs(
        labels={name: plan_name(study, name) for name in tested.strategy.values.tolist()}
    )


def procedures_opening(fit: Fit, summary: Summary, tested: xr.Dataset, floor: float) -> FirstScreen:
    """tested: `with_labels`. floor: the probability of meeting the goals that counts as safe."""
    found, name = _answer(fit.study, summary, tested, floor)
    findings = findings_in(tested.attrs)
    quick = ["quick look"] * any(one.code == "quick-look" for one in findings)
    return FirstScreen(
        fit.study.name,
        "management procedures",
        "Management strategy evaluation: "
        f"each procedure was tested in the same {tested.futures:,} simulations.",
        [*map(capital, dict.fromkeys([*caveats(summary), *quick]))],
        with_status(found, fit, summary),
        stocks_table(fit, summary),
        charts.performance(tested).first_panel("Catch against safety"),
        grounds(fit, summary, warned(findings, name, tested.strategy.values.tolist())),
    )


def render_procedures(fit: Fit, summary: Summary, tested: xr.Dataset, floor: float) -> str:
    """summary: that of the fit's folder."""
    study, tested = fit.study, with_labels(fit.study, tested)
    caption = (
        "Green is the Kobe green zone, where B ≥ Bmsy and F ≤ Fmsy. "
        f"The limit is {tested.limit:.0%} of {tested.reference}. "
        f"Catches are means, in {tested.mean_catch.units}."
    )
    if tested.sizes["species"] > 1:
        caption += (
            " The probabilities of green and of the limit are those of the stock for which they are lowest."
        )
    measures: list[Block] = [
        measures_table(tested, "", caption),
        charts.performance(tested),
        charts.by_year(tested),
    ]
    parts = [
        ReportSection("performance", "Performance", measures),
        ReportSection(
            "trials", "Robustness trials", _trial_blocks(tested) if tested.sizes["trial"] > 1 else []
        ),
    ]
    sections = json.loads(tested.attrs["sections"])
    for at, name in enumerate(tested.strategy.values.tolist()):
        blocks: list[Block] = []
        if name in sections:
            blocks.append(Prose(regulation(study, sections[name])))
            blocks.append(
                Folded("As a section of the study file", [Code(as_toml(name, sections[name]))], printed=False)
            )
        blocks.append(charts.single_futures(tested, name))
        if name in tested.indexes.get("procedure", ()):
            blocks.append(charts.monitoring(tested, name))
        parts.append(ReportSection(f"procedure-{at}", charts.label_of(tested, name), blocks))
    parts.append(ReportSection("warnings", "All warnings", [Prose(sentences(tested))]))
    return render_page(procedures_opening(fit, summary, tested, floor), parts)
