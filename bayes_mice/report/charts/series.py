"""Checks on each observed series: residuals, hindcasts and replicated records."""

from functools import partial

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_hex

from bayes_mice.calibration.fit import Fit

from ..labels import entries
from .chart import Chart, Key, Panel
from .style import (
    CONTRAST,
    GREY,
    INK,
    MODEL,
    Look,
    as_rows,
    band,
    dots,
    log_scale,
    over_years,
    room_for_rows,
    tick,
)

_MOST_PANELS, _MOST_ROWS = 12, 16
_AS_TABLED = "in the table's unit"


def _tested(check: xr.Dataset) -> tuple[np.ndarray, str]:
    """The residuals that the runs test took, and their name. Results of 0.1.0 have only the fitted ones."""
    if "one_step_residual" in check:
        return check.one_step_residual.values, "residual (sds)"
    return check.residual.values, "log(observed / fitted)"


def _stems(series: xr.Dataset, axes: Axes) -> None:
    values, name = _tested(series)
    look, seen = MODEL if series.random else CONTRAST, np.isfinite(values)
    time, residual = series.time.values[seen], values[seen]
    axes.axhline(0, color=GREY.colour, linewidth=0.8)
    # One broken line is far smaller on the page than a line for each stem.
    stems = np.column_stack([0 * residual, residual, np.nan * residual]).ravel()
    axes.plot(np.repeat(time, 3), stems, linewidth=0.8, **look.line)
    dots(axes, time, residual, look)
    over_years(axes, name)


def _residual_map(check: xr.Dataset, fit: Fit) -> tuple[list[Panel], list[Key]]:
    """Series as rows of colour, a kind of observation to a panel."""
    time, colours = check.time.values, colormaps["RdBu"].with_extremes(bad="#dddddd")
    residual, measure = _tested(check)
    reach = float(f"{np.nanquantile(np.abs(residual), 0.95):.1g}") or 1.0
    step = time[1] - time[0] if time.size > 1 else 1.0

    def draw(values: np.ndarray, labels: list[str], axes: Axes) -> None:
        extent = (time[0], time[-1] + step, len(labels) - 0.5, -0.5)
        axes.imshow(
            values, colours, vmin=-reach, vmax=reach, aspect="auto", extent=extent, interpolation="none"
        )
        as_rows(axes, labels)
        over_years(axes, "")
        axes.locator_params(axis="x", nbins=3)
        axes.grid(False)

    dims = {one.noise.name: one.noise.dims for one in fit.study.model.observations}
    owners = entries(dims, fit.study.coordinates)
    kinds, members = np.array([owners[name] for name in check.series.values]).T
    panels = []
    for kind in dict.fromkeys(kinds.tolist()):
        own = np.flatnonzero(kinds == kind)
        for rows in np.array_split(own, -(-own.size // _MOST_ROWS)):
            labels = [f"{'' if check.random.values[at] else '* '}{members[at]}" for at in rows]
            filled = partial(draw, residual[rows], labels)
            panels.append(Panel(kind.replace("_", " ").capitalize(), filled, **room_for_rows(labels, 0.17)))
    shades = {f"{measure} {tick(-reach)} or less": 0.0, "0": 0.5, f"+{tick(reach)} or more": 1.0}
    keys = [Key(label, Look(to_hex(colours(at))), "area") for label, at in shades.items()]
    return panels, [*keys, Key("Not observed", Look("#dddddd"), "area")]


def residuals(check: xr.Dataset, fit: Fit) -> Chart:
    title, caption = "Residuals over time", "Long spells on one side mean that the model misses something."
    if "one_step_residual" in check:
        title = "One-step-ahead residuals"
        caption = f"Each log observation less its prediction from the earlier ones. {caption}"
    if check.sizes["series"] > _MOST_PANELS:
        return Chart(title, *_residual_map(check, fit), f"{caption} Series marked * fail the runs test.")
    panels = [
        Panel(name, partial(_stems, check.sel(series=name)), 2.0) for name in check.series.values.tolist()
    ]
    keys = [Key("No pattern found", MODEL, "dot"), Key("Fails the runs test", CONTRAST, "dot")]
    return Chart(title, panels, keys, caption)


def _worst(check: xr.Dataset, badness: np.ndarray) -> tuple[list[xr.Dataset], str]:
    """The series that have a score, or the worst of them if they are many; and a sentence that says which."""
    scored = np.flatnonzero(np.isfinite(badness))
    shown = np.sort(scored[np.argsort(-badness[scored])[:_MOST_PANELS]])
    note = f" These are the worst {shown.size} of {scored.size} series." if shown.size < scored.size else ""
    return [check.isel(series=at) for at in shown], note


def hindcast(check: xr.Dataset) -> Chart:
    def draw(series: xr.Dataset, axes: Axes) -> None:
        first = series.time.values[np.isfinite(series.predicted.values)][0]
        recent = series.sel(time=series.time >= first - 10)
        axes.plot(recent.time, recent.observed, ".-", color=INK.colour, linewidth=0.8, markersize=3)
        dots(axes, recent.time, recent.predicted, CONTRAST, 5)
        over_years(axes, _AS_TABLED, 0)

    shown, note = _worst(check, check.mase.values)
    return Chart(
        "Forecasts a year ahead",
        [Panel(f"{s.series.item()}: MASE {s.mase.item():.2f}", partial(draw, s)) for s in shown],
        [Key("Observed", INK), Key("Forecast without that year's observations", CONTRAST, "dot")],
        f"A MASE below 1 beats repeating the last observed value.{note}",
    )


def predictive(check: xr.Dataset) -> Chart:
    title = "Records that the model would make"
    if "posterior" not in check:
        return Chart(title)

    def draw(series: xr.Dataset, axes: Axes) -> None:
        seen = series.sel(time=np.isfinite(series.observed))
        prior, posterior = seen.prior.values, seen.posterior.values
        every = np.concatenate([posterior.ravel(), seen.observed.values])
        low, high = every[every > 0].min() / 8, every.max() * 8
        for quantiles, look, opacity in ((prior, GREY, 0.25), (posterior, MODEL, 0.35)):
            lower, _, upper = np.clip(quantiles, low, high)
            band(axes, seen.time, lower, upper, look, opacity)
        dots(axes, seen.time, seen.observed)
        over_years(axes, _AS_TABLED)
        log_scale(axes, "y", low, high)
        axes.set_ylim(low, high)

    shown, note = _worst(check, -check.posterior_coverage.values)
    return Chart(
        title,
        [Panel(series.series.item(), partial(draw, series)) for series in shown],
        [
            Key("Observed", INK, "dot"),
            Key("Under the priors", GREY, "area", 0.25),
            Key("Under the posterior", MODEL, "area", 0.35),
        ],
        f"Bands hold 90% of simulated observations, on a logarithmic scale.{note}",
    )
