"""What will be measured of the fishery: the record's own series, unless `[monitoring]` says otherwise."""

from collections.abc import Callable, Iterator, Sequence
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field

from bayes_mice._util.arrays import Bool, Float
from bayes_mice.model.history import Observed
from bayes_mice.model.observation import ObservationModel
from bayes_mice.model.variables import BIOMASS

from .fishery import Fishery
from .rates import Growth
from .section import AS_A_PERCENTAGE, AS_A_SHARE, Findings, NamedSection, NonNegative, Section, Year, unused
from .strategies import StrategyBase

# The gaps of these last years repeat. Surveys every 2, 3, 4 or 6 years keep their rhythm.
_CYCLE_YEARS = 12
_SILENT_YEARS = 3
SeriesKind = Literal["index", "biomass", "stand-in", "catch", "total_catch"]


class MonitoringSpec(Section):
    """`[monitoring]`: what a manager sees of the future, where that is not as in the record."""

    stocks: Literal["index", "biomass"] = "index"
    noise_sd: NonNegative = 0.2
    every_years: Annotated[int, Field(ge=1, le=50)] | None = None
    pool_surveys: bool = True
    delay_steps: Annotated[int, Field(ge=0, le=120)] = 1
    branch_delay_years: NonNegative = 0.0

    def check(self, place: NamedSection, fishery: Fishery) -> Findings:
        blind = all(
            isinstance(one, StrategyBase) and not one.watches_stocks for one in fishery.strategies.values()
        )
        why = "no strategy of the study watches the stocks"
        yield from place.unused(blind, why, "stocks", "noise_sd", "every_years", "delay_steps")
        yield from place.idle(len(fishery.scenarios) == 1, "there is one scenario", "branch_delay_years")
        yield from place.outside(0, 2, f"it is a log sd; {AS_A_SHARE}", "noise_sd")
        yield from place.unusual(
            0, fishery.time.size - 1, "nothing would be seen before the end", "delay_steps"
        )


class TrialSpec(Section):
    """`[trials.NAME]`: shocks that a tuned procedure meets, and is not told of.

    productivity: the factor on each stock's growth. unreported_catch: as a share of the catch.
    index_response: an index goes as the stock to this power, so under 1 it stays high as the stock falls.
    """

    productivity: NonNegative = 1.0
    index_creep: Growth = "0%/year"
    index_response: NonNegative = 1.0
    unreported_catch: NonNegative = 0.0
    from_year: Year | None = None

    def check(self, place: NamedSection, fishery: Fishery) -> Findings:
        if not {*place.stated()} - {"from_year"}:
            yield unused(place.name, "it states no shock")
        yield from place.outside(0, 5, AS_A_SHARE, "productivity", "index_response", "unreported_catch")
        yield from place.outside(-0.5, 0.5, AS_A_PERCENTAGE, "index_creep")
        end = fishery.time[-1]
        yield from place.unused((self.from_year or 0) > end, f"the projection ends in {end:g}", "from_year")


class MonitoredSeries(NamedTuple):
    """A survey; or a catch, which tells of the stock through the effort that it took.

    kind: that of an observation model; or `stand-in`, a stock over its own recent level.
    at: its position in the arrays of its kind. species, fleet: −1 where it has none.
    timing: the part of the step that has passed when a survey is taken. observable: what it measures.
    """

    kind: SeriesKind
    name: str
    at: tuple[int, ...]
    species: int
    fleet: int = -1
    timing: float = 0.0
    observable: str = BIOMASS

    @property
    def is_survey(self) -> bool:
        return self.fleet < 0

    def is_sooner_than(self, tabled: "MonitoredSeries") -> bool:
        """Whether it takes a survey at the very start of a step as one at the end of the step before."""
        return self.timing == 1 and tabled.timing == 0


class Sampling(NamedTuple):
    """When and how well a series is measured.

    cycle: the steps in which it is, from the record's end on; it repeats.
    sd: its log error, where that is stated and not the fit's. variance: what the table's cv adds.
    """

    cycle: Bool[np.ndarray, "time"]
    sd: float | None = None
    variance: float = 0.0

    def seen(self, steps: int) -> Bool[np.ndarray, "time"]:
        return np.resize(self.cycle, steps)


def _cycle(seen: Bool[np.ndarray, "time"], per_year: int) -> Bool[np.ndarray, "time"] | None:
    """A series' last whole years; None if it has been silent for longer than it ever was in them."""
    back = np.flatnonzero(seen[::-1][: _CYCLE_YEARS * per_year])
    if not back.size or back[0] >= max(_SILENT_YEARS * per_year, np.diff(back).max(initial=0) + per_year):
        return None
    steps = (back[-1] // per_year + 1) * per_year
    return np.pad(seen, (steps, 0))[-steps:]


def _described(fishery: Fishery, kind: SeriesKind, at: tuple[int, ...]) -> MonitoredSeries:
    past = fishery.past
    if kind == "index":
        timing = past.index_timing[np.isfinite(past.index[:, at[0]]), at[0]].mean()
        name, species = fishery.coordinates["series"][at[0]], int(past.series_species[at[0]])
        observable = fishery.series_observables[at[0]]
        return MonitoredSeries(kind, f"index {name}", at, species, -1, round(float(timing), 3), observable)
    if kind == "catch":
        name = f"catch rate of {fishery.species[at[0]]} by {fishery.fleets[at[1]]}"
        return MonitoredSeries(kind, name, at, at[0], at[1])
    if kind == "total_catch":
        return MonitoredSeries(kind, f"catch rate of {fishery.fleets[at[0]]}", at, -1, at[0])
    what = "biomass" if kind == "biomass" else "assumed survey"
    return MonitoredSeries(kind, f"{what} of {fishery.species[at[0]]}", at, at[0])


def observation_model(fishery: Fishery, kind: SeriesKind) -> ObservationModel:
    """The model of a kind of series. A stand-in errs as an estimate of biomass does."""
    name = "biomass" if kind == "stand-in" else kind
    return next(model for model in fishery.components.observations if model.kind == name)


def _recorded(fishery: Fishery) -> Iterator[tuple[MonitoredSeries, Sampling]]:
    """The series that were still measured as the record ended."""
    past, kinds = fishery.past, ("index", "biomass", "catch", "total_catch")
    for kind in kinds:
        observed = observation_model(fishery, kind).observed(past)  # type: ignore[arg-type]
        for at in map(tuple, np.argwhere(observed.seen.any(axis=-1)).tolist()):
            series, seen = _described(fishery, kind, at), np.asarray(observed.seen[at])  # type: ignore[arg-type]
            if not series.is_survey:
                # A step with no fishing is no gap in the reporting.
                seen = (seen | (past.effort[:, series.fleet] == 0)) & ~past.illegal[series.fleet]
            if (cycle := _cycle(seen, fishery.steps_per_year)) is not None:
                stated = np.zeros(1) if observed.variance is None else observed.variance[at][seen]
                yield series, Sampling(cycle, None, float(stated[-cycle.sum() :].mean()))


def monitored_series(fishery: Fishery, spec: MonitoringSpec, fitted: bool) -> dict[MonitoredSeries, Sampling]:
    """The series of a study's futures, surveys first. fitted: whether their errors were estimated."""
    per_year, stated = fishery.steps_per_year, "noise_sd" in spec.model_fields_set
    found = dict(_recorded(fishery)) if fitted else {}
    absolute = spec.stocks == "biomass"
    surveys = {one: how for one, how in found.items() if one.is_survey and not absolute}
    catches = {one: how for one, how in found.items() if not one.is_survey}
    if stated:
        surveys = {one: Sampling(how.cycle, spec.noise_sd) for one, how in surveys.items()}
    asked = stated or absolute or spec.every_years is not None
    known = {one.species for one in (surveys if asked else surveys | catches)}
    for species in sorted({*range(len(fishery.species))} - known):
        series = _described(fishery, "biomass" if absolute else "stand-in", (species,))
        surveys[series] = Sampling(np.ones(1, bool), spec.noise_sd)
    if spec.every_years is not None:
        for series, how in surveys.items():
            usual = how.seen(_CYCLE_YEARS * per_year).reshape(-1, per_year)
            fullest = usual[usual.sum(axis=1).argmax()]
            surveys[series] = how._replace(cycle=np.pad(fullest, (0, (spec.every_years - 1) * per_year)))
    return surveys | catches


def _tabled(
    fishery: Fishery,
    series: Sequence[MonitoredSeries],
    read: Callable[[MonitoredSeries, Observed], np.ndarray],
) -> Float[np.ndarray, "time series"]:
    """What `read` takes from the tables of some series, which are found by name; NaN for an absent one."""
    found, rows = np.full((fishery.past.time.size, len(series)), np.nan), [one.name for one in series]
    for kind in sorted({one.kind for one in series} - {"stand-in"}):
        observed = observation_model(fishery, kind).observed(fishery.past)
        for at in map(tuple, np.argwhere(observed.seen.any(axis=-1)).tolist()):
            if (one := _described(fishery, kind, at)).name in rows:
                row, own = rows.index(one.name), read(one, observed)[at]
                found[:, row] = np.append(own[1:], np.nan) if series[row].is_sooner_than(one) else own
    return found


def tabled_logs(fishery: Fishery, series: Sequence[MonitoredSeries]) -> Float[np.ndarray, "time series"]:
    """The log of what a study's tables hold of some series; NaN in gaps."""

    def logs(one: MonitoredSeries, observed: Observed) -> np.ndarray:
        return np.where(observed.seen if one.is_survey else observed.measured, observed.log_value, np.nan)

    return _tabled(fishery, series, logs)


def tabled_zeros(fishery: Fishery, series: Sequence[MonitoredSeries]) -> Bool[np.ndarray, "time series"]:
    """Where a survey, or a fleet that fished, found nothing."""
    return _tabled(fishery, series, lambda _, observed: np.asarray(observed.censored)) == 1
