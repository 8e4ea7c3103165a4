"""What robustness costs: among the strategies tried, and along an optimised frontier."""

from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from bayes_mice.advice.results import Results

from ..labels import unit
from .chart import Chart, Key, Panel
from .robustness import looks_of
from .style import ALL_HOLD, GREY, LIMIT, MODEL, dots, measured, probability_axis


def trade_offs(results: Results) -> Chart:
    study, looks, scores = results.fit.study, looks_of(results), results.summary["strategies"].values()

    def draw(gains: list[float | None], label: str, axes: Axes) -> None:
        axes.axhline(0, color=GREY.colour, linewidth=0.6)
        points = np.array([[score["robustness"] for score in scores], gains], dtype=float).T
        scaled = points / (1, np.nanmax(abs(points[:, 1])))
        for at, look in enumerate(looks.values()):
            # A dot that later ones would hide shows as a ring around them.
            above = (abs(scaled[at + 1 :] - scaled[at]) < 0.02).all(axis=1).sum()
            dots(axes, points[at, 0], points[at, 1], look, 8 + 5 * above, clip_on=False, zorder=3)
        probability_axis(axes, "x", ALL_HOLD)
        axes.set_ylabel(label)
        axes.margins(y=0.08)

    rewards = (
        ("Catch", [score["median_catch"] for score in scores], f"median catch, {unit(study, 'mass')} a year"),
        ("Discounted profit", [score["median_npv"] for score in scores], f"median, {unit(study, 'money')}"),
    )
    return Chart(
        "Safety against reward",
        [
            Panel(title, partial(draw, gains, label))
            for title, gains, label in rewards
            if len(gains) > 1 and any(gains)
        ],
        [Key(name, look, "dot") for name, look in looks.items()],
        "Further right is safer, and higher earns more. A plan with another above it and to its right is "
        "beaten on both counts.",
    )


def _whiskered(axes: Axes, x: np.ndarray, y: np.ndarray, x_se: np.ndarray | None, y_se: np.ndarray) -> None:
    across = None if x_se is None else 2 * x_se
    axes.errorbar(x, y, 2 * y_se, across, fmt="o-", markersize=4, elinewidth=0.7, color=MODEL.colour)


def _against_gain(analysis: xr.Dataset) -> Chart:
    points, key = analysis.sortby("robustness"), analysis.attrs["optimised"]
    front, beaten = (points.isel(floor=mask) for mask in (points.efficient.values, ~points.efficient.values))

    def draw(axes: Axes) -> None:
        _whiskered(axes, *(front[name].values for name in ("robustness", key, "robustness_se", f"{key}_se")))
        dots(axes, beaten.robustness, beaten[key], GREY, 4)
        probability_axis(axes, "x", ALL_HOLD)
        axes.set_ylabel(measured(points[key]))

    others = [Key("Beaten by another", GREY, "dot")] if beaten.floor.size else []
    return Chart(
        "The frontier",
        [Panel("", draw)],
        [Key("Best plans found", MODEL), *others],
        "Each dot is a plan optimised for one level of safety. Whiskers are two Monte Carlo standard errors.",
    )


def _against_threshold(analysis: xr.Dataset) -> Chart:
    def draw(axes: Axes) -> None:
        axes.axvline(0, linewidth=1, **LIMIT.line)
        easing, robustness = 100 * analysis.easing.values, analysis.robustness.values
        _whiskered(axes, easing, robustness, None, analysis.robustness_se.values)
        probability_axis(axes, "y", ALL_HOLD)
        axes.set_xlabel("easing of the goal's limit, %")

    caption = "Below zero the limit is tightened. Whiskers are two Monte Carlo standard errors."
    return Chart("The frontier", [Panel("", draw)], [Key("The goal as it stands", LIMIT)], caption)


def frontier(analysis: xr.Dataset) -> Chart:
    return _against_gain(analysis) if "floor" in analysis.dims else _against_threshold(analysis)
