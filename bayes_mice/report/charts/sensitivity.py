"""Charts of the analyses that say what drives an outcome."""

import textwrap
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from bayes_mice.wording import capital, percent

from .chart import Chart, Key, Panel
from .style import (
    CONTRAST,
    FONT_SIZE,
    GREY,
    MODEL,
    as_rows,
    intervals,
    measured,
    probability_axis,
    room_for_rows,
)

_MOST_ROWS = 12


def _largest(sizes: np.ndarray) -> np.ndarray:
    """The positions of the rows to show, the largest first."""
    return np.argsort(-np.nan_to_num(sizes), kind="stable")[:_MOST_ROWS]


def _cut_note(count: int) -> str:
    return f" Each panel shows the {_MOST_ROWS} largest of {count}." if count > _MOST_ROWS else ""


def variance_shares(analysis: xr.Dataset, dim: str) -> Chart:
    """First-order and total shares along `dim`, for each outcome that varies."""

    def draw(shares: xr.Dataset, axes: Axes) -> None:
        rows, total = as_rows(axes, shares[dim].values.tolist()), shares.total.clip(0, 1).values
        axes.barh(rows, total, 0.66, color=MODEL.colour, alpha=0.3)
        axes.barh(rows, np.clip(shares.first_order.values, 0, total), 0.36, color=MODEL.colour)
        probability_axis(axes, "x", "share of the variance")

    panels = []
    for outcome in analysis.outcome.values.tolist():
        shares = analysis.sel(outcome=outcome)
        if np.isfinite(shares.total).all():
            shares = shares.isel({dim: _largest(shares.total.values)})
            room = room_for_rows(shares[dim].values.tolist())
            panels.append(Panel(capital(outcome), partial(draw, shares), **room))
    return Chart(
        "What drives the outcome",
        panels,
        [Key("On its own", MODEL, "area"), Key("With its interactions", MODEL, "area", 0.3)],
        "Shares with interactions overlap, so they may add to more than 100%."
        + _cut_note(analysis.sizes[dim]),
    )


def sensitivity(analysis: xr.Dataset) -> Chart:
    """A tornado for each outcome that moves: bars from its usual value to those at the largest changes."""

    def draw(outcome: xr.DataArray, axes: Axes) -> None:
        rows, usual = as_rows(axes, outcome.group.values.tolist()), outcome.values[0, outcome.shape[1] // 2]
        for end, offset, look in ((0, -0.18, CONTRAST), (-1, 0.18, MODEL)):
            axes.barh(rows + offset, outcome.values[:, end] - usual, 0.36, usual, color=look.colour)
        axes.axvline(usual, color=GREY.colour, linewidth=0.8)
        axes.use_sticky_edges = False
        axes.locator_params(axis="x", nbins=3)
        axes.set_xlabel(measured(outcome))

    panels = []
    for outcome in analysis.data_vars.values():
        if outcome.dims == ("group", "change") and np.ptp(outcome.values) > 0:
            shown = outcome.isel(group=_largest(np.ptp(outcome.values, axis=1)))
            room = room_for_rows(shown.group.values.tolist())
            panels.append(Panel(capital(outcome.attrs["long_name"]), partial(draw, shown), **room))
    change = f"{100 * analysis.change.values[-1]:g}%"
    return Chart(
        "One change at a time",
        panels,
        [Key(f"Lowered by {change}", CONTRAST, "area"), Key(f"Raised by {change}", MODEL, "area")],
        "Bars start from the outcome with nothing changed." + _cut_note(analysis.sizes["group"]),
    )


def information(analysis: xr.Dataset) -> Chart:
    gains = 100 * analysis.gain.isel(group=_largest(analysis.gain.values[:, 0]))
    groups = gains.group.values.tolist()

    def draw(axes: Axes) -> None:
        axes.axvline(0, color=GREY.colour, linewidth=0.8)
        intervals(axes, groups, gains.values.T, [MODEL.colour])
        axes.set_xlabel("gain in robustness, points")

    caption = "Bars are 95% intervals of Monte Carlo error." + _cut_note(analysis.sizes["group"])
    return Chart("What knowing each would gain", [Panel("", draw, **room_for_rows(groups))], caption=caption)


def failure(analysis: xr.Dataset) -> Chart:
    """Conditions are sentences, too long for an axis: each is written above its bar."""
    rates = analysis.failure_rate.values
    labels = [
        textwrap.fill(f"{percent(rate)}: {condition}", 54)
        for rate, condition in zip(rates, analysis.condition.values, strict=True)
    ]
    # In lines of text, from the top down.
    rows = np.cumsum([label.count("\n") + 3 for label in labels])

    def draw(axes: Axes) -> None:
        axes.barh(rows - 1, rates, 0.9, color=MODEL.colour)
        for row, label in zip(rows, labels, strict=True):
            axes.text(0, row - 1.6, label, va="bottom", fontsize=FONT_SIZE - 1)
        probability_axis(axes, "x", "futures that fail, of those that meet the condition")
        axes.set(ylim=(rows[-1], 0), yticks=[])
        axes.spines["left"].set_visible(False)

    panel = Panel("", draw, height=0.6 + 0.135 * rows[-1], margin=0.15)
    return Chart("The risk of failure, by condition", [panel] if len(labels) > 1 else [])
