"""Tables of the figures in `summary.json`. Each cell carries the keys that lead to its figure."""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from bayes_mice.advice.results import Results
from bayes_mice.advice.summary import Summary
from bayes_mice.calibration.fit import Fit
from bayes_mice.scoring.paired import Difference
from bayes_mice.scoring.result import is_skewed
from bayes_mice.wording import MISSING, capital, listed, number, percent

from .blocks import ReportTable, Text
from .charts.robustness import looks_of
from .labels import full_name, parameter_entries, parameter_unit, unit

# A heading, the form of its figures, and the keys that lead to them within a strategy.
_Column = tuple[Text, Callable[[float], str], tuple[str, ...]]


def too_close_to_best(summary: Summary) -> str:
    """The strategies that cannot be told from the most robust, in words; empty if there are none."""
    gaps = summary["differences"].items()
    return listed((f"“{name}”" for name, gap in gaps if Difference(**gap).too_close), None)


def figure(summary: Summary, form: Callable[[float], str], *source: str) -> Text:
    """The figure that `source` leads to, in words."""
    value: Any = reduce(operator.getitem, source, summary)  # type: ignore[arg-type]
    return Text(MISSING if value is None else form(value), source)


def _by_strategy(title: str, results: Results, columns: list[_Column], caption: str) -> ReportTable:
    """A row for each strategy."""
    rows = [
        [
            Text(name, colour=look.colour),
            *(figure(results.summary, form, "strategies", name, *keys) for _, form, keys in columns),
        ]
        for name, look in looks_of(results).items()
    ]
    return ReportTable(title, [Text("Strategy"), *(heading for heading, _, _ in columns)], rows, caption)


def robustness_table(results: Results) -> ReportTable:
    columns: list[_Column] = [
        (Text("All goals hold"), percent, ("robustness",)),
        (Text("Standard error"), "{:.1%}".format, ("robustness_se",)),
        *((Text(goal, note="holds"), percent, ("goals", goal)) for goal in results.summary["goals"]),
        (Text("Time with all met"), percent, ("viable_share",)),
    ]
    caption = (
        f"Shares of the same {results.summary['futures']['n']:,} futures. A goal holds only if it is met at "
        "every step where it applies; the last column forgives a breach once it is over."
    )
    summary = results.summary
    if close := too_close_to_best(summary):
        caption += f" Too close to “{summary['best']}”, the most robust, to tell apart: {close}."
    return _by_strategy("Robustness", results, columns, caption)


def yield_table(results: Results) -> ReportTable:
    study, scores = results.fit.study, results.summary["strategies"].values()
    mass, money = f"{unit(study, 'mass')} a year", unit(study, "money")
    columns: list[_Column] = [
        (Text("Median catch", note=mass), number, ("median_catch",)),
        (Text("Mean catch", note=mass), number, ("mean_catch",)),
    ]
    if all("first_year_catch" in score for score in scores):
        columns.insert(
            0, (Text("First year's catch", note=unit(study, "mass")), number, ("first_year_catch",))
        )
    caption = "Half of the futures do better than the median."
    if any(score["npv"] is not None for score in scores):
        columns += [
            (Text("Median value", note=money), number, ("median_npv",)),
            (Text("Mean value", note=money), number, ("npv",)),
        ]
        caption += f" Value is the legal fleets' profit, discounted at {study.spec.economics.discount_rate}."
    if any(map(is_skewed, scores)):
        caption += " A few futures with very large stocks pull the means up: use the medians."
    return _by_strategy("Catch and value" if len(columns) > 3 else "Catch", results, columns, caption)


def first_failure_table(results: Results) -> ReportTable | None:
    columns: list[_Column] = [
        (Text(goal), percent, ("fails_first", goal)) for goal in results.summary["goals"]
    ]
    caption = (
        "The share of all futures in which each goal is the first to fail. Goals that fail together share it."
    )
    return _by_strategy("Which goal fails first", results, columns, caption) if len(columns) > 1 else None


def losses_table(results: Results) -> ReportTable:
    summary, study, looks = results.summary, results.fit.study, looks_of(results)

    def cell(strategy: str, species: str) -> Text:
        lost = summary["strategies"][strategy]["extinction_year"][species]
        kept = figure(summary, percent, "strategies", strategy, "species_kept", species)
        return kept._replace(note="" if lost is None else f"lost by {lost}")

    rows = [
        [Text(full_name(study, "species", species)), *(cell(strategy, species) for strategy in looks)]
        for species in study.species
        if any(score["species_kept"][species] < 1 for score in summary["strategies"].values())
    ]
    return ReportTable(
        "The chance that each species survives",
        [Text("Species"), *(Text(name, colour=look.colour) for name, look in looks.items())],
        rows,
        "The share of futures that keep the species to the end, and the year by which half have lost it. "
        "A loss counts even if the stock later recovers. A species that no future loses is left out.",
    )


def goals_table(summary: Summary) -> ReportTable:
    rows = [[Text(name), Text(capital(text), words=True)] for name, text in summary["goals"].items()]
    caption = (
        "These are defaults: replace them with your own under [goals]." if summary["default_goals"] else ""
    )
    return ReportTable("The goals", [Text("Goal"), Text("What must hold", words=True)], rows, caption)


def errors_table(summary: Summary) -> ReportTable | None:
    errors, source = summary["calibration"]["mean_relative_error"], ("calibration", "mean_relative_error")
    if not errors or errors["total"] is None:
        return None
    rows = [[Text("All catch"), figure(summary, "{:.1%}".format, *source, "total")]]
    rows += [
        [Text(f"{dim.title()}: {name}"), figure(summary, "{:.1%}".format, *source, dim, name)]
        for dim in ("species", "fleet")
        for name, error in errors[dim].items()
        if error is not None and len(errors[dim]) > 1
    ]
    caption = "The mean of |observed − fitted| / fitted, over the catches that effort predicts."
    return ReportTable("Error of the fitted catch", [Text(""), Text("Mean relative error")], rows, caption)


def parameters_table(summary: Summary, fit: Fit) -> ReportTable:
    study, owners = fit.study, parameter_entries(fit)

    def meaning(entry: str) -> str:
        found = study.parameters.get(owners[entry][0])
        parts = (found.declared.meaning, parameter_unit(study, found.declared.unit)) if found else ()
        return "; ".join(filter(None, parts))

    columns = {"q50": "Median", "q05": "5%", "q95": "95%", "mean": "Mean", "sd": "SD"}
    rows = [
        [
            Text(name, note=meaning(name)),
            *(figure(summary, number, "calibration", "parameters", name, key) for key in columns),
        ]
        for name in summary["calibration"]["parameters"]
    ]
    return ReportTable("", [Text("Parameter"), *map(Text, columns.values())], rows)


def summaries_table(fit: Fit) -> ReportTable | None:
    """Each stated summary beside the fit's."""
    if fit.study.summaries is None or "fitted" not in fit.tree.children:
        return None
    fitted, rows = fit.tree["fitted"].to_dataset(), []
    expected = fitted.expected.values[:, fitted.observation_kind.values == "summary"]
    for row, quantiles in zip(fit.study.summaries.rows, expected.T, strict=True):
        low, middle, high = np.sort(row.in_own_unit(quantiles))
        rows.append(
            [
                Text(row.label, note=row.text),
                Text(number(row.value), note=f"log sd {row.spec.sd:g}"),
                Text(number(middle), note=f"{number(low)} to {number(high)}" if fit.size > 1 else ""),
            ]
        )
    caption = (
        "Small figures are the model's 90% intervals. The "
        "fit has seen these values, so their agreement proves little."
    )
    return ReportTable("The summaries", [*map(Text, ("Summary", "Stated", "Model"))], rows, caption)
