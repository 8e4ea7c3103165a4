"""The pages of a batch and of a backtest."""

import json
from collections.abc import Mapping, Sequence

import pandas as pd

from bayes_mice._util.display import ReportTable, Text
from bayes_mice._util.wording import number, percent
from bayes_mice.checks.backtest import Backtest, Design, LeadSkill, ModelSkill, verdict
from bayes_mice.checks.batch import StockBatch

from .blocks import Block, Code, Folded, Prose, filled
from .charts.many_stocks import by_lead, kobe_of_stocks
from .page import template

_FIGURES = {"MSY": "MSY", "B_Bmsy": "Biomass over Bmsy", "F_Fmsy": "Fishing over Fmsy"}


def _stocks(stocks: pd.DataFrame) -> ReportTable:
    shown, rows = [key for key in _FIGURES if f"{key}_q50" in stocks], []
    for row in stocks[stocks.problem == ""].to_dict("records"):
        cells = [Text(row["stock"], note="" if row["converged"] else "not converged")]
        cells.append(Text(f"{row['first_year']:.0f}–{row['last_year']:.0f}"))
        for key in shown:
            low, middle, high = (number(row[f"{key}_{end}"], digits=2) for end in ("q05", "q50", "q95"))
            cells.append(Text(middle, note=f"{low} to {high}"))
        rows.append([*cells, *(Text(percent(row.get(key))) for key in ("p_overfished", "p_overfishing"))])
    headings = ["Stock", "Record", *map(_FIGURES.__getitem__, shown), "Overfished", "Overfishing"]
    caption = "Small figures are 90% intervals. The last two columns are chances."
    return ReportTable("By stock", [*map(Text, headings)], rows, caption)


def _groups(priors: pd.DataFrame) -> ReportTable:
    rows = [
        [Text(row.group), *(Text(f"{value:g}") for value in (row.stocks, row.median, row.sigma))]
        for row in priors.itertuples()
    ]  # type: ignore[arg-type]
    caption = "The lognormal prior on the growth rate r that each group gives to one more stock of its kind."
    return ReportTable(
        "Priors to borrow", [*map(Text, ("Group", "Stocks", "Median", "Log sd"))], rows, caption
    )


def render_batch(result: StockBatch, flags: list[str]) -> str:
    """One HTML page that loads nothing and runs no script. flags: the words that go with every figure."""
    blocks: list[Block] = [
        Prose([" ".join(result.verdict)]),
        kobe_of_stocks(result.stocks),
        Prose(result.warnings, "Warnings"),
        _stocks(result.stocks),
        _groups(result.group_priors),
    ]
    return template("tables.html.j2").render(
        title=f"The stocks of {result.name}",
        description="Each is fitted alone, from its catch and its index.",
        flags=flags,
        blocks=filled(blocks),
    )


def _tested_stocks(stocks: pd.DataFrame) -> ReportTable:
    headings = [
        "Stock",
        "Withheld from",
        "Converged",
        "Coverage",
        "Late coverage",
        "Score",
        "Feasible futures",
    ]
    rows = [
        [
            row["stock"],
            f"{row['cut_off']:g}",
            "yes" if row["converged"] else "no",
            percent(row["coverage"]),
            percent(row["late_coverage"]),
            number(row["score"]),
            percent(row["feasible"]),
        ]
        for row in stocks[stocks.problem == ""].drop_duplicates(["stock", "cut_off"]).to_dict("records")
    ]
    return ReportTable.plain("By stock", headings, rows)


def leads_table(leads: Sequence[LeadSkill]) -> ReportTable:
    rows = (
        [
            str(one["lead"]),
            str(one["values"]),
            percent(one["coverage"]),
            percent(one["walk_coverage"]),
            number(one["score"]),
        ]
        for one in leads
    )
    return ReportTable.plain("", ["Years ahead", "Values", "Coverage", "The walk's", "Score"], rows)


def variants_table(variants: Mapping[str, ModelSkill]) -> ReportTable:
    rows = (
        [name, percent(one["converged"])]
        + [cell for own in (one, one["joint"]) for cell in (percent(own["coverage"]), number(own["score"]))]
        for name, one in variants.items()
    )
    headings = ["Model", "Converged", "Coverage", "Score", "Joint coverage", "Joint score"]
    return ReportTable.plain("The variants, on the same withheld years", headings, rows)


def render_backtest(result: Backtest) -> str:
    """One HTML page that loads nothing and runs no script."""
    scores = result.scores
    design = {key: value for key, value in scores.items() if key in Design.__annotations__}
    blocks: list[Block] = [
        Prose(verdict(scores)),
        variants_table(scores["variants"]),
        by_lead(scores["by_lead"]),
        Folded("The figures by years ahead", [leads_table(scores["by_lead"])]),
        Prose(scores["warnings"], "Warnings"),
        _tested_stocks(result.stocks),
        Folded("What was asked", [Code(json.dumps(design, indent=1, ensure_ascii=False))]),
    ]
    flags = {"Quick run": scores["quick"], "Simulated data": scores["simulated_data"]}
    return template("tables.html.j2").render(
        title=f"Backtest of {scores['name']}",
        description="Each fit saw only the earlier years, and forecast the rest "
        "under the fishing and the covariates that followed.",
        flags=[flag for flag, applies in flags.items() if applies],
        blocks=filled(blocks),
    )
