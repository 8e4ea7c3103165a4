"""A set of futures: a recipe that draws any of them on demand, always the same."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import numpy as np
import xarray as xr

from bayes_mice._util.arrays import Array, Arrays, Float, cases_first
from bayes_mice._util.errors import InputError, refuse, unknown, whole_number
from bayes_mice._util.findings import Finding, HasFindings
from bayes_mice._util.runtime import in_float64
from bayes_mice.fitting.fit import Fit
from bayes_mice.model.algebra import Tree
from bayes_mice.model.controls import Control, HarvestRate
from bayes_mice.model.covariates import OIL, Covariate
from bayes_mice.study.fishery import RECENT_YEARS
from bayes_mice.study.fleets import FleetSpec, with_history
from bayes_mice.study.monitoring import MonitoredSeries, TrialSpec
from bayes_mice.study.schema import MAX_FUTURES
from bayes_mice.study.study import Study, same_fishery

from .batch import SOURCES, Batch, Source, harvest_rates, pick_runs, recent_biomass, trial_factors
from .monitoring import Monitoring, ObservationErrors
from .noise import derived_seed, keyed, pick

# Futures are projected in chunks. A larger one spends less on each loop of a step, but more on padding, and
# falls out of the processor's cache.
CHUNK = 512
# Drawn futures are kept for the next strategy while they fit in this many bytes; past it they stream.
KEPT_BYTES = 600e6
LARGEST_DATASET_BYTES = 4e9
_BLOCK = 65_536


class Chunk(NamedTuple):
    """Some futures of one member fit: `numbers`, of which `real` are not repeats that pad it to size."""

    member: int
    numbers: np.ndarray
    real: int


@dataclass(frozen=True, eq=False, repr=False)
class Futures(HasFindings):
    """Futures, each a posterior draw with its last state, a climate path, an oil path and fresh noise.

    Public: `study`, `fits`, `weights`, `n`, `seed`, `time`, `data` and `under`.
    """

    study: Study
    fits: tuple[Fit, ...]
    weights: np.ndarray
    n: int
    seed: int
    steps: int
    chunk_size: int = CHUNK
    seeds: Mapping[str, int] = field(default_factory=dict)
    """Other seeds for some of the sources of uncertainty."""
    trial: TrialSpec | None = None

    @property
    def time(self) -> np.ndarray:
        """The start of each step, in decimal years."""
        per_year = self.study.steps_per_year
        return (round(self.study.time[0] * per_year) + np.arange(self.steps)) / per_year

    @property
    def findings(self) -> tuple[Finding, ...]:
        return tuple(dict.fromkeys(one for fit in self.fits for one in fit.findings))

    @cached_property
    def controls(self) -> tuple[Control, ...]:
        """The study's controls, with harvest rates at their posterior medians."""
        study, controls = self.study, []
        for control in study.controls:
            if isinstance(control, HarvestRate):
                series = sum(
                    weight * np.median(harvest_rates(fit, control.species, control.fleet), axis=1)
                    for fit, weight in zip(self.fits, self.weights, strict=True)
                )
                control = with_history(
                    control,
                    np.asarray(series),
                    study.steps_per_year,
                    study.spec.fleets.get(study.fleets[control.fleet], FleetSpec()),
                )
            controls.append(control)
        return tuple(controls)

    @cached_property
    def recent_biomass(self) -> np.ndarray:
        """The best estimate of biomass in the record's last years (species)."""
        return self.weights @ np.array([np.median(recent_biomass(fit), axis=1) for fit in self.fits])

    @cached_property
    def _sources(self) -> list[Source]:
        def rate_factor(fit: Fit) -> np.ndarray:
            factor = np.ones((len(self.controls), fit.size if self.study.past.removed.any() else 1))
            for row, control in enumerate(self.controls):
                if isinstance(control, HarvestRate) and control.level > 0:
                    rates = harvest_rates(fit, control.species, control.fleet)
                    factor[row] = (
                        np.nanmean(rates[-RECENT_YEARS * self.study.steps_per_year :], axis=0) / control.level
                    )
            return factor

        return [Source(fit, rate_factor(fit)) for fit in self.fits]

    def _seed(self, source: str) -> int:
        return self.seeds.get(source, self.seed)

    def chunks(self) -> list[Chunk]:
        """All futures, in pieces of one size so that one compilation serves them all."""
        numbers = np.arange(self.n)
        members = self.origins()[0] if len(self.fits) > 1 else None
        chunks = []
        for member in range(len(self.fits)):
            own = numbers if members is None else numbers[members == member]
            for first in range(0, own.size, self.chunk_size):
                part = own[first : first + self.chunk_size]
                padding = self.chunk_size - part.size
                chunks.append(
                    Chunk(member, np.pad(part, (0, padding), mode="edge") if padding else part, part.size)
                )
        return chunks

    @cached_property
    def _kept(self) -> dict[object, Any]:
        return {}

    def _keeping(self, key: tuple, draw: Callable[[], Tree]) -> Tree:
        if key in self._kept:
            return self._kept[key]
        drawn = draw()
        size = sum(leaf.nbytes for leaf in jax.tree.leaves(drawn))
        if size * self.n / self.chunk_size < KEPT_BYTES:
            drawn = self._kept[key] = jax.device_put(drawn)
        return drawn

    def batch(self, chunk: Chunk) -> Batch:
        """A chunk's arrays."""
        seeds = {source: self._seed(source) for source in SOURCES}

        def draw() -> Batch:
            batch = self._sources[chunk.member].batch(self.study, seeds, chunk.numbers, self.steps)
            shocks = trial_factors(self.trial, self.time, self.study.steps_per_year) if self.trial else None
            return batch._replace(drivers=batch.drivers._replace(trial=shocks))

        return self._keeping(("batch", int(chunk.numbers[0])), draw)

    def every_draw(self, member: int) -> Batch:
        """The start of one future for each draw of a member fit, the same whatever the seed."""
        numbers = np.arange(self.fits[member].size)
        return self._sources[member].batch(self.study, dict.fromkeys(SOURCES, 0), numbers, 1, in_order=True)

    @cached_property
    def monitoring(self) -> list[Monitoring]:
        """What is measured in each member fit's futures."""
        return [Monitoring(fit, self.study.spec.monitoring) for fit in self.fits]

    def _surveyed(self, member: int) -> list[int]:
        """The stocks whose index follows `monitoring`. The others have the error `noise_sd` at every step."""
        spec, monitoring = self.study.spec, self.monitoring[member]
        own = spec.monitoring.pool_surveys and "noise_sd" not in spec.monitoring.model_fields_set
        surveys = (one for one in monitoring.series if one.is_survey)
        timed = spec.monitoring.every_years is not None
        return sorted(
            {one.species for one in surveys if timed or (own and monitoring.sampling[one].sd is None)}
        )

    @property
    def index_sd(self) -> Float[np.ndarray, "species"]:
        """The log error of each stock's index, as if it came at every step."""
        sd, monitoring = (
            np.full(len(self.study.species), self.study.spec.monitoring.noise_sd),
            self.monitoring[0],
        )
        for species in self._surveyed(0):
            surveys = monitoring.surveys_of(species)
            sd[species] = (
                sum(monitoring.precision(s) * monitoring.sampling[s].cycle.mean() for s in surveys) ** -0.5
            )
        return sd

    def survey_errors(self, chunk: Chunk) -> Float[Array, "time species case"]:
        """The observation error of each stock's index, as a factor; NaN in a step that brings no reading."""
        shape, spec, seed = (
            (self.steps, len(self.study.species)),
            self.study.spec.monitoring,
            self._seed("noise"),
        )

        def draw() -> np.ndarray:
            errors, monitoring = spec.noise_sd * keyed(seed, "survey", chunk.numbers, shape), self.monitoring
            if surveyed := self._surveyed(chunk.member):
                batch = jax.device_get(self.batch(chunk))
                for species in surveyed:
                    errors[:, species] = monitoring[chunk.member].pooled_error(
                        species, batch, seed, spec.delay_steps
                    )
            return np.exp(errors)

        return self._keeping(("survey", int(chunk.numbers[0])), draw)

    def observation_errors(self, chunk: Chunk, series: tuple[MonitoredSeries, ...]) -> ObservationErrors:
        """The errors and gaps of the series that a procedure reads."""
        monitoring = self.monitoring[chunk.member]
        return self._keeping(
            ("series", series, int(chunk.numbers[0])),
            lambda: monitoring.observation_errors(
                series, jax.device_get(self.batch(chunk)), self._seed("noise")
            ),
        )

    def implementation_errors(self, chunk: Chunk) -> Float[Array, "time cell case"]:
        """Standard normal numbers that last a year: one for each species, and one for a total."""
        per_year = self.study.steps_per_year
        shape = (-(-self.steps // per_year), len(self.study.species) + 1)
        return self._keeping(
            ("implementation", int(chunk.numbers[0])),
            lambda: keyed(self._seed("noise"), "implementation", chunk.numbers, shape).repeat(per_year, 0)[
                : self.steps
            ],
        )

    def expected(self, n: int = 256, steps: int | None = None) -> Futures:
        """The futures that a manager works with beforehand. They depend on the fits alone."""
        return replace(
            self,
            n=n,
            seed=derived_seed(0, "expected"),
            seeds={},
            steps=steps or self.steps,
            chunk_size=256,
            trial=None,
        )

    def of_draws(self, name: str) -> Float[np.ndarray, "species future"]:
        """Each future's value of a stock's reference point, such as `Fmsy`; NaN if its fit has none."""
        member, draw = self.origins()
        found = np.full((len(self.study.species), self.n), np.nan)
        for at, fit in enumerate(self.fits):
            if name in fit.reference_points:
                found[:, member == at] = fit.reference_points[name][..., draw[member == at]]
        return found

    def others(self, purpose: str, n: int, **changes: Any) -> Futures:
        """Fresh futures of the same kind, which share no random number with these."""
        return replace(self, n=n, seed=derived_seed(self.seed, purpose), seeds={}, **changes)

    def __getstate__(self) -> dict[str, object]:
        return {
            name: value
            for name, value in vars(self).items()
            if name not in ("_kept", "_sources", "data", "monitoring")
        }

    def check_size(self, numbers_a_step: int, instead: str) -> None:
        """Refuse to hold so many numbers for every step of every future, before any memory is taken."""
        size = 8.0 * numbers_a_step * self.steps * self.n
        if size > LARGEST_DATASET_BYTES:
            raise InputError(
                f"the paths of {self.n:,} futures would take {size / 1e9:.0f} GB: take fewer, or {instead}"
            )

    def gather(self, chunks: Sequence[Chunk], parts: Sequence[Tree]) -> Tree:
        """Each chunk's arrays (..., future or 1) joined into arrays (..., future), in the futures' order."""
        order = (
            np.argsort(np.concatenate([chunk.numbers[: chunk.real] for chunk in chunks]))
            if len(self.fits) > 1
            else slice(None)
        )

        def join(*arrays: Array) -> np.ndarray:
            whole = (
                np.broadcast_to(array, (*array.shape[:-1], chunk.numbers.size))[..., : chunk.real]
                for array, chunk in zip(map(np.asarray, arrays), chunks, strict=True)
            )
            return np.concatenate(list(whole), axis=-1)[..., order]

        return jax.tree.map(join, *parts)

    def _of_each(self, find: Callable[[np.ndarray], np.ndarray], kind: type) -> np.ndarray:
        """A small integer for every future, found a block at a time to spare memory."""
        blocks = (np.arange(first, min(first + _BLOCK, self.n)) for first in range(0, self.n, _BLOCK))
        return np.concatenate([find(block).astype(kind) for block in blocks])

    def origins(self) -> tuple[np.ndarray, np.ndarray]:
        """The position of each future's fit among `fits`, and of its draw within that fit."""
        if "origins" not in self._kept:
            seed, sizes = self._seed("parameters"), np.array([fit.size for fit in self.fits])
            member = self._of_each(lambda some: pick(seed, "member", some, self.weights), np.int16)
            draw = self._of_each(
                lambda some: keyed(seed, "draw", some, (), uniform=True) * sizes[member[some]], np.int32
            )
            self._kept["origins"] = member, draw
        return self._kept["origins"]

    def _driver(self, driver: str) -> Covariate:
        """The covariate with the most runs among those of `climate`, or that of `oil`."""
        own = (one for one in self.study.covariates.values() if one.source == driver)
        return max(own, key=lambda one: one.runs.path.size)

    def _picked(self, driver: str, runs: bool) -> np.ndarray:
        if (key := (driver, runs)) not in self._kept:
            pick_for = partial(pick_runs, self._driver(driver), self._seed(driver))
            self._kept[key] = self._of_each(lambda some: pick_for(some)[runs], np.int16)
        return self._kept[key]

    def paths(self, driver: str) -> np.ndarray:
        """The position of each future's path among those of `climate` or `oil`."""
        return self._picked(driver, runs=False)

    def scenarios(self, driver: str) -> dict[str, list[str]]:
        """The paths of `climate` or `oil` that can occur, each with its models."""
        one = self._driver(driver)
        return {name: one.runs.models(at) for at, name in enumerate(one.names) if one.probabilities[at]}

    def run_weights(self) -> dict[tuple[str, str], float]:
        """The probability of each path of the climate with each of its models."""
        one, weights = self._driver("climate"), Counter[tuple[str, str]]()
        for path, model, weight in zip(one.runs.path, one.runs.model.tolist(), one.runs.weight, strict=True):
            weights[one.names[path], model] += weight * one.probabilities[path]
        return dict(+weights)

    def under(self, climate: str | None = None, oil: str | None = None, model: str | None = None) -> Futures:
        """The same draws and noise, all on one path of the climate or of oil, or under one climate model."""
        study, models = self.study, self._driver("climate").runs.model.tolist()
        given = {"climate": (climate, study.climate.names), "oil": (oil, study.oil.names)}
        for what, (name, known) in (given | {"model": (model, sorted({*models}))}).items():
            if name is not None and name not in known:
                raise InputError(f"{what}: {unknown('name', name, known)}")
        covariates = {
            name: one.under(oil) if name == OIL else one.under(climate, model)
            for name, one in study.covariates.items()
        }
        return self.first(self.n, study=replace(study, covariates=covariates))

    def first(self, n: int, **changes: Any) -> Futures:
        """No more than `n` of them, with what has been worked out from the fits, but nothing drawn."""
        some = replace(self, n=min(n, self.n), **changes)
        shared = vars(self).keys() & {"controls", "recent_biomass", "_sources", "monitoring"}
        vars(some).update({name: vars(self)[name] for name in shared})
        return some

    def by(self, driver: str) -> dict[str, Futures]:
        """The same draws and noise under each path of `climate` or `oil`."""
        names = self.scenarios(driver)
        return {name: self.under(**{driver: name}) if len(names) > 1 else self for name in names}

    def labels(self) -> dict[str, np.ndarray | tuple[str, np.ndarray]]:
        """Coordinates over `future`: its number, member fit, draw, paths, and any climate model."""
        (member, draw), models = self.origins(), self._driver("climate").runs.model
        return {
            **({"model": ("future", models[self._picked("climate", runs=True)])} if any(models) else {}),
            "future": np.arange(self.n),
            "member": ("future", member),
            "draw": ("future", draw),
            "climate": ("future", np.array(self.study.climate.names)[self.paths("climate")]),
            "oil_path": ("future", np.array(self.study.oil.names)[self.paths("oil")]),
        }

    @cached_property
    @in_float64
    def data(self) -> xr.Dataset:
        """The futures as a Dataset: parameters, starting biomass, temperature, oil and noise, by `future`."""
        scatter = len(self.study.fleets) if self.fits[0].study.process.catch_scatter else 0
        self.check_size((2 + scatter) * len(self.study.species) + 3, "use `evaluate`, which streams them")
        study, chunks = self.study, self.chunks()
        batches = [self.batch(chunk) for chunk in chunks]
        shared = set.intersection(*(set(batch.values) for batch in batches))
        model_study = self.fits[0].study
        dims = {name: model_study.parameters[name].dims for name in shared}
        dims |= {
            "biomass": ("species",),
            **dict.fromkeys(study.covariates, ("time",)),
            "process_noise": ("time", "species"),
        }
        shocks = set.intersection(*(set(batch.drivers.shocks) for batch in batches))
        dims |= {f"{name}_factor": ("time",) for name in shocks}
        drifting = set.intersection(*(set(batch.drivers.factors) for batch in batches))
        dims |= {
            f"{name}_factor": ("time", *model_study.variables[f"{name}_change"].dims) for name in drifting
        }

        if scattered := all(batch.drivers.scatter is not None for batch in batches):
            dims["catch_scatter"] = ("time", "species", "fleet")

        def arrays(batch: Batch) -> Arrays:
            drivers = batch.drivers
            found = {name: batch.values[name] for name in shared} | {"biomass": batch.state["biomass"]}
            found |= {name: batch.covariates[name] for name, one in study.covariates.items() if one.given}
            noise = np.ones((self.steps, len(study.species), 1)) if drivers.noise is None else drivers.noise
            factors = {**drivers.shocks, **drivers.factors}
            found |= {f"{name}_factor": factors[name] for name in shocks | drifting}
            if scattered and drivers.scatter is not None:
                found["catch_scatter"] = drivers.scatter
            return found | {"process_noise": noise}

        joined = self.gather(chunks, [arrays(batch) for batch in batches])
        dataset = xr.Dataset(
            {name: (("future", *dims[name]), cases_first(array)) for name, array in joined.items()}
        )
        axes = {
            str(dim): list(model_study.coordinates[str(dim)])
            for dim in dataset.dims
            if dim not in ("future", "time")
        }
        return dataset.assign_coords({"time": self.time, **axes, **self.labels()})

    def __repr__(self) -> str:
        study = self.study
        return "\n".join(
            [
                f"{self.n:,} futures of {study.name}, {self.time[0]:g}–{self.time[-1]:g}, seed {self.seed}",
                f"  draws    {' + '.join(f'{fit.size} ({fit.sampler})' for fit in self.fits)}",
                f"  climate  {', '.join(study.climate.names)}",
                f"  oil      {', '.join(study.oil.names)}",
                *(f"! {text}" for text in self.warnings),
            ]
        )


@in_float64
def sample_futures(
    fit: Fit | Sequence[Fit],
    n: int = 4000,
    seed: int = 0,
    *,
    weights: Sequence[float] | None = None,
    years: int | None = None,
    study: Study | None = None,
) -> Futures:
    """Cross a fit's draws with the paths of climate and oil, and with fresh noise.

    fit: one fit, or rival fits of the same fishery. weights: each rival's share; equal by default.
    n: how many futures. seed: fixes them.
    years: the horizon, if not the study's; past the study's, climate and oil are held.
    study: a study with other scenarios, economics or goals, but the fit's model and record.
    Returns `Futures`, which are drawn only when they are used.

    >>> futures = bm.sample_futures(fit, n=1000, seed=2, years=10)
    """
    fits = (fit,) if isinstance(fit, Fit) else tuple(fit) if isinstance(fit, Sequence) else ()
    if not fits or not all(isinstance(entry, Fit) for entry in fits):
        raise InputError(
            "futures are drawn from a fit, or a list of fits: call `calibrate` on the study first"
        )
    for entry in fits:
        entry.require_same_dynamics()
    study = study or fits[0].study
    for other in (entry.study for entry in fits):
        if not same_fishery(study, other):
            raise InputError(
                f"{other.name} and {study.name} differ in species, fleets, step or the record's end"
            )
        refuse(
            f"{study.name} gives no {name}, and the model of {other.name} needs it"
            for name in other.components.covariates
            if name not in study.covariates or not study.covariates[name].given
        )
    fitted = {(one.kind, one.fleets) for entry in fits for one in entry.study.components.behaviours}
    refuse(
        f"{study.name} gives other fleets the behaviour {one.kind} than the fit does: fit that study"
        for one in study.components.behaviours
        if (one.kind, one.fleets) not in fitted
    )
    shares = np.ones(len(fits)) if weights is None else np.asarray(weights, dtype=float)
    if shares.shape != (len(fits),) or not (shares >= 0).all() or not 0 < shares.sum() < np.inf:
        raise InputError(f"weights: give {len(fits)} numbers, none negative and not all 0")
    n = whole_number("the number of futures", n, 1, MAX_FUTURES)
    steps = study.time.size if years is None else whole_number("years", years, 1, 1000) * study.steps_per_year
    chunk_size = 256 if n <= 256 else CHUNK if n <= 16 * CHUNK else 2 * CHUNK
    return Futures(study, fits, shares / shares.sum(), n, whole_number("seed", seed, 0), steps, chunk_size)
