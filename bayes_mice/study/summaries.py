"""`[summaries.NAME]`: the mean of an indicator over some years, observed with an error like any table."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal, NamedTuple, Self, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from bayes_mice._util.arrays import Array, Float, Scalar
from bayes_mice._util.errors import InputError, refuse
from bayes_mice._util.findings import Finding, finding
from bayes_mice._util.wording import listed
from bayes_mice.model.history import History, Observed, OverTime, Past, Trajectory
from bayes_mice.model.indicators import COUNTS, FLOWS, LOST_SHARE, SIGNED, YEARLY_MEANS, Measure
from bayes_mice.model.money import Accounts, Snapshot
from bayes_mice.model.noise import Noise
from bayes_mice.model.observation import TINY, ObservationModel, observe
from bayes_mice.model.variables import Parameter, Setting, Values
from bayes_mice.tables import Table

from .economics import Economy
from .fishery import Fishery
from .fleets import FleetSpec
from .goals import Indicator, read_measure
from .rates import per_step
from .section import AS_A_SHARE, Findings, NamedSection, Section

SERIES_KINDS = frozenset({"catch", "index", "biomass"})
"""A study with none of these tables has a record only if it states summaries."""
# A count has no gradient, so a species counts by a smooth step, this wide in log biomass.
_COUNT_WIDTH = 0.2


class SummarySpec(Section):
    """`[summaries.NAME]`: the mean of an indicator over `years`, a flow being for one year. sd: a log sd."""

    indicator: Indicator
    value: float | Annotated[dict[str, float], Field(min_length=1)]
    years: Annotated[tuple[Annotated[int, Field(ge=1000, le=3000)], ...], Field(min_length=1, max_length=2)]
    sd: Annotated[float, Field(gt=0, le=3)]
    by: Literal["species", "fleet"] | None = None
    relative_to: Literal["total", "first", "K", "Bmsy"] | None = None

    @model_validator(mode="after")
    def _has_a_meaning(self) -> Self:
        if self.years[0] > self.years[-1]:
            raise ValueError("years: give the first year, and then the last")
        if not isinstance(self.value, dict) and (self.by or self.relative_to == "total"):
            raise ValueError("`by`, and a share of the total, need a value by name, as in { cod = 0.4 }")
        if self.relative_to in ("K", "Bmsy") and self.indicator != "biomass":
            raise ValueError(f"only biomass can be relative to {self.relative_to}")
        return self

    def check(self, place: NamedSection, fishery: Fishery) -> Findings:
        most = 1.0 if self.relative_to == "total" else 9.0 if self.relative_to else np.inf
        yield from place.outside(-np.inf, most, AS_A_SHARE, "value")


Stated: TypeAlias = Mapping[str, SummarySpec]


class SummaryRow(NamedTuple):
    """One number of a `[summaries.NAME]` section.

    measure: of its one member. steps: the first, and the end.
    """

    label: str
    spec: SummarySpec
    measure: Measure
    steps: tuple[int, int]
    value: float

    @property
    def text(self) -> str:
        """What it is the mean of."""
        spec = self.spec
        levels = {None: "", "total": " as a share of the total", "first": " over that of the first year"}
        over = levels.get(spec.relative_to, f" over {spec.relative_to}")
        yearly = " a year" if spec.indicator in FLOWS and not over else ""
        return (
            f"{spec.indicator.replace('-', ' ')}{yearly}{over}, "
            f"{'–'.join(map(str, dict.fromkeys(spec.years)))}"
        )

    def in_own_unit(self, positive: np.ndarray) -> np.ndarray:
        """What the fit holds as a positive number, back in the unit of `value`."""
        if self.spec.indicator not in SIGNED:
            return positive
        return self.value * (1 + np.log(positive / abs(self.value)))


@dataclass(frozen=True, eq=False)
class Summaries:
    """The rows, and all that their indicators need beside the stocks and the catch.

    outside: the record's patrols, oil price and population. lost_below: NaN where the study states none.
    """

    rows: tuple[SummaryRow, ...]
    accounts: Accounts
    outside: Snapshot
    lost_below: Float[np.ndarray, "species 1"]

    def _by_step(self, measure: Measure, now: Snapshot) -> Float[Array, "time"]:
        gains, losses = measure.sides(self.accounts, now)
        if measure.indicator in COUNTS:
            alive = jax.nn.sigmoid(jnp.log(jnp.stack(gains)) / _COUNT_WIDTH)
            if measure.by != "group":
                return alive.sum(axis=0)
            groups = (np.isin(measure.members, group) for group in self.accounts.groups)
            return jnp.stack([alive[members].max(axis=0) for members in groups]).sum(axis=0)
        yearly = measure.indicator in (*FLOWS, *YEARLY_MEANS)
        return (gains[0] - losses[0]) * (self.accounts.steps_per_year if yearly else 1)

    def _mean(self, row: SummaryRow, now: Snapshot, known: Values) -> Scalar:
        measure, relative_to, years = row.measure, row.spec.relative_to, slice(*row.steps)
        series = self._by_step(measure, now)
        if relative_to == "total":
            return (
                series[years].mean()
                / self._by_step(measure._replace(by="total", members=()), now)[years].mean()
            )
        if relative_to == "first":
            return series[years].mean() / series[: self.accounts.steps_per_year].mean()
        if relative_to is None:
            return series[years].mean()
        if relative_to not in known:
            raise InputError(
                f"summaries.{row.label}: these dynamics have no {relative_to}; use another `relative_to`"
            )
        return series[years].mean() / self._by_step(measure, Snapshot(known[relative_to]))[0]

    def logs(self, run: Trajectory, known: Values) -> Float[Array, "summary"]:
        """Each row's log. Money can be negative, so its error is normal, in shares of the stated value."""
        real = slice(len(self.outside.oil))
        biomass = jnp.asarray(run.biomass)[:, real]
        lost_below = jnp.where(np.isnan(self.lost_below), LOST_SHARE * biomass[:, :1], self.lost_below)
        now = self.outside._replace(
            biomass=biomass,
            catch=run.catch[..., real],
            effort=run.effort[real].T,
            lost_below=lost_below,
            lowest=jax.lax.cummin(biomass, 1),
        )
        return jnp.stack(
            [
                np.log(abs(row.value)) + mean / row.value - 1
                if row.spec.indicator in SIGNED
                else jnp.log(mean + TINY)
                for row in self.rows
                for mean in [self._mean(row, now, known)]
            ]
        )


@dataclass(frozen=True)
class SummaryObservation(ObservationModel):
    """Each summary is dated at the last step that it covers, so that a peel withholds it with that step.

    summaries: as a constant of the compiled code; None while the parameters are declared.
    """

    summaries: Any = None
    noise = Noise("summary", ("summary",), 0.1, "a summary's error, beyond its own sd")
    spans_steps = True

    def parameters(self, setting: Setting, past: Past) -> dict[str, Parameter]:
        # One number cannot tell the size of its own error.
        return {name: replace(one, prior=None) for name, one in self.noise.parameters(setting, True).items()}

    def observed(self, past: Past) -> Observed:
        values, cv = np.full((2, past.time.size, len(self.summaries.rows)), np.nan)
        for at, row in enumerate(self.summaries.rows):
            values[row.steps[1] - 1, at], cv[:, at] = abs(row.value), np.sqrt(np.expm1(row.spec.sd**2))
        return observe(values, cv)

    def expected(self, history: History, values: Values, run: Trajectory) -> OverTime:
        logs = self.summaries.logs(run, values)
        return jnp.broadcast_to(logs[:, None], (len(logs), len(history.effort)))


def row_labels(stated: Stated) -> tuple[str, ...]:
    """Such as `landings`, or `landings:cod` for a value by name."""
    return tuple(label for name, one in stated.items() for label, _ in _values(name, one))


def _values(name: str, spec: SummarySpec) -> Iterator[tuple[str, float | dict[str, float]]]:
    if isinstance(spec.value, Mapping):
        yield from ((f"{name}:{member}", {member: value}) for member, value in spec.value.items())
    else:
        yield name, spec.value


def read_summaries(
    sections: Stated, economy: Economy, past: Past, recorded: Snapshot, coordinates: Mapping[str, Any]
) -> Summaries | None:
    """The checked summaries. `recorded` is the tabled past, with time as the axis of cases."""
    rows, problems, per_year = [], [], economy.accounts.steps_per_year
    for name, one in sections.items():
        place = f"summaries.{name}"
        first, end = (round((year - past.time[0]) * per_year) for year in (one.years[0], one.years[-1] + 1))
        if first < 0 or end > past.time.size:
            problems.append(f"{place}.years: the record runs from {past.time[0]:g} to {past.time[-1]:g}")
        for label, stated in _values(name, one):
            by = one.by or (None if isinstance(stated, Mapping) else "total")
            measure = read_measure(one.indicator, by, stated, economy, coordinates, place)
            value = next(iter(stated.values())) if isinstance(stated, Mapping) else stated
            if not value or (value < 0 and one.indicator not in SIGNED):
                problems.append(f"{place}.value: its error is a share of it, so {value:g} cannot be used")
            rows.append(SummaryRow(label, one, measure, (first, end), value))
    refuse(problems)
    outside = Snapshot(patrols=recorded.patrols, oil=recorded.oil, population=recorded.population)
    return Summaries(tuple(rows), economy.accounts.uncapped(), outside, recorded.lost_below) if rows else None


def stated_effort(
    stated: Stated, fleets: Mapping[str, FleetSpec], per_year: int, start: float | None
) -> Table:
    """The effort of a record that no table gives: each fleet's stated level, from the first summary on."""
    summaries = stated.values()
    end = max([start or 0, *(one.years[-1] + 1 for one in summaries)])
    time = np.arange(min(one.years[0] for one in summaries) * per_year, round(end * per_year)) / per_year
    rows = [
        (when, name, per_step(amount, per_year) * (1.0 if fleet.boats is None else fleet.boats))
        for when in time
        for name, fleet in fleets.items()
        if (amount := fleet.effort if fleet.boats is None else fleet.effort_per_boat)
    ]
    if not rows:
        raise InputError(
            "summaries need to know the fishing: add a catch or an effort "
            "table, or give a fleet's `effort` or `boats`"
        )
    return Table("effort", pd.DataFrame(rows, columns=["time", "fleet", "effort"]), "the stated effort")


def rough_catch(stated: Stated, past: Past, per_year: int) -> Past:
    """The past as default priors see it: where no catch is tabled, that of the summaries, shared evenly."""
    yearly = [
        sum(one.value.values()) if isinstance(one.value, Mapping) else one.value
        for one in stated.values()
        if one.indicator == "catch" and one.relative_to is None
    ]
    if not yearly or np.isfinite(past.catch).any() or not past.fished.any():
        return past
    return replace(past, catch=np.where(past.predicted, max(yearly) / per_year / past.fished.sum(), np.nan))


def summary_findings(stated: Stated, tables: Mapping[str, Table]) -> Iterator[Finding]:
    """What every output of a study with summaries must say."""
    if stated:
        names = listed(stated)
        text = (
            f"The fit is conditioned on summaries ({names}), beside its tables. "
            "If they come from those tables, the data count twice."
        )
        if not SERIES_KINDS & tables.keys():
            text = (
                f"The fit is conditioned on summaries ({names}), and "
                "on no series: most of it rests on the priors."
            )
            text += (
                "" if "effort" in tables else " Past effort is assumed to have stayed at its stated level."
            )
        yield finding("conditioned-on-summaries", text)
