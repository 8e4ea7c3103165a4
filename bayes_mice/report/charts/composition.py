"""Species' shares of the catch."""

from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from bayes_mice.advice.results import Results
from bayes_mice.tables.steps import calendar_years

from ..labels import full_name
from .chart import Chart, Key, Panel
from .history import landed_species, recorded_past
from .style import INK, band, looks_for, over_years

# Of the largest yearly catch. Shares of less would give a collapsed fishery a composition.
_NEGLIGIBLE = 1e-3


def catch_shares(results: Results) -> Chart:
    study, title = results.fit.study, "Species' shares of the legal catch"
    species = landed_species(study)
    if len(species) < 2:
        return Chart(title)
    future = results.tree["fans"].to_dataset().species_catch.sel(quantile=0.5, species=species, drop=True)
    recorded = recorded_past(results.fit)
    past = [recorded.species_catch.sel(species=species)] if recorded else []
    looks = {name: look for name, look in looks_for(study.species).items() if name in species}
    # Areas cannot be dashed: a colour's second use is paler.
    keys = [
        Key(full_name(study, "species", n), look, "area", 0.45 if look.dashes else 1)
        for n, look in looks.items()
    ]

    def draw(catch: xr.DataArray, axes: Axes) -> None:
        whole = xr.concat([*past, catch], "time").transpose("species", "time")
        years, first = np.unique(calendar_years(whole.time.values), return_index=True)
        sums = np.add.reduceat(whole.values, first, axis=1)
        total = sums.sum(axis=0)
        tops = np.cumsum(sums / np.where(total > _NEGLIGIBLE * np.nanmax(total), total, np.nan), axis=0)
        for key, low, high in zip(keys, [0 * tops[0], *tops], tops, strict=False):
            band(axes, years, 100 * low, 100 * high, key.look, key.opacity)
        axes.axvline(catch.time.values[0], color=INK.colour, linewidth=0.8)
        over_years(axes, "% of the catch")
        axes.set(ylim=(0, 100), xlim=(years[0], years[-1] + (len(years) == 1)))

    panels = [
        Panel(name, partial(draw, future.sel(strategy=name, drop=True)))
        for name in results.summary["strategies"]
        if (future.sel(strategy=name) > 0).any()
    ]
    return Chart(
        title,
        panels,
        keys,
        "Shares of each year's median catches; blank where almost nothing is caught or known.",
    )
