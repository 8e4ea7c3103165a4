"""Each fleet's accounts in the first projected year under the status quo, beside the recorded ones."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import xarray as xr

from bayes_mice.arrays import PerFleet
from bayes_mice.calibration.posterior import QUANTILES
from bayes_mice.datasets import described, result_dataset
from bayes_mice.findings import Finding, finding
from bayes_mice.futures.futures import Futures
from bayes_mice.projection.paths import project, snapshot_of
from bayes_mice.strategies.written import section_strategy
from bayes_mice.study.ledger import ENTRIES, LEVELS, Ledger, known_entries
from bayes_mice.study.recorded_accounts import last_known
from bayes_mice.wording import listed, number

from .comparison import PATH_FUTURES

# The model parts from the accounts where it lies this share of revenue outside their last three years.
_APART = 0.1


def _partings(table: xr.Dataset) -> Iterator[Finding]:
    for fleet in table.fleet.values.tolist():
        own, apart = table.sel(fleet=fleet), []
        revenue = own.recorded.sel(entry="revenue") if "revenue" in own.entry else np.nan
        slack = _APART * float(np.nan_to_num(np.mean(revenue)) or own.modelled.sel(quantile=0.5).max())
        for entry in ("revenue", "profit"):
            if entry in own.entry:
                low, high = own.recorded.sel(entry=entry).values
                median = float(own.modelled.sel(entry=entry, quantile=0.5))
                if median < low - slack or median > high + slack:
                    recorded = f"{number(low)} to {number(high)} in its last accounts"
                    apart.append(f"{ENTRIES[entry].lower()} is {number(median)}, against {recorded}")
        if apart:
            text = f"Under the status quo, {fleet}'s modelled {listed(apart, mark=';')}."
            yield finding("accounts-differ", f"{text} Check the units, and any stated price or cost.", fleet)


def fleet_money(futures: Futures) -> xr.Dataset:
    """Empty where the study has no prices."""
    study = futures.study
    accounts, per_year, legal = study.accounts, study.steps_per_year, list(study.accounts.legal)
    if "profit" not in accounts.available or not legal:
        return xr.Dataset()
    year = replace(futures, n=min(futures.n, PATH_FUTURES), steps=per_year)
    paths = project(year, section_strategy(year, {"kind": "status-quo"}))
    ledger, entries = Ledger(accounts, snapshot_of(paths)), known_entries(accounts)

    def summed(values: PerFleet) -> np.ndarray:
        return np.asarray(values)[legal].reshape(len(legal), per_year, year.n).sum(axis=1)

    def interval(values: np.ndarray) -> np.ndarray:
        return np.moveaxis(np.quantile(values, QUANTILES, axis=-1), 0, -1)

    modelled = np.array([summed(ledger.of(name)) / (per_year if name in LEVELS else 1) for name in entries])
    recent = np.array([last_known(study.recorded_accounts.of(name))[:, legal] for name in entries])
    ends = [end.reduce(recent, axis=1, initial=np.nan) for end in (np.fmin, np.fmax)]
    variables = {
        "modelled": described(("entry", "fleet", "quantile"), interval(modelled), "in the first year"),
        "recorded": described(("entry", "fleet", "end"), np.stack(ends, -1), "range of the last three years"),
    }
    if "fuel" in entries:
        surplus, borne = map(summed, ledger.fuel_margin())
        multiple = np.maximum(surplus, 0.0) / np.where(borne > 0, borne, np.nan)
        paid = paths.oil.values.mean(axis=1) if study.oil.given else np.ones(1)
        today = study.oil.level if study.oil.given else 1.0
        meaning = "the price of fuel at which gross profit is 0"
        variables["break_even_fuel"] = described(
            ("fleet", "quantile"), interval(multiple * paid / today), f"{meaning}, over today's"
        )
        if study.oil.given:
            variables["break_even_oil"] = described(("fleet", "quantile"), interval(multiple * paid), meaning)
    fleets = [study.fleets[f] for f in legal]
    axes = {"entry": entries, "fleet": fleets, "quantile": QUANTILES, "end": ["lowest", "highest"]}
    found = list(_partings(result_dataset("", (), variables, **axes)))
    return result_dataset("The fleets' accounts under the status quo", found, variables, **axes)
