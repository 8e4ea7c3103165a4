"""Climate and oil, and what temperature does to each species."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from bayes_mice.calibration.fit import Fit
from bayes_mice.model.thermal import lagged, thermal_efficiency, thermal_parameters
from bayes_mice.study.drivers import Driver, season_of
from bayes_mice.study.study import Study
from bayes_mice.tables.steps import calendar_years
from bayes_mice.wording import percent, year

from ..labels import full_name, unit
from .chart import Chart, Key, Panel
from .style import GREY, INK, band, looks_for, over_years

_THERMAL = tuple(thermal_parameters())


def _path_keys(driver: Driver) -> list[Key]:
    looks = looks_for(driver.names).items()
    return [
        Key(f"{name} ({percent(p)})", look)
        for (name, look), p in zip(looks, driver.probabilities, strict=True)
    ]


def _paths(study: Study, driver: Driver, title: str, label: str) -> Chart:
    if not driver.given:
        return Chart(title)
    steps = study.past.time.size
    seen = np.where(driver.observed, driver.past[:, 0], np.nan)[len(driver.past) - steps :]

    def draw(axes: Axes) -> None:
        axes.plot(study.past.time, seen, ".-", color=INK.colour, linewidth=0.7, markersize=2.5)
        for look, mean in zip(looks_for(driver.names).values(), driver.mean.T, strict=True):
            axes.plot(study.time, mean[: study.time.size], linewidth=1.6, **look.line)
        over_years(axes, label)

    past = [Key("Simulated record" if study.simulated else "Record", INK)] if np.isfinite(seen).any() else []
    caption = "Each path's mean, before seasons and noise, with the probability that the study gives it."
    return Chart(title, [Panel("", draw)], [*_path_keys(driver), *past], caption)


def climate_paths(study: Study) -> Chart:
    return _paths(study, study.climate, "Climate paths", "temperature, °C")


def oil_paths(study: Study) -> Chart:
    return _paths(study, study.oil, "Oil price paths", f"{unit(study, 'money')} a unit of oil")


def _thermal_values(fit: Fit) -> dict[str, np.ndarray]:
    """The median thermal parameters (species, 1); empty where the dynamics have none."""
    if not set(_THERMAL) <= set(fit.study.parameters):
        return {}
    return {name: np.median(fit.draws(name), axis=-1, keepdims=True) for name in _THERMAL}


def _temperatures(study: Study) -> np.ndarray:
    """Each path with its seasons, from the earliest that a lag can reach (time, path)."""
    climate = study.climate
    seasons = climate.seasons[season_of(study.time, study.steps_per_year), None]
    return np.concatenate([climate.past, climate.mean[: study.time.size] + seasons])


def thermal_curves(fit: Fit) -> Chart:
    study, values, title = fit.study, _thermal_values(fit), "Thermal efficiency by temperature"
    if not values:
        return Chart(title)
    ahead = _temperatures(study)[-study.time.size :]
    optimum = values["optimal_temperature"]
    width = abs(values["limit_temperature"] - optimum)
    reach = np.concatenate([optimum - width, optimum + width, ahead], axis=None)
    grid = np.linspace(reach.min(), reach.max(), 200)
    curves, looks = np.asarray(thermal_efficiency(values, grid[None])), looks_for(study.species)  # type: ignore[arg-type]

    def draw(axes: Axes) -> None:
        band(axes, [ahead.min(), ahead.max()], 0, 1.05, GREY)
        for look, curve in zip(looks.values(), curves, strict=True):
            axes.plot(grid, curve, linewidth=1.6, **look.line)
        axes.set(xlabel="temperature, °C", ylabel="efficiency, 1 at best", ylim=(0, 1.05))

    keys = [Key(full_name(study, "species", name), look) for name, look in looks.items()]
    return Chart(title, [Panel("", draw)], [*keys, Key("Range of the climate paths", GREY, "area", 0.18)])


def thermal_paths(fit: Fit) -> Chart:
    study, values, title = fit.study, _thermal_values(fit), "Thermal efficiency over time"
    if not values:
        return Chart(title)
    time = np.concatenate([study.past.time, study.time])
    felt = lagged(_temperatures(study), values["lag_months"] * study.steps_per_year / 12, time.size)
    shaped = {name: value[None] for name, value in values.items()}
    efficiency = np.asarray(thermal_efficiency(shaped, felt))  # type: ignore[arg-type]
    years, first, count = np.unique(calendar_years(time), return_index=True, return_counts=True)
    yearly = np.add.reduceat(efficiency, first) / count[:, None, None]
    joint = max(int((years < year(study.time[0])).sum()) - 1, 0)

    def draw(paths: np.ndarray, axes: Axes) -> None:
        for look, path in zip(looks_for(study.climate.names).values(), paths.T, strict=True):
            axes.plot(years[joint:], path[joint:], linewidth=1.4, **look.line)
        axes.plot(years[: joint + 1], paths[: joint + 1, 0], linewidth=1.2, **INK.line)
        over_years(axes, "efficiency, 1 at best", 0, 1.05)

    return Chart(
        title,
        [
            Panel(full_name(study, "species", name), partial(draw, yearly[:, s]))
            for s, name in enumerate(study.species)
        ],
        [*_path_keys(study.climate), *([Key("Past", INK)] if joint else [])],
        "Yearly means, after each species' lag, at the median parameters and without noise.",
    )
