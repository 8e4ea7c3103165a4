"""The errors of what is measured in the futures: each future's own, from the fit's observation model."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_mice.arrays import Bool, Float
from bayes_mice.calibration.fit import Fit
from bayes_mice.model.noise import NORMAL, NormalErrors
from bayes_mice.study.monitoring import MonitoredSeries, Sampling, monitored_series, observation_model
from bayes_mice.study.schema import MonitoringSpec

from .batch import Batch, recent_biomass
from .noise import keyed

# An exact series is weighed as if it had this error.
SMALLEST_SD = 1e-3


class Misreadings(NamedTuple):
    """offset: what is added to the log of each true value: its scale, drift and error.

    seen: false in gaps.
    """

    offset: Float[np.ndarray, "*time series case"]
    seen: Bool[np.ndarray, "*time series"]


class Monitoring:
    """The series that are measured in one fit's futures."""

    def __init__(self, fit: Fit, spec: MonitoringSpec) -> None:
        self.fit = fit
        self.sampling: Mapping[MonitoredSeries, Sampling] = monitored_series(
            fit.study, spec, fit.sampler != "none"
        )
        self.series = tuple(self.sampling)
        values = fit.values()
        self.errors: dict[MonitoredSeries, NormalErrors] = {}
        self.sds: dict[MonitoredSeries, Float[np.ndarray, "#draw"]] = {}
        models = {kind: observation_model(fit.study, kind) for kind in {one.kind for one in self.series}}
        for one, how in self.sampling.items():
            model = models[one.kind]
            sd = np.asarray(model.noise.sd(values))[one.at] if how.sd is None else np.array([how.sd])
            self.sds[one] = np.sqrt(sd**2 + how.variance)
            self.errors[one] = model.errors if how.sd is None else NORMAL

    def scale(self, series: MonitoredSeries) -> Float[np.ndarray, "#draw"]:
        """What a survey reads for a unit of biomass; 1 for a catch."""
        if series.kind == "stand-in":
            return 1 / recent_biomass(self.fit)[series.species]
        return self.fit.draws("index_q")[series.at] if series.kind == "index" else np.ones(1)

    def precision(self, series: MonitoredSeries) -> float:
        """The weight of one reading: 1 over the variance of its log error."""
        return float(1 / max(np.mean(self.sds[series] ** 2), SMALLEST_SD**2))

    def _error(self, series: MonitoredSeries, batch: Batch, seed: int) -> Float[np.ndarray, "time case"]:
        """With the drift of an index. The error of a catch is its scatter, where the futures have that."""
        steps, errors = len(batch.drivers.felt), self.errors[series]
        if not series.is_survey and batch.drivers.scatter is not None:
            return np.zeros((steps, batch.number.size))
        error = keyed(seed, f"{series.name} error", np.asarray(batch.number), (steps,))
        if errors != NORMAL:
            error = errors.quantile(special.ndtr(error))
        error *= np.take(self.sds[series], batch.draw, mode="clip")
        if series.kind == "index" and "index_q" in batch.drivers.factors:
            error += np.log(np.asarray(batch.drivers.factors["index_q"])[:, series.at[0]])
        return error

    def misreadings(self, wanted: Sequence[MonitoredSeries], batch: Batch, seed: int) -> Misreadings:
        """Those of a procedure's series, which are found by name. One that is not measured is never seen."""
        steps, by_name = len(batch.drivers.felt), {one.name: one for one in self.series}
        found = Misreadings(
            np.zeros((steps, len(wanted), batch.number.size)), np.zeros((steps, len(wanted)), bool)
        )
        for row, asked in enumerate(wanted):
            if own := by_name.get(asked.name):
                scale = np.log(np.take(self.scale(own), batch.draw, mode="clip"))
                found.offset[:, row] = self._error(own, batch, seed) + scale
                early = int(asked.is_sooner_than(own))
                found.seen[:, row] = self.sampling[own].seen(steps + early)[early:]
        return found

    def surveys_of(self, species: int) -> list[MonitoredSeries]:
        return [one for one in self.series if one.is_survey and one.species == species]

    def pooled_error(
        self, species: int, batch: Batch, seed: int, delay: int
    ) -> Float[np.ndarray, "time case"]:
        """The log error of a stock's surveys together, as they arrive; NaN in a step that brings none."""
        steps, summed, weights = len(batch.drivers.felt), 0.0, 0.0
        for one in self.surveys_of(species):
            cycle = self.sampling[one].cycle
            arrives = cycle[(np.arange(steps) - delay) % cycle.size] | (np.arange(steps) == 0)
            error, weight = self._error(one, batch, seed), self.precision(one) * arrives[:, None]
            if one.kind == "index" and "index_q" in batch.drivers.factors:
                # An index is read against its recent level, so only further drift misleads.
                error -= np.log(np.asarray(batch.drivers.factors["index_q"])[0, one.at[0]])
            summed, weights = summed + weight * error, weights + weight
        return summed / np.where(weights, weights, np.nan)
