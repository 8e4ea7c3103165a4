"""Stock status, and how it was revised as years were added."""

from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from bayes_mice.calibration.fit import Fit
from bayes_mice.study.study import Study
from bayes_mice.wording import percent

from ..labels import full_name, unit
from .chart import Chart, Key, Panel, keys_of
from .style import FONT_SIZE, INK, LIMIT, MODEL, Look, band, dots, looks_for, over_years

# Blue stands in for the usual green, which many readers cannot tell from the red.
_HEALTHY, _MIXED, _BAD = Look("#cfe6f5"), Look("#fdf3c8"), Look("#f3c3ae")
_KOBE_DRAWS = 200
# In the order of the check's quadrants: whether the stock is large, whether it is fished hard, and the look.
_CORNERS = ((1, 0, _HEALTHY), (1, 1, _MIXED), (0, 0, _MIXED), (0, 1, _BAD))
QUADRANT_KEYS = [
    Key("Healthy", _HEALTHY, "area"),
    Key("Overfished, or overfishing", _MIXED, "area"),
    Key("Both", _BAD, "area"),
]


def quadrants(axes: Axes, right: float, top: float) -> None:
    """The ground and the axes of a Kobe plot."""
    for rich, hard, look in _CORNERS:
        band(axes, [1, right * rich], 1, top * hard, look, 1)
    axes.set(xlim=(0, right), ylim=(0, top), xlabel="biomass / Bmsy", ylabel="fishing / Fmsy")


def _kobe(stock: xr.Dataset, axes: Axes) -> None:
    x = stock.relative_biomass.sel(quantile=0.5).values[:-1]
    y = stock.relative_fishing.sel(quantile=0.5).values
    cloud = stock.kobe_biomass.values, stock.kobe_fishing.values
    right, top = (
        1.1 * np.nanmax([1.8, *path, np.nanquantile(draws, 0.97)])
        for path, draws in zip((x, y), cloud, strict=True)
    )
    quadrants(axes, right, top)
    for (rich, hard, _), chance in zip(_CORNERS, stock.kobe_probability.values, strict=True):
        axes.text(
            0.02 + 0.96 * rich,
            0.02 + 0.95 * hard,
            percent(chance),
            transform=axes.transAxes,
            ha=("left", "right")[rich],
            va=("bottom", "top")[hard],
            fontsize=FONT_SIZE,
            zorder=6,
        )
    stride = -(-cloud[0].size // _KOBE_DRAWS)
    dots(axes, cloud[0][::stride], cloud[1][::stride], MODEL, 2.5, alpha=0.35)
    axes.plot(x, y, linewidth=0.9, **INK.line)
    for at, face in ((0, "white"), (-1, INK.colour)):
        axes.plot(x[at], y[at], "o", color=INK.colour, markerfacecolor=face, markersize=5)


def kobe(status: xr.Dataset, fit: Fit) -> Chart:
    study, species = fit.study, status.species.values.tolist() if "kobe_biomass" in status else []
    return Chart(
        "Kobe plot",
        [Panel(full_name(study, "species", n), partial(_kobe, status.sel(species=n)), 3.0) for n in species],
        [
            Key("Median path", INK),
            Key("Draws of the last year", MODEL, "dot"),
            *QUADRANT_KEYS,
        ],
        "The path runs from the open dot, at the record's start, to the filled one at its end. "
        "The corners give each quadrant's probability in the last year.",
    )


def _quantities(study: Study) -> dict[str, str]:
    return {
        "biomass": f"biomass, {unit(study, 'mass')}",
        "harvest_rate": "catch a year / biomass",
        "relative_biomass": "biomass / Bmsy",
        "relative_fishing": "fishing / Fmsy",
    }


def stock_status(status: xr.Dataset, fit: Fit) -> Chart:
    study, relative = fit.study, "relative_biomass" in status

    def draw(series: xr.DataArray, axes: Axes) -> None:
        time, (low, median, high) = series[series.dims[-1]].values, series.values
        band(axes, time, low, high, MODEL, 0.22)
        axes.plot(time, median, linewidth=1.2, **MODEL.line)
        if relative:
            axes.axhline(1, linewidth=1, **LIMIT.line)
        over_years(axes, _quantities(study)[str(series.name)], 0)

    shown = ("relative_biomass", "relative_fishing") if relative else ("biomass", "harvest_rate")
    panels = [
        Panel(f"{full_name(study, 'species', name)}: {word}", partial(draw, status[key].sel(species=name)))
        for name in study.species
        for key, word in zip(shown, ("biomass", "fishing"), strict=True)
        if key in status and (status[key].sel(species=name) > 0).any()
    ]
    return Chart(
        "Stock and fishing over time",
        panels,
        [Key("Median", MODEL), Key("90% interval", MODEL, "area", 0.22)],
    )


def retrospective(check: xr.Dataset, fit: Fit) -> Chart:
    study, title = fit.study, "Estimates with the last years withheld"
    looks = {"All years": INK} | looks_for(f"Without the last {years}" for years in check.peel.values[1:])

    def draw(estimate: np.ndarray, label: str, axes: Axes) -> None:
        for look, path in zip(looks.values(), estimate, strict=True):
            axes.plot(check.time, path, linewidth=1.8 if look is INK else 1, **look.line)
            last = np.flatnonzero(np.isfinite(path))[-1:]
            dots(axes, check.time.values[last], path[last], look, 4.5, zorder=4)
        over_years(axes, label, 0)

    panels, labels = [], _quantities(study)
    fishing = "relative_fishing" if "relative_fishing" in check.quantity.values else "harvest_rate"
    for name in study.species:
        for quantity, word in (("biomass", "biomass"), (fishing, "fishing")):
            own = check.sel(species=name, quantity=quantity)
            if np.isfinite(rho := own.mohn_rho.item()):
                heading = f"{name}: {word}, Mohn's rho " + f"{round(rho, 2) + 0.0:+.2f}".replace("-", "−")
                panels.append(Panel(heading, partial(draw, own.estimate.values, labels[quantity])))
    caption = (
        "Dots that all fall on one side of the black line mean that new data keep revising the same way."
    )
    return Chart(title, panels, keys_of(looks), caption)
