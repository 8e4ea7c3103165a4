"""The model beside the record."""

from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from bayes_mice.calibration.fit import Fit

from ..labels import full_name, unit
from .chart import Chart, Key, Panel
from .style import INK, MODEL, band, dots, over_years


def _draw(time: np.ndarray, quantiles: np.ndarray, observed: np.ndarray, label: str, axes: Axes) -> None:
    band(axes, time, quantiles[0], quantiles[2], MODEL, 0.22)
    axes.plot(time, quantiles[1], linewidth=1.2, **MODEL.line)
    dots(axes, time, observed, size=2.8 if time.size < 80 else 2)
    over_years(axes, label, 0)


def _catch_panels(fit: Fit, fitted: xr.Dataset) -> list[Panel]:
    """Catch by species and by fleet, where effort predicts some of it. A sum with a gap gets no dot."""
    study, past = fit.study, fit.study.past
    # A fleet that is never reported by species would leave every species' sum with a gap.
    reported = np.isfinite(past.catch).any(axis=(0, 1))
    by_species = fitted.species_catch if reported.all() else fitted.catch.isel(fleet=reported).sum("fleet")
    by_fleet = past.landed_by_fleet
    series = [
        (
            f"Catch of {full_name(study, 'species', name)}",
            by_species[..., s],
            past.landed[:, s, reported].sum(1),
        )
        for s, name in enumerate(study.species)
        if past.fished[s, reported].any()
    ]
    if len(study.fleets) > 1 or not series:
        series += [
            (f"Catch by {full_name(study, 'fleet', name)}", fitted.fleet_catch[..., f], by_fleet[:, f])
            for f, name in enumerate(study.fleets)
            if past.fished[:, f].any()
        ]
    label = unit(study, "mass", flow=True)
    return [
        Panel(title, partial(_draw, past.time, model.values, seen, label)) for title, model, seen in series
    ]


def _survey_panels(fit: Fit, fitted: xr.Dataset) -> list[Panel]:
    if "expected" not in fitted:
        return []
    kinds, names = fitted.observation_kind.values, fitted.observation_series.values
    observed = fit.tree["observed_data"].to_dataset().observed.values
    panels = []
    for kind, label in (("index", "index, as tabled"), ("biomass", unit(fit.study, "mass"))):
        for name in dict.fromkeys(names[kinds == kind]):
            own = (kinds == kind) & (names == name)
            series = fitted.observation_time.values[own], fitted.expected.values[:, own], observed[own]
            panels.append(Panel(f"{kind.title()}: {name}", partial(_draw, *series, label)))
    return panels


def observed_and_fitted(fit: Fit) -> Chart:
    title = "Observed against fitted"
    if "fitted" not in fit.tree.children:
        return Chart(title)
    fitted = fit.tree["fitted"].to_dataset()
    spread = [Key("90% interval", MODEL, "area", 0.22)] if fit.size > 1 else []
    return Chart(
        title,
        [*_catch_panels(fit, fitted), *_survey_panels(fit, fitted)],
        [
            Key("Simulated record" if fit.study.simulated else "Observed", INK, "dot"),
            Key("Model", MODEL),
            *spread,
        ],
        "The interval is for the expected value. Observations also have error, so many fall outside it.",
    )
