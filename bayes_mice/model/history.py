"""The record as the components of the model read it."""

from dataclasses import dataclass
from typing import NamedTuple

from bayes_mice.arrays import Array, Bool, Float, Int

from .depletion import DepletionPriors

OverTime = Float[Array, "*axes time"]


class Observed(NamedTuple):
    """One kind of observation.

    log_value: 0 where missing. A zero is `censored`: below half the smallest positive value of its series.
    variance: the part of the log error that the table's cv gives; None for a table that has no such column.
    censored_at: the flat positions of the zeros, padded with repeats so that a few more compile nothing.
    """

    log_value: OverTime
    seen: Bool[Array, "*axes time"]
    censored: Bool[Array, "*axes time"]
    variance: OverTime | None
    censored_at: Int[Array, "zero"]

    @property
    def measured(self) -> Bool[Array, "*axes time"]:
        """Where a value above 0 was seen."""
        return self.seen & ~self.censored


@dataclass(frozen=True, eq=False)
class History:
    """The record as arguments of the compiled code, so that other data compile nothing.

    effort, removal: 0 where unobserved. hidden_illegal: where illegal effort is unobserved.
    counted: 1 in the steps whose removals act. real_dates: false after the idle steps that pad a record.
    temperature: as felt; or, where it or the lags are estimated, the series that reaches back before the
    record.
    index_timing: None where it is always 0. exact: biomass that is observed without error.
    """

    effort: Float[Array, "time fleet"]
    hidden_illegal: Bool[Array, "time fleet"]
    removal: Float[Array, "time species fleet"] | None
    counted: Float[Array, "time"]
    real_dates: Bool[Array, "state_time"]
    patrols: Float[Array, "time"]
    temperature: Float[Array, "time #species 1"] | Float[Array, "longer_time 1"]
    season: Int[Array, "time"]
    series_species: Int[Array, "series"]
    index_timing: Float[Array, "series time"] | None
    exact: Bool[Array, "species time"]
    observed: dict[str, Observed]
    depletion: DepletionPriors | None
