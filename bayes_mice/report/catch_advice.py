"""The page of the Kobe II matrix and the catch options."""

import numpy as np
import xarray as xr

from bayes_mice._util.datasets import sentences
from bayes_mice._util.display import ReportTable, Text
from bayes_mice._util.wording import number, percent, year
from bayes_mice.study.study import Study

from .blocks import Block, Folded, Prose, filled
from .labels import full_name
from .page import template
from .plan_tables import change

TITLES = {
    "p_green": "Chance that the stock is healthy and is not fished too hard",
    "p_stock": "Chance that the stock is at or above Bmsy as the year starts",
    "p_fishing": "Chance that fishing is at or below Fmsy in the year",
}
# From red to blue, which readers who cannot tell red from green can follow. The figure is in the cell too.
_SHADES = (
    (0.25, "#f2a98f"),
    (0.5, "#fbdcc8"),
    (0.6, "#f7f3d6"),
    (0.75, "#dbeaf3"),
    (0.9, "#b5d5e8"),
    (2, "#8dbddb"),
)
_MOST_YEARS = 12


def _cell(chance: float) -> Text:
    return Text(percent(chance), shade=next(shade for below, shade in _SHADES if chance < below))


def _shown_years(advice: xr.Dataset) -> list[int]:
    """The positions of the years that a table has room for: the first ones, and then every fifth."""
    count = advice.sizes["year"]
    stride = 5 * -(-count // 50)
    return sorted(
        {
            *range(min(count, _MOST_YEARS if count <= _MOST_YEARS else 5)),
            *range(stride - 1, count, stride),
            count - 1,
        }
    )


def kobe_matrix(study: Study, advice: xr.Dataset, chances: xr.DataArray, title: str) -> ReportTable:
    years, today = _shown_years(advice), advice.attrs["last_year_catch"]
    rows = [
        [
            Text(number(catch, digits=4), note="as today" if change(catch, today) == "unchanged" else ""),
            *map(_cell, row[years]),
        ]
        for catch, row in zip(advice.catch.values, chances.values, strict=True)
    ]
    headings = [
        Text("Catch a year", note=study.units["mass"]),
        *(Text(str(year(when))) for when in advice.year.values[years]),
    ]
    return ReportTable(title, headings, rows)


def _options(study: Study, advice: xr.Dataset, species: str) -> ReportTable:
    own, first, today = (
        advice.sel(species=species),
        year(advice.attrs["advice_year"]),
        advice.attrs["last_year_catch"],
    )
    columns = {
        "F_Fmsy": Text("Fishing over Fmsy", note=str(first)),
        "p_overfishing": Text("Chance of overfishing", note=str(first)),
        "B_Bmsy": Text("Biomass over Bmsy", note=f"start of {first + 1}"),
        "p_overfished": Text("Chance under Bmsy", note=f"start of {first + 1}"),
        "p_under_half": Text("Chance under half of it", note=f"start of {first + 1}"),
        "p_missed": Text("Chance that it cannot be taken", note=str(first)),
    }
    rows = []
    for at in np.argsort(own.option_catch.values, kind="stable"):
        row = own.isel(option=at)
        catch, basis = row.option_catch.item(), "" if at < advice.sizes["catch"] else row.option.item()
        figures = (
            percent(row[key].item()) if key.startswith("p_") else f"{row[key].item():.2f}" for key in columns
        )
        rows.append(
            [Text(number(catch, digits=4), note=basis), Text(change(catch, today)), *map(Text, figures)]
        )
    title = f"Catch options for {first}" + (
        f": {full_name(study, 'species', species)}" if len(study.species) > 1 else ""
    )
    headings = [
        Text("Catch", note=study.units["mass"]),
        Text("Change", note="on today"),
        *columns.values(),
    ]
    caption = "Ratios are medians over the futures."
    if advice.sizes["option"] > advice.sizes["catch"]:
        caption += (
            " The two precautionary rules allow no catch below 0.3 of Bmsy. For a stock that is probably "
            "overfished, the one with no rise is the most that is recommended."
        )
    return ReportTable(title, headings, rows, caption)


def render_catch_advice(study: Study, advice: xr.Dataset, flags: list[str]) -> str:
    """One HTML page that loads nothing and runs no script. flags: the words that go with every figure."""
    mass, species = study.units["mass"], advice.species.values.tolist()
    today = "The status quo's catch is" if study.last_year_landings is None else "Last year's catch was"
    about = (
        f"{today} {number(advice.attrs['last_year_catch'], mass, 4)}. "
        "Bmsy and Fmsy are the biomass and the rate of fishing that give the largest lasting catch. "
        "A stock at or above Bmsy is healthy. "
        f"Each row holds one catch every year, in {advice.attrs['futures']:,} futures."
    )
    if "interim" in advice.attrs:
        assumed = number(advice.attrs["interim"], mass, 4)
        about += f" The catch of {year(study.time[0])} is assumed to be {assumed}."
    if len(species) > 1:
        about += (
            " The catch is the total of all species, shared as today. A chance is for all species at once."
        )
    blocks: list[Block] = [
        Prose([about]),
        Prose(sentences(advice, "warnings"), "Warnings"),
        *(kobe_matrix(study, advice, advice[key], title) for key, title in TITLES.items()),
    ]
    for name in species:
        blocks.append(_options(study, advice, name))
        if len(species) > 1:
            alone = [
                kobe_matrix(study, advice, advice[f"species_{key}"].sel(species=name), title)
                for key, title in TITLES.items()
            ]
            blocks.append(Folded(f"The matrix for {name} alone", alone, printed=False))
    return template("tables.html.j2").render(
        title=f"Catch advice for {study.name}",
        description="The Kobe II strategy matrix, and next year's options.",
        flags=flags,
        blocks=filled(blocks),
    )
