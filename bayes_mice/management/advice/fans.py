"""Quantiles over futures of everything that a projection gives, and the goals' limits beside them."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from bayes_mice.model.indicators import OF_STOCKS, YEARLY_MEANS
from bayes_mice.model.money import ENTRIES, LEVELS
from bayes_mice.projection.evaluator import goal_limits, judged
from bayes_mice.study.goals import Goal

FAN_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
SUMMED_SERIES = {"landings", "species_catch", "fleet_catch", "discards", "welfare", "state_income"}
SUMMED_SERIES |= {"effort", "illegal_effort", "patrols", "control"}
SUMMED_SERIES |= {f"{whole}{name}" for name in ENTRIES.keys() - LEVELS for whole in ("", "total_")}
"""The series that add up over a year."""
_NOT_SERIES = ("population", "discount", "quota_missed", "choke", "cost_factor")


def _quantiles(array: xr.DataArray) -> xr.DataArray:
    # Sorting puts NaN last, so a future that is not finite counts as the highest, and is never hidden.
    ordered = np.sort(array.transpose(..., "future").values, axis=-1)
    picked = ordered[..., np.rint(np.array(FAN_QUANTILES) * (ordered.shape[-1] - 1)).astype(int)]
    dims = [dim for dim in array.dims if dim != "future"]
    coordinates = {"quantile": list(FAN_QUANTILES), **{dim: array[dim].values for dim in dims}}
    return xr.DataArray(np.moveaxis(picked, -1, 0), coordinates, ["quantile", *dims], attrs=array.attrs)


def by_year(series: xr.DataArray, per_year: int, summed: bool, from_end: bool = False) -> xr.DataArray:
    """Whole years of a series, counted from its start or its end: their sums, or else their means.

    A sum is NaN where a step is, and a mean only where all are.
    """
    spare = series.sizes["time"] % per_year
    whole = series.isel(time=slice(spare, None) if from_end else slice(series.sizes["time"] - spare))
    values = whole.transpose(..., "time").values
    values = values.reshape(*values.shape[:-1], -1, per_year)
    known = np.isfinite(values).sum(axis=-1)
    joined = values.sum(axis=-1) if summed else np.nansum(values, axis=-1) / np.where(known, known, np.nan)
    return (
        whole.isel(time=slice(None, None, per_year))
        .transpose(..., "time")
        .copy(data=joined)
        .transpose(*series.dims)
    )


def fans(paths: xr.Dataset, legal: tuple[int, ...], yearly: bool = False) -> xr.Dataset:
    """Quantiles (quantile, time, …) of each series. Catch is by species (legal fleets alone) and by fleet.

    yearly: of each future's yearly sums of the `SUMMED_SERIES`, and its yearly means of the rest.
    """
    series = {
        name: array for name, array in paths.items() if "time" in array.dims and name not in _NOT_SERIES
    }
    catch = series.pop("catch")
    series["species_catch"] = catch.isel(fleet=list(legal)).sum("fleet", keep_attrs=True, skipna=False)
    series["fleet_catch"] = catch.sum("species", keep_attrs=True, skipna=False)
    if "discards" in series:
        series["discards"] = series["discards"].sum("fleet", keep_attrs=True, skipna=False)
    for name in [name for name in ENTRIES if name in series and name != "break_even_ratio"]:
        series[f"total_{name}"] = series[name].sum("fleet", keep_attrs=True, skipna=False)
    if yearly:
        per_year = paths.attrs["steps_per_year"]
        series = {
            name: by_year(array, per_year, name in SUMMED_SERIES).drop_attrs()
            for name, array in series.items()
        }
    return xr.Dataset({name: _quantiles(array) for name, array in series.items()})


def limits(paths: xr.Dataset, goals: Mapping[str, Goal]) -> xr.Dataset:
    """The median over futures of each limit (limit, time), for one step; a yearly limit is shared evenly.

    It is NaN where the goal does not apply in most futures.
    """
    rows, labels = [], []
    for name, members in goal_limits(paths, goals).items():
        goal = goals[name]
        steps = goal.steps_per_year if goal.measure.yearly else 1
        applies = judged(paths, goal)
        # A yearly goal is judged at its year's last step, and is drawn over the whole year.
        applies = applies[np.minimum(np.arange(len(applies)) // steps * steps + steps - 1, len(applies) - 1)]
        if goal.spec.indicator in OF_STOCKS:
            # A stock is judged as a step ends, and drawn as the next one starts.
            applies = np.concatenate([applies[:1], applies[:-2], applies[-2:].any(axis=0, keepdims=True)])[
                -len(applies) :
            ]
        for member, limit in zip(goal.labels, members, strict=True):
            binds = applies & (limit > 0) if goal.spec.only_if else applies
            shown = binds.mean(axis=1) >= 0.5
            rows.append(np.full(len(binds), np.nan))
            rows[-1][shown] = np.nanmedian(np.where(binds, limit, np.nan)[shown], axis=1) / (
                1 if goal.spec.indicator in YEARLY_MEANS else steps
            )
            labels.append((name, goal.spec.observable or goal.spec.indicator, goal.measure.by, member))
    columns = zip(("goal", "indicator", "by", "member"), np.array(labels).T, strict=True)
    coordinates = {"time": paths.time.values} | {key: ("limit", column) for key, column in columns}
    return xr.Dataset({"level": (("limit", "time"), np.array(rows))}, coordinates)
