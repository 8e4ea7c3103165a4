"""The page of a backtest."""

import json

import pandas as pd

from bayes_mice.forecasting.results import Backtest, Design, verdict
from bayes_mice.wording import number, percent

from .blocks import Block, Code, Folded, Prose, ReportTable, Text, filled
from .charts.backtest import by_lead
from .page import template


def _stocks(stocks: pd.DataFrame) -> ReportTable:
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
    return ReportTable("By stock", [*map(Text, headings)], [[*map(Text, row)] for row in rows])


def render_backtest(result: Backtest) -> str:
    """One HTML page that loads nothing and runs no script."""
    scores = result.scores
    design = {key: value for key, value in scores.items() if key in Design.__annotations__}
    blocks: list[Block] = [
        Prose(verdict(scores)),
        by_lead(scores["by_lead"]),
        Prose(scores["warnings"], "Warnings"),
        _stocks(result.stocks),
        Folded("What was asked", [Code(json.dumps(design, indent=1, ensure_ascii=False))]),
    ]
    flags = {"Quick run": scores["quick"], "Simulated data": scores["simulated_data"]}
    return template("tables.html.j2").render(
        title=f"Backtest of {scores['name']}",
        description="Each fit saw only the earlier years, and forecast the rest "
        "under the fishing that followed.",
        flags=[flag for flag, applies in flags.items() if applies],
        blocks=filled(blocks),
    )
