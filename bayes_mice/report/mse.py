"""The page of a management strategy evaluation."""

import json

import xarray as xr

from bayes_mice._util.datasets import sentences
from bayes_mice._util.display import ReportTable, Text
from bayes_mice._util.wording import listed, number, percent
from bayes_mice.management.mse import AS_FITTED
from bayes_mice.management.written import as_toml
from bayes_mice.study.parsing import regulation
from bayes_mice.study.study import Study

from .blocks import Block, Code, Folded, Prose, filled
from .charts import mse as charts
from .page import template

MEASURES = {
    "robustness": ("Goals hold", ""),
    "p_green": ("Green", "all years"),
    "p_green_last": ("Green", "last year"),
    "p_above_worst": ("Above limit", "worst year"),
    "p_above_always": ("Above limit", "always"),
    "short_term_catch": ("Catch", "first 3 years"),
    "long_term_catch": ("Catch", "later half"),
    "mean_catch": ("Catch", "all years"),
    "catch_variation": ("Change", "a year"),
}
_SHOCKS = {
    "productivity": "growth is {} times as fast",
    "index_creep": "every index creeps by {}",
    "index_response": "an index goes as the stock to the power {}",
    "unreported_catch": "a further {} of the catch goes unreported",
    "from_year": "this starts in {:g}",
}


def measures_table(tested: xr.Dataset, title: str, caption: str = "", trial: str = AS_FITTED) -> ReportTable:
    """Each strategy's `MEASURES`."""
    own = charts.worst_off(tested).sel(trial=trial)
    forms = {key: number if key.endswith("catch") else percent for key in MEASURES}
    rows = [
        [Text(name), *(Text(form(own[key].sel(strategy=name).item())) for key, form in forms.items())]
        for name in tested.strategy.values.tolist()
    ]
    headings = [Text("Strategy"), *(Text(name, note=note) for name, note in MEASURES.values())]
    return ReportTable(title, headings, rows, caption)


def trials_table(tested: xr.Dataset) -> ReportTable:
    rows = ([one.trial.item(), *map(percent, one.values)] for one in tested.robustness.T[1:])
    return ReportTable.plain(
        "The chance that the goals hold", ["Trial", *tested.strategy.values.tolist()], rows
    )


def _trial_blocks(tested: xr.Dataset) -> list[Block]:
    shocks, tables = json.loads(tested.attrs["trials"]), []
    for name in tested.trial.values.tolist()[1:]:
        words = listed(_SHOCKS[key].format(value) for key, value in shocks.get(name, {}).items())
        about = (
            "The futures come from this other fit."
            if name not in shocks
            else f"Assumed: {words or 'no shock'}."
        )
        tables.append(measures_table(tested, f"Trial: {name}", about, name))
    return [charts.trials(tested), Folded("The measures in each trial", [trials_table(tested), *tables])]


def render_procedures(study: Study, tested: xr.Dataset, flags: list[str]) -> str:
    """One HTML page that loads nothing and runs no script. flags: the words that go with every figure."""
    years, sections = tested.year.values, json.loads(tested.attrs["sections"])
    about = (
        f"Each strategy meets the same {tested.futures:,} futures, from {years[0]:g} to {years[-1]:g}. "
        f"The goals: {listed((goal.text for goal in study.goals.values()), None, mark=';')}."
    )
    caption = (
        "Green is a stock at or above Bmsy that is fished at or below Fmsy. "
        f"The limit is {tested.limit:g} × {tested.reference}. "
        f"Catches are means, in {tested.mean_catch.units}."
    )
    if tested.sizes["species"] > 1:
        caption += " A chance is that of the stock for which it is lowest."
    blocks: list[Block] = [Prose([about]), measures_table(tested, "Performance", caption)]
    blocks += [charts.performance(tested), charts.by_year(tested), *_trial_blocks(tested)]
    for name in tested.strategy.values.tolist():
        if name in sections:
            blocks.append(Prose(regulation(study, sections[name]), f"The rule of {name}"))
            blocks.append(
                Folded(f"{name} as a section of the study file", [Code(as_toml(name, sections[name]))])
            )
        blocks.append(charts.single_futures(tested, name))
        if name in tested.indexes.get("procedure", ()):
            blocks.append(charts.monitoring(tested, name))
    blocks.append(Prose(sentences(tested), "Warnings and notes"))
    return template("tables.html.j2").render(
        title=f"Management procedures for {study.name}",
        description="How each performs in a closed loop, and how it does in the trials.",
        flags=flags,
        blocks=filled(blocks),
    )
