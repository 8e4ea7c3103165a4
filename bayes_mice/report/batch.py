"""The page of a batch."""

import pandas as pd

from bayes_mice.batches.results import StockBatch
from bayes_mice.wording import number, percent

from .blocks import Block, Prose, ReportTable, Text, filled
from .charts.stocks import kobe_of_stocks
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
