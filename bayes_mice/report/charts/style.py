"""Colours that colour-blind readers can tell apart, and the axes that all charts share."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator, NullLocator
from numpy.typing import ArrayLike

FONT_SIZE = 9
# Okabe and Ito's colours for strategies, and Paul Tol's for all else, so that the two are not confused.
STRATEGY_COLOURS = ("#D55E00", "#009E73", "#CC79A7", "#0072B2", "#E69F00", "#56B4E9", "#661100", "#777777")
_OTHERS = ("#332288", "#999933", "#882255", "#44AA99", "#88CCEE", "#CC6677", "#117733", "#AA4499", "#DDCC77")
_DASHES: tuple[tuple[float, ...], ...] = ((), (4, 1.5), (1, 1.2), (5, 1.2, 1, 1.2))
_LONGEST_LABEL = 24


class Look(NamedTuple):
    """A colour and a pattern of dashes."""

    colour: str
    dashes: tuple[float, ...] = ()

    @property
    def line(self) -> dict[str, Any]:
        """Arguments for `Axes.plot`."""
        return {"color": self.colour, "linestyle": (0, self.dashes) if self.dashes else "-"}


INK, GREY, MODEL = Look("#222222"), Look("#888888"), Look("#332288")
LIMIT, CONTRAST = Look("#222222", (3, 2)), Look("#CC6677")
ALL_HOLD = "futures in which all goals hold"


def looks_for(names: Iterable[str], colours: Sequence[str] = _OTHERS) -> dict[str, Look]:
    """A look for each name, by its place among them. Past the last colour, lines are dashed."""
    return {
        str(name): Look(colours[at % len(colours)], _DASHES[at // len(colours) % len(_DASHES)])
        for at, name in enumerate(names)
    }


def tick(value: float, _: object = None) -> str:
    """A number short enough for an axis."""
    if value and not 1e-3 <= abs(value) < 1e15:
        return f"{value:.2g}".replace("e-0", "e-").replace("-", "−")
    power, letter = next((pair for pair in _PREFIXES if abs(value) >= pair[0]), (1, ""))
    return f"{value / power + 0.0:.4g}{letter}".replace("-", "−")


_PREFIXES = ((1e12, "T"), (1e9, "bn"), (1e6, "M"), (1e3, "k"))


def dress(axes: Axes) -> None:
    """Light axes with few ticks."""
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(GREY.colour)
    axes.tick_params(labelsize=FONT_SIZE, length=2.5, pad=2, color=GREY.colour)
    axes.grid(axis="y", color="#e6e6e6", linewidth=0.6)
    axes.set_axisbelow(True)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(5 if axis is axes.yaxis else 4, steps=[1, 2, 2.5, 5, 10]))
        axis.set_major_formatter(FuncFormatter(tick))
        axis.label.set_fontsize(FONT_SIZE)


def over_years(axes: Axes, unit: str, low: float | None = None, high: float | None = None) -> None:
    """Years across, and `unit` up, between any ends that are given. It follows the drawing."""
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=True))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.margins(x=0.01)
    axes.set(xlabel="year", ylabel=unit)
    if low is not None:
        axes.set_ylim(low, high)


def log_scale(axes: Axes, which: str, low: float, high: float) -> None:
    """A logarithmic `x` or `y` axis with a few ticks from `low` to `high`; linear if they are close."""
    if high < 5 * low:
        return
    axes.set(**{f"{which}scale": "log"})
    axis, powers = getattr(axes, f"{which}axis"), np.arange(np.floor(np.log10(low)), np.log10(high) + 1)
    for leads in ((1,), (1, 3), (1, 2, 5)):
        ticks = [tick for tick in np.outer(10**powers, leads).ravel() if low <= tick <= high]
        if len(ticks) >= 3:
            break
    axis.set_major_locator(FixedLocator(ticks[:: -(-len(ticks) // 4)]))
    axis.set_major_formatter(FuncFormatter(tick))
    axis.set_minor_locator(NullLocator())


def lines(
    axes: Axes, x: ArrayLike, rows: np.ndarray, looks: Mapping[str, Look], bold: str | None = None
) -> None:
    """A line for each row (line, x), the `bold` one first. A line that would hide another is broken."""
    drawn: list[np.ndarray] = []
    named = sorted(zip(looks.items(), rows, strict=True), key=lambda entry: entry[0][0] != bold)
    finite = rows[np.isfinite(rows)]
    # Close by both measures, since the axis may be logarithmic, or may start far from zero.
    tolerances = ((0.02, 0.0), (0.0, 0.02 * np.ptp(finite) if finite.size else 0.0))
    for (name, look), row in named:
        below = sum(
            all(np.allclose(row, other, *each, equal_nan=True) for each in tolerances) for other in drawn
        )
        style = look._replace(dashes=(4, 4 * below)) if below else look
        axes.plot(x, row, linewidth=2.2 if name == bold else 1.3, zorder=3, **style.line)
        drawn.append(row)


def as_percent(axis: Axis) -> None:
    """Show shares as percentages."""
    axis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:.4g}%".replace("-", "−")))


def probability_axis(axes: Axes, which: str, label: str) -> None:
    """An `x` or `y` axis from 0% to 100%."""
    axes.set(**{f"{which}lim": (-0.03, 1.03), f"{which}ticks": [0, 0.5, 1], f"{which}label": label})
    as_percent(getattr(axes, f"{which}axis"))


def measured(variable: xr.DataArray) -> str:
    """An axis label from a variable's meaning and unit."""
    return ", ".join(filter(None, (variable.attrs["long_name"], variable.attrs.get("units"))))


def band(
    axes: Axes, x: ArrayLike, low: ArrayLike, high: ArrayLike, look: Look, opacity: float = 0.18, **more: Any
) -> None:
    """Shade between two curves."""
    axes.fill_between(x, low, high, color=look.colour, alpha=opacity, linewidth=0, **more)


def dots(axes: Axes, x: ArrayLike, y: ArrayLike, look: Look = INK, size: float = 2.8, **more: Any) -> None:
    """Observations."""
    axes.plot(x, y, "o", color=look.colour, markersize=size, markeredgewidth=0, **more)


def shortened(label: str, most: int = _LONGEST_LABEL) -> str:
    """A label that keeps its start and its end, which is where names differ."""
    return label if len(label) <= most else f"{label[: most // 2]}…{label[-((most - 1) // 2) :]}"


def as_rows(axes: Axes, labels: Sequence[str]) -> np.ndarray:
    """Name one row for each label, from the top down, and return their positions."""
    rows = np.arange(len(labels))
    axes.set_yticks(rows, [shortened(label) for label in labels])
    axes.set_ylim(len(labels) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)
    axes.grid(False, axis="y")
    axes.grid(axis="x", color="#e6e6e6", linewidth=0.6)
    return rows


def intervals(axes: Axes, labels: Sequence[str], bounds: np.ndarray, colours: list[str]) -> None:
    """A row for each label, from its estimate and the two ends of its interval (3, row)."""
    rows, (estimate, low, high) = as_rows(axes, labels), bounds
    axes.hlines(rows, low, high, colours, linewidth=2)
    axes.scatter(estimate, rows, 16, colours, zorder=3)


def room_for_rows(labels: Sequence[str], each: float = 0.24) -> dict[str, Any]:
    """The height and margin of a panel that `as_rows` will label."""
    longest = max(len(shortened(label)) for label in labels)
    return {"height": max(1.3, 0.65 + each * len(labels)), "margin": max(0.4, 0.15 + 0.073 * longest)}
