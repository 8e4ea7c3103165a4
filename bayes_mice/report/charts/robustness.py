"""How likely each strategy is to hold: by goal, by scenario and over time."""

import textwrap
from collections.abc import Mapping
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from bayes_mice.advice.results import Results
from bayes_mice.advice.summary import shown_plan
from bayes_mice.scoring.result import StrategySummary
from bayes_mice.wording import percent

from .chart import Chart, Panel, keys_of
from .style import (
    FONT_SIZE,
    STRATEGY_COLOURS,
    Look,
    as_percent,
    as_rows,
    lines,
    looks_for,
    over_years,
    probability_axis,
    room_for_rows,
)


def looks_of(results: Results) -> dict[str, Look]:
    """Each strategy's look, by its place in the study, so that a run of only some keeps their colours."""
    scored = results.summary["strategies"]
    every = looks_for(dict.fromkeys([*results.fit.study.strategies, *scored]), STRATEGY_COLOURS)
    return {name: every[name] for name in scored}


def _bars(
    title: str, looks: Mapping[str, Look], shares: list[float], errors: list[float] | None = None
) -> Panel:
    def draw(axes: Axes) -> None:
        rows = as_rows(axes, list(looks))
        axes.barh(rows, shares, 0.66, color=[look.colour for look in looks.values()], xerr=errors)
        for row, share, error in zip(rows, shares, errors or [0] * len(shares), strict=True):
            axes.text(min(share + error, 1) + 0.02, row, percent(share), va="center", fontsize=FONT_SIZE)
        axes.set(xlim=(0, 1.22), xticks=[0, 0.5, 1], xlabel="futures in which it holds")
        axes.spines["bottom"].set_bounds(0, 1)
        as_percent(axes.xaxis)

    return Panel(title, draw, **room_for_rows(list(looks)))


def _robustness_bars(title: str, looks: Mapping[str, Look], scores: list[StrategySummary]) -> Panel:
    return _bars(title, looks, [s["robustness"] for s in scores], [2 * s["robustness_se"] for s in scores])


def robustness(results: Results) -> Chart:
    looks, scores = looks_of(results), list(results.summary["strategies"].values())
    goals = list(scores[0]["goals"])
    panels = [_bars(f"Goal: {goal}", looks, [score["goals"][goal] for score in scores]) for goal in goals]
    return Chart(
        "Probability of holding throughout",
        [_robustness_bars("All goals together", looks, scores), *(panels if len(goals) > 1 else [])],
        caption="Whiskers are two Monte Carlo standard errors: the error from drawing only so many futures.",
    )


def scenarios(results: Results) -> Chart:
    looks, scores = looks_of(results), list(results.summary["strategies"].values())
    splits = {"Climate": [s["by_climate"] for s in scores], "Oil": [s["by_oil"] for s in scores]}
    panels = [
        _robustness_bars(f"{driver}: {path}", looks, [paths[path] for paths in split])
        for driver, split in splits.items()
        for path in split[0]
        if len(split[0]) > 1
    ]
    return Chart("Probability that all goals hold, by scenario", panels)


def viability(results: Results) -> Chart:
    looks, group = looks_of(results), results.tree["viability"].to_dataset()
    step = 1 / results.fit.study.steps_per_year
    edges = np.append(group.time.values, group.time.values[-1] + step)

    def draw(held: xr.DataArray, axes: Axes) -> None:
        rows = np.pad(held.sel(strategy=list(looks)).values, ((0, 0), (1, 0)), constant_values=1)
        lines(axes, edges, rows, looks, shown_plan(results.summary))
        over_years(axes, "")
        probability_axis(axes, "y", "futures with no breach yet")

    goals = group.goal.values if group.sizes["goal"] > 1 else ()
    panels = [Panel(f"Goal: {goal}", partial(draw, group.held.sel(goal=goal))) for goal in goals]
    return Chart(
        "Viability over time",
        [Panel("All goals together", partial(draw, group.viable)), *panels],
        keys_of(looks_of(results)),
        "A future drops out at its first breach and never returns, so each line ends at the figure above.",
    )


def radar_panel(title: str, spokes: list[str], radii: np.ndarray, looks: Mapping[str, Look]) -> Panel:
    """A polygon for each strategy, from `radii` (strategy, spoke) between 0 and 1."""
    angles = np.linspace(0, 2 * np.pi, len(spokes) + 1)

    def draw(axes: Axes) -> None:
        lines(axes, angles, np.column_stack([radii, radii[:, 0]]), looks)
        axes.set(
            theta_offset=np.pi / 2, theta_direction=-1, ylim=(0, 1.03), rlabel_position=180 / len(spokes)
        )
        wrapped = [textwrap.fill(spoke, 12, max_lines=3, placeholder="…") for spoke in spokes]
        axes.set_xticks(angles[:-1], wrapped, fontsize=FONT_SIZE)
        axes.set_yticks([0.5, 1], ["50%", "100%"], fontsize=FONT_SIZE - 2, color="#555555")
        axes.tick_params(axis="x", pad=-6)
        for label, angle in zip(axes.get_xticklabels(), angles, strict=False):
            side, height = (int(np.sign(round(part(angle), 1))) for part in (np.sin, np.cos))
            label.set(
                ha=("center", "left", "right")[side], va="center" if side else ("", "bottom", "top")[height]
            )
        axes.grid(color="#dddddd")
        axes.spines["polar"].set_visible(False)

    return Panel(title, draw, height=2.9, margin=0.9, polar=True)


def radar(results: Results) -> Chart:
    scores = results.summary["strategies"].values()
    catches = np.array([score["median_catch"] or 0.0 for score in scores])
    radii = [
        [*score["goal_shares"].values(), np.mean(list(score["species_kept"].values())), catch]
        for score, catch in zip(scores, catches / (catches.max() or 1), strict=True)
    ]
    spokes = [*(f"goal: {goal}" for goal in results.summary["goals"]), "species kept", "catch"]
    return Chart(
        "Strengths and weaknesses",
        [radar_panel("", spokes, np.array(radii), looks_of(results))],
        keys_of(looks_of(results)),
        "Further out is better. A goal's spoke is the share of the time in which it is met; species kept is "
        "the share not lost by the end; catch is the median, as a share of the largest strategy's.",
    )
