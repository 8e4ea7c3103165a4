"""Charts of the analyses that compare strategies or fleets."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from .chart import Chart, Panel, keys_of
from .robustness import radar_panel
from .style import (
    ALL_HOLD,
    GREY,
    Look,
    dots,
    intervals,
    lines,
    log_scale,
    looks_for,
    measured,
    over_years,
    probability_axis,
    room_for_rows,
)

_OUTCOMES = {"robustness": "Robustness", "mean_catch": "Mean catch", "npv": "Mean value"}


def differences(analysis: xr.Dataset, looks: Mapping[str, Look]) -> Chart:
    names = analysis.strategy.values.tolist()

    def draw(gaps: xr.DataArray, axes: Axes) -> None:
        axes.axvline(0, color=GREY.colour, linewidth=0.8)
        intervals(axes, names, gaps.transpose("bound", "strategy").values, [looks[n].colour for n in names])
        axes.locator_params(axis="x", nbins=3)
        axes.set_xlabel(f"difference, {gaps.attrs.get('units') or 'in probability'}")

    panels = [
        Panel(words, partial(draw, analysis[key]), **room_for_rows(names))
        for key, words in _OUTCOMES.items()
        if key in analysis and len(names) > 1
    ]
    return Chart("Paired differences", panels, caption="Bars are 95% intervals of Monte Carlo error alone.")


def horizon(analysis: xr.Dataset, looks: Mapping[str, Look]) -> Chart:
    own = {name: looks[name] for name in analysis.strategy.values.tolist()}

    def draw(outcome: xr.DataArray, axes: Axes) -> None:
        lines(axes, outcome.years, outcome.values, own)
        axes.set(xlabel="horizon, years", ylabel=measured(outcome))
        if outcome.name == "robustness":
            probability_axis(axes, "y", ALL_HOLD)

    panels = [
        Panel(words, partial(draw, analysis[key]))
        for key, words in _OUTCOMES.items()
        if key in analysis and analysis.sizes["years"] > 1
    ]
    return Chart("Outcomes by horizon", panels, keys_of(own))


def radar_by_climate(analysis: xr.Dataset, looks: Mapping[str, Look]) -> Chart:
    spokes, names = analysis.axis.values.tolist(), analysis.strategy.values.tolist()
    own = {name: looks[name] for name in names}
    climates = analysis.climate.values if analysis.sizes["climate"] > 1 else ()
    scores = {"All futures": analysis.score} | {
        f"Climate: {name}": analysis.score_by_climate.sel(climate=name) for name in climates
    }
    panels = [radar_panel(title, spokes, score.values, own) for title, score in scores.items()]
    return Chart("The radar, by climate path", panels, keys_of(own), "Further out is better.")


def catch_per_effort(analysis: xr.Dataset) -> Chart:
    tabled = (analysis.observed > 0).any(("time", "species")).values
    analysis, looks = analysis.isel(fleet=tabled), looks_for(analysis.fleet.values[tabled])

    def draw(stock: xr.Dataset, axes: Axes) -> None:
        observed, fitted = (stock[key].where(stock[key] > 0).values for key in ("observed", "fitted"))
        for look, seen, modelled in zip(looks.values(), observed.T, fitted.T, strict=True):
            dots(axes, stock.time, seen, look, 2)
            axes.plot(stock.time, modelled, linewidth=1, **look.line)
        over_years(axes, stock.observed.attrs["units"])
        log_scale(axes, "y", np.nanmin(observed), np.nanmax(observed))

    panels = [
        Panel(name, partial(draw, analysis.sel(species=name)))
        for name in analysis.species.values.tolist()
        if (analysis.observed.sel(species=name) > 0).any()
    ]
    caption = "Dots are observed and lines fitted, on a logarithmic scale."
    return Chart("Catch per effort, by fleet", panels, keys_of(looks), caption)
