"""The record as the model sees it."""

from dataclasses import dataclass

import numpy as np

from bayes_mice.arrays import Bool, Float, Int


@dataclass(frozen=True, eq=False)
class Past:
    """Arrays over the record, NaN where nothing is known. `time` is empty for a study that has no record.

    total_catch: summed over species. effort: 0 where the fleet did not fish by effort.
    removal: catches that are known, and not predicted from effort.
    fished: pairs whose catch follows effort. removed: pairs whose catch is a known removal throughout.
    illegal: fleets that no manager controls.
    index_timing: the part of the step that had passed. series_species: the position of each index's species.
    """

    time: Float[np.ndarray, "time"]
    catch: Float[np.ndarray, "time species fleet"]
    total_catch: Float[np.ndarray, "time fleet"]
    effort: Float[np.ndarray, "time fleet"]
    removal: Float[np.ndarray, "time species fleet"]
    fished: Bool[np.ndarray, "species fleet"]
    removed: Bool[np.ndarray, "species fleet"]
    illegal: Bool[np.ndarray, "fleet"]
    index: Float[np.ndarray, "time series"]
    index_cv: Float[np.ndarray, "time series"]
    index_timing: Float[np.ndarray, "time series"]
    series_species: Int[np.ndarray, "series"]
    biomass: Float[np.ndarray, "time species"]
    biomass_cv: Float[np.ndarray, "time species"]

    @property
    def predicted(self) -> Bool[np.ndarray, "time species fleet"]:
        """Where the catch is predicted from effort."""
        return self.fished[None] & (self.effort != 0)[:, None, :]

    @property
    def compared(self) -> Bool[np.ndarray, "species fleet"]:
        """The pairs whose predicted catch is ever observed."""
        return (np.isfinite(self.catch) & self.predicted).any(axis=0)

    @property
    def surveyed(self) -> bool:
        """Whether there is an index or an estimate of biomass."""
        return bool(np.isfinite(self.index).any() or np.isfinite(self.biomass).any())

    @property
    def recorded_effort(self) -> Float[np.ndarray, "time fleet"]:
        """NaN also where the catch stands as a known removal: that step had effort that nobody recorded."""
        return np.where((self.effort == 0) & (self.removal > 0).any(axis=1), np.nan, self.effort)

    @property
    def landed(self) -> Float[np.ndarray, "time species fleet"]:
        """The tabled catch, with 0 where none was taken and NaN where it is unobserved."""
        unobserved = self.predicted | np.isnan(self.removal)
        return np.where(np.isnan(self.catch) & ~unobserved, 0.0, self.catch)

    @property
    def landed_by_fleet(self) -> Float[np.ndarray, "time fleet"]:
        """Each fleet's tabled total, or else the sum over its species."""
        return np.where(np.isfinite(self.total_catch), self.total_catch, self.landed.sum(axis=1))


def bridged(series: np.ndarray, fallback: float = np.nan) -> np.ndarray:
    """A series with its gaps interpolated and its ends held."""
    known = np.flatnonzero(np.isfinite(series))
    if not known.size:
        return np.full(series.shape, fallback)
    return np.interp(np.arange(series.size), known, series[known])


def geometric_mean(values: np.ndarray) -> np.ndarray:
    """Over the first axis, of the positive finite entries; 1 where there are none."""
    usable = np.isfinite(values) & (values > 0)
    return np.exp(np.log(np.where(usable, values, 1.0)).sum(axis=0) / np.maximum(usable.sum(axis=0), 1))
