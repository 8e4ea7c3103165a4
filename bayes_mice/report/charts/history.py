"""The past of each projected series, on the same footing as its future."""

import numpy as np
import xarray as xr

from bayes_mice.calibration.fit import Fit
from bayes_mice.calibration.posterior import QUANTILES
from bayes_mice.study import indicators
from bayes_mice.study.accounts import population
from bayes_mice.study.ledger import LEVELS, Ledger, known_entries
from bayes_mice.study.quotas import controlled_pairs
from bayes_mice.study.study import Study


def landed_species(study: Study) -> list[str]:
    """The species that some legal fleet catches."""
    return [name for name, fleets in zip(study.species, controlled_pairs(study), strict=True) if fleets.any()]


def estimated_past(fit: Fit, name: str) -> xr.DataArray | None:
    """Quantiles (quantile, time, …) of a series that was never observed directly; None if there are none."""
    if name in fit.posterior and "state_time" in fit.posterior[name].dims:
        state = fit.posterior[name]
        quantiles = np.quantile(state.values, QUANTILES, axis=(0, 1))
        labels = {dim: state[dim].values for dim in state.dims[2:]}
        return xr.DataArray(quantiles, {"quantile": list(QUANTILES), **labels}).rename(state_time="time")
    if name == "illegal_effort" and "fitted" in fit.tree.children:
        return fit.tree["fitted"].to_dataset().effort.isel(fleet=fit.study.past.illegal).sum("fleet")
    return None


def recorded_past(fit: Fit) -> xr.Dataset:
    """What the tables imply for each series of the fans (time, …).

    Money is that of the accounts table; for a fleet that has none, it is at the present prices and costs.
    """
    study, past, accounts = fit.study, fit.study.past, fit.study.accounts
    if study.record is None:
        return xr.Dataset()
    steps, legal = past.time.size, list(accounts.legal)
    effort = np.where(past.fished.any(axis=0), study.record.data.effort.values, 0.0)
    oil = (study.oil.past @ study.oil.probabilities)[-steps:] if study.oil.given else np.zeros(steps)
    now = indicators.Snapshot(
        biomass=np.median(fit.draws("biomass")[:-1], axis=-1).T,
        catch=np.moveaxis(past.landed, 0, -1),
        effort=effort.T,
        patrols=study.past_patrols,
        oil=oil,
        population=population(study.spec.economics, past.time, study.time[0]),
        lost_below=None,
    )
    by_fleet = past.landed_by_fleet
    series = {
        "species_catch": (("time", "species"), past.landed[:, :, legal].sum(axis=2)),
        "fleet_catch": (("time", "fleet"), by_fleet),
        "landings": (("time",), by_fleet[:, legal].sum(axis=1)),
        "effort": (("time", "fleet"), effort),
        "patrols": (("time",), study.past_patrols),
    }
    for name in {"protein", "simpson", "trophic-level"} & set(accounts.available):
        key = name.replace("-", "_")
        series[key] = (("time",), getattr(indicators, key)(accounts, now))
    ledger, recorded = Ledger(accounts.uncapped(), now), study.recorded_accounts
    for name in known_entries(accounts, goals_only=True):
        tabled = recorded.by_step(name, past) / (1 if name in LEVELS else study.steps_per_year)
        by_fleet = np.where(np.isfinite(tabled).any(axis=0), tabled, ledger.of(name).T)
        series |= {
            name: (("time", "fleet"), by_fleet),
            f"total_{name}": (("time",), by_fleet[:, legal].sum(axis=1)),
        }
    if "profit" in accounts.available:
        series["welfare"] = (("time",), series["total_profit"][1] - indicators.patrol_costs(accounts, now))
    return xr.Dataset(
        series, {"time": past.time, "species": list(study.species), "fleet": list(study.fleets)}
    )
