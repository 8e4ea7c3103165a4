"""The tabled runs of a covariate, by scenario and model, and how each is joined to the record.

A run moves by one amount in each season, and a price by one factor. So it keeps its own change over time.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_mice._util.errors import InputError, refuse, unknown
from bayes_mice._util.findings import Finding, finding
from bayes_mice._util.wording import listed
from bayes_mice.model.covariates import season_of
from bayes_mice.tables.runs import HISTORICAL
from bayes_mice.tables.steps import calendar_years
from bayes_mice.tables.table import RUN_LABELS

DEFAULT_PATH = "baseline"
# Fewer years than this would join a run to the weather, and not to the climate.
SHORTEST_OVERLAP = 5
# The years on either side from which the level of a varying run is taken.
_AROUND = 10
# Of the record's noise: a run whose years scatter by less is a smooth path.
_ROUGH = 0.15
# An outlook wavers by a few percent, and a market by far more.
_ROUGH_PRICE = 0.03


class TabledRun(NamedTuple):
    """One series by time, from one member of one model."""

    model: str
    member: str
    series: pd.Series

    @property
    def spacing(self) -> float:
        """The usual years between its dates."""
        return float(np.median(np.diff(self.series.index))) if self.series.size > 1 else np.inf

    @property
    def yearly(self) -> pd.Series:
        """The mean of each year that is whole, at the middle of its dates."""
        years = self.series.reset_index().groupby(calendar_years(self.series.index))
        means = years.mean()[years.size() >= years.size().median()]
        return means.set_index("time").iloc[:, 0]

    def varies(self, noise_sd: float, in_logs: bool) -> bool:
        """Whether it holds variability of its own, like that of a record with this noise."""
        values = np.log(self.yearly.clip(lower=1e-9)) if in_logs else self.yearly
        if self.spacing > 1.01 or values.size < SHORTEST_OVERLAP:
            return False
        # The median size of a second difference of white noise is 1.65 sd.
        rough = np.median(abs(np.diff(values, 2))) / 1.65
        return bool(rough > max(_ROUGH * noise_sd, _ROUGH_PRICE * in_logs, 1e-3 * np.ptp(values)))

    def at(self, time: np.ndarray) -> np.ndarray:
        """Interpolated, with its ends held."""
        return np.interp(time, self.series.index, self.series)

    def covers(self, time: np.ndarray) -> np.ndarray:
        """Which dates lie within it. One with a value every year covers only the years that have one."""
        years, own = calendar_years(time), calendar_years(self.series.index)
        return np.isin(years, own) if self.spacing < 1.01 else (own[0] <= years) & (years <= own[-1])

    def level(self, year: float, varies: bool) -> float:
        """Its value at a date, without seasons or variability."""
        yearly = self.yearly if self.spacing < 0.99 else self.series
        near = yearly[abs(yearly.index - year) <= _AROUND]
        if varies and near.size >= SHORTEST_OVERLAP:
            return float(np.polyfit(near.index - year, near, 1)[1])
        return float(np.interp(year, yearly.index, yearly))


def runs_by_scenario(table: pd.DataFrame, place: str, found: list[Finding]) -> dict[str, list[TabledRun]]:
    """Each after the historical run of its own member, or else of its model. The last column is read."""
    rows = table.dropna()
    names = rows.reindex(columns=RUN_LABELS, fill_value="")
    if "model" not in rows:
        names = names.assign(model=names["member"], member="")
    values = pd.Series(rows.iloc[:, -1].to_numpy(), pd.Index(rows["time"], name="time"), name="value")
    groups = dict(iter(values.groupby([names[label].to_numpy() for label in RUN_LABELS])))
    past = {key[1:]: groups.pop(key) for key in [*groups] if key[0].lower() in (HISTORICAL, "hist")}
    if not groups:
        raise InputError(f"{place}.table: it has no run of a scenario, only historical ones; add those files")
    runs: dict[str, list[TabledRun]] = {}
    for (scenario, model, member), series in groups.items():
        own = [
            one for key, one in sorted(past.items(), key=lambda pair: pair[0][1] != member) if key[0] == model
        ]
        before = [one[one.index < series.index[0]] for one in own[:1]]
        runs.setdefault(scenario or DEFAULT_PATH, []).append(
            TabledRun(model, member, pd.concat([*before, series]))
        )
    if spare := sorted({model for model, _ in past} - {key[1] for key in groups}):
        text = f"{place}.table: {listed(spare)} has a historical run and no scenario, and is left out."
        found.append(finding("left-out", text, place))
    return runs


def run_weights(
    runs: Mapping[str, list[TabledRun]], stated: Mapping[str, float], place: str, found: list[Finding]
) -> dict[str, np.ndarray]:
    """Within each scenario. A model's weight is 1 unless it is stated, and its members share it."""
    models = sorted({run.model for own in runs.values() for run in own})
    refuse(f"{place}.weights: {unknown('model', name, models)}" for name in stated if name not in models)
    weights = {}
    for scenario, own in runs.items():
        names = [run.model for run in own]
        shares = np.array([stated.get(name, 1.0) / names.count(name) for name in names])
        if not shares.any():
            raise InputError(f"{place}.weights: every model of {scenario} has the weight 0")
        weights[scenario] = shares / shares.sum()
        if lacking := [name for name in models if name and name not in names and stated.get(name, 1.0)]:
            text = f"{place}.table: {scenario} has no run of {listed(lacking)}, so the scenarios differ in"
            found.append(
                finding("left-out", f"{text} their models too. A weight of 0 leaves one out.", place)
            )
    return weights


def overlap_shift(run: TabledRun, record: pd.Series, per_year: int, fewest_years: int) -> np.ndarray | None:
    """The record's mean less the run's, over the steps that both have (season). None if they are too few."""
    time = record.index.to_numpy()
    shared = run.covers(time) & (time >= run.series.index[0] - 1e-6)
    if np.unique(calendar_years(time[shared])).size < fewest_years:
        return None
    gaps = (record[shared] - run.at(time[shared])).groupby(season_of(time[shared], per_year)).mean()
    both_seasonal = run.spacing < 0.99 and record.groupby(calendar_years(time)).std().max() > 1e-9
    return gaps.reindex(range(per_year) if both_seasonal else [-1] * per_year).fillna(gaps.mean()).to_numpy()
