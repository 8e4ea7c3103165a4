"""Priors against posteriors."""

from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from bayes_mice.calibration.fit import Fit
from bayes_mice.study.study import Study

from ..labels import parameter_entries, parameter_unit
from .chart import Chart, Key, Panel
from .style import CONTRAST, GREY, MODEL, band, intervals, log_scale, room_for_rows

# Past the first, entries are rows of their parameter's panel; past the second, a panel leaves some out.
_MOST_DENSITIES, _MOST_ROWS = 16, 28


def _unit(study: Study, name: str) -> str:
    known = study.parameters.get(name)
    return (
        (parameter_unit(study, known.declared.unit) or "no unit") if known else "derived from the parameters"
    )


def _heading(study: Study, entry: str, name: str) -> str:
    """A parameter or one of its entries, with its meaning."""
    known = study.parameters.get(name)
    return f"{entry}: {known.declared.meaning}" if known and known.declared.meaning else entry


def _density(entry: xr.Dataset, unit: str, axes: Axes) -> None:
    x, look = entry.bin_centre.values, MODEL if entry.identified else CONTRAST
    band(axes, x, 0, entry.prior_density.values, GREY, 0.35, step="mid")
    band(axes, x, 0, entry.posterior_density.values, look, 0.8, step="mid")
    if entry.logarithmic:
        log_scale(axes, "x", x[0], x[-1])
    axes.set(xlabel=unit, ylabel="density", yticks=[], ylim=(0, None))


def _intervals(entries: xr.Dataset, labels: list[str], unit: str, axes: Axes) -> None:
    prior, posterior = entries.prior.values, entries.posterior.values
    colours = np.where(entries.identified.values, MODEL.colour, CONTRAST.colour).tolist()
    axes.hlines(np.arange(len(labels)), prior[:, 0], prior[:, 2], GREY.colour, alpha=0.35, linewidth=8)
    intervals(axes, labels, posterior[:, [1, 0, 2]].T, colours)
    if entries.logarithmic.all():
        log_scale(axes, "x", min(prior.min(), posterior.min()), max(prior.max(), posterior.max()))
    axes.set_xlabel(unit)


def priors(check: xr.Dataset, fit: Fit) -> Chart:
    study, owners, names, panels = fit.study, parameter_entries(fit), check.parameter.values.tolist(), []
    bases = np.array([owners[name][0] for name in names])
    caption = "A posterior as wide as its prior has learnt little from the data."
    if len(names) <= _MOST_DENSITIES:
        for at, (name, base) in enumerate(zip(names, bases, strict=True)):
            draw = partial(_density, check.isel(parameter=at), _unit(study, base))
            panels.append(Panel(_heading(study, name, base), draw, height=1.7, margin=0.35))
    else:
        caption += " Bars are 90% intervals."
        for base in dict.fromkeys(bases.tolist()):
            own = np.flatnonzero(bases == base)
            shown = np.sort(own[np.argsort(check.prior_share.values[own])[:_MOST_ROWS]])
            labels = [owners[names[at]][1] or base for at in shown]
            draw = partial(_intervals, check.isel(parameter=shown), labels, _unit(study, base))
            cut = f" (the {shown.size} best known of {own.size})" if shown.size < own.size else ""
            panels.append(Panel(_heading(study, base, base) + cut, draw, **room_for_rows(labels, 0.18)))
        panels.sort(key=lambda panel: panel.height)
    keys = [
        Key("Prior", GREY, "area", 0.35),
        Key("Posterior, mostly from the data", MODEL, "area", 0.8),
        Key("Posterior, mostly from the priors", CONTRAST, "area", 0.8),
    ]
    return Chart("Priors against posteriors", panels, keys, caption)
