"""Viability from futures, which stream through in chunks, or from paths that are already projected."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from bayes_mice._util.arrays import Array, Bool, PerSpecies
from bayes_mice._util.compilation import compiled
from bayes_mice._util.errors import InputError
from bayes_mice._util.findings import findings_in
from bayes_mice._util.runtime import cores, in_float64
from bayes_mice._util.workers import distribute
from bayes_mice.model.money import Snapshot
from bayes_mice.model.variables import BIOMASS
from bayes_mice.study.goals import Goal, needs_no_fishing

from .batch import Batch
from .engine import ManagementErrors, OperatingModel, discount_weights, errors_for, operating_model, simulate
from .futures import Chunk, Futures
from .paths import UNFISHED, observables_in, origin_of, projection_findings, snapshot_of
from .scoring import (
    Criteria,
    Outcome,
    Outset,
    Scorer,
    Tallied,
    any_overfished,
    as_goals,
    build_criteria,
)
from .strategy import Policy, Strategy, as_policy
from .viability import Viability, outcome_warnings

_CHUNKS_A_TASK = 16
_REPLAYED = 10_000
# Results are gathered a few tasks at a time: many small ones, held between large batches, fragment the heap.
_TASKS_A_CORE, _TASKS_A_CLUSTER = 4, 256


def criteria_for(futures: Futures, goals: Mapping[str, Goal]) -> Criteria:
    """The criteria over the futures' steps."""
    known = set.intersection(
        *(
            {*map(str, fit.posterior), *fit.study.parameters, *fit.study.dynamics.observables}
            for fit in futures.fits
        )
    )
    return build_criteria(goals, futures.time, known)


def _counted(outcome: Outcome) -> Outcome:
    counts = ("held", "met", "viable_steps", "alive", "missed")
    return outcome._replace(**{name: outcome._asdict()[name].astype(np.int16) for name in counts})


@compiled
def _outcome(
    model: OperatingModel, batch: Batch, errors: ManagementErrors, strategy: Policy, scorer: Scorer
) -> Outcome:
    outcome = scorer.finish(simulate(model, batch, errors, strategy, scorer)[0])
    # Ten million outcomes must fit in memory.
    peak, final = (stocks.astype(np.float32) for stocks in (outcome.peak, outcome.final_biomass))
    return _counted(outcome._replace(peak=peak, final_biomass=final))


class _Job(NamedTuple):
    futures: Futures
    models: Sequence[OperatingModel]
    scorer: Scorer
    strategy: Policy


def _run(job: _Job, chunks: Sequence[Chunk]) -> list[Outcome]:
    def one(chunk: Chunk) -> Outcome:
        batch, errors = job.futures.batch(chunk), errors_for(job.futures, chunk, job.strategy)
        outcome = _outcome(job.models[chunk.member], batch, errors, job.strategy, job.scorer)
        return Outcome(*map(np.asarray, outcome))

    return [one(chunk) for chunk in chunks]


class Replay(NamedTuple):
    """What it takes to score a strategy again. numbers: those of the futures that count, if not all."""

    futures: Futures
    strategy: Strategy
    goals: Mapping[str, Goal]
    discount_rate: str | None = None
    ceiling: PerSpecies | None = None
    numbers: np.ndarray | None = None

    def of(self, chosen: np.ndarray) -> "Replay":
        return self._replace(numbers=np.flatnonzero(chosen) if self.numbers is None else self.numbers[chosen])

    def scenarios(self, driver: str, met: Collection[str]) -> dict[str, list[str]]:
        """The paths with their models. A selection of futures has only the paths that it has `met`."""
        whole = self.numbers is None or self.numbers.size == self.futures.n
        return {name: own for name, own in self.futures.scenarios(driver).items() if whole or name in met}

    @in_float64
    def under(self, scenario: Mapping[str, str], most: int = _REPLAYED) -> Viability:
        """Of the first futures, with the arguments of `Futures.under`."""
        most, numbers = min(most, _REPLAYED), self.numbers
        numbers = None if numbers is None else numbers[:most]
        futures = self.futures.first(most if numbers is None else int(numbers.max()) + 1).under(**scenario)
        score = Evaluator(futures, self.goals, self.discount_rate, self.ceiling).score(self.strategy)
        return score if numbers is None else score.where(np.isin(np.arange(futures.n), numbers))


class Evaluator:
    """Scores any number of strategies on the same futures and goals.

    discount_rate: if not the study's. ceiling: a cap on biomass.
    """

    def __init__(
        self,
        futures: Futures,
        goals: Goal | Iterable[Goal] | Mapping[str, Goal] | None = None,
        discount_rate: str | None = None,
        ceiling: PerSpecies | None = None,
    ) -> None:
        self.futures, self.goals = futures, as_goals(futures.study.goals if goals is None else goals)
        self.models = [operating_model(futures, member, ceiling) for member in range(len(futures.fits))]
        self.scorer = Scorer(criteria_for(futures, self.goals), discount_weights(futures, discount_rate))
        self.chunks, self._terms = futures.chunks(), (discount_rate, ceiling)
        self.paths = {
            one.source: (one.names, futures.paths(one.source))
            for one in (futures.study.climate, futures.study.oil)
        }

    def _by_chunk(self, strategy: Strategy, client: Any) -> Iterator[tuple[Chunk, Outcome]]:
        models, scorer = jax.device_put((self.models, self.scorer))
        job, chunks = _Job(self.futures, models, scorer, as_policy(strategy)), self.chunks
        size = min(_CHUNKS_A_TASK, -(-len(chunks) // cores()))
        tasks = [chunks[at : at + size] for at in range(0, len(chunks), size)]
        together = _TASKS_A_CORE * cores() if client is None else _TASKS_A_CLUSTER
        for at in range(0, len(tasks), together):
            some = tasks[at : at + together]
            for task, outcomes in zip(some, distribute(_run, job, some, client), strict=True):
                yield from zip(task, outcomes, strict=True)

    def _outcomes(self, strategy: Strategy, client: Any) -> Outcome:
        whole: list[np.ndarray] = []
        for chunk, outcome in self._by_chunk(strategy, client):
            whole = whole or [np.empty((*part.shape[:-1], self.futures.n), part.dtype) for part in outcome]
            numbers = chunk.numbers[: chunk.real]
            in_a_row = numbers[-1] - numbers[0] == chunk.real - 1
            at = slice(numbers[0], numbers[-1] + 1) if in_a_row else numbers
            for target, part in zip(whole, outcome, strict=True):
                target[..., at] = part[..., : chunk.real]
        return Outcome(*whole)

    def score(self, strategy: Strategy, client: Any = None, warned: bool = False) -> Viability:
        """The viability of a strategy; if `warned`, with the fit's findings and the projection's."""
        futures, outcome = self.futures, self._outcomes(strategy, client)
        study, found = futures.study, []
        if warned:
            found = outcome_warnings(outcome) + projection_findings(
                futures, strategy, outcome.peak, outcome.final_biomass
            )
        priced = "profit" in study.accounts.available
        return Viability(
            outcome,
            futures.time,
            study.steps_per_year,
            tuple(self.goals),
            study.species,
            self.paths,
            priced,
            tuple(found),
            Replay(futures.first(futures.n), strategy, self.goals, *self._terms),
        )


_BASELINE = ("past_biomass", "K", "Bmsy", "status_quo_catch", "status_quo_effort", "status_quo_patrols")


def _baseline(paths: xr.Dataset) -> dict[str, np.ndarray]:
    stocks = (BIOMASS, *observables_in(paths))
    names = (*_BASELINE, *(f"{when}_{name}" for name in stocks for when in ("past", UNFISHED)))
    return {name: paths[name].transpose(..., "future").values for name in names if name in paths}


def _outset_of(paths: xr.Dataset, goals: Mapping[str, Goal]) -> Outset:
    people = paths["population"].values[:1] if "population" in paths else np.ones(1)
    oil = paths["oil"].isel(time=0).values if "oil" in paths else np.zeros(1)
    return Outset(next(iter(goals.values())).accounts, _baseline(paths), people, oil)


def judged(paths: xr.Dataset, goal: Goal) -> Bool[np.ndarray, "time future"]:
    """Where a goal applies."""
    healthy, rebuilding = (goal.applies(paths.time.values, start)[:, None] for start in (False, True))
    return np.where(any_overfished(goal.accounts, _baseline(paths)), rebuilding, healthy)


def goal_limits(paths: xr.Dataset, goals: Mapping[str, Goal]) -> dict[str, list[np.ndarray]]:
    """Each goal's limit for each of its members (time, future or 1)."""
    criteria = build_criteria(goals, paths.time.values, map(str, paths))
    limits = criteria.limits(*_outset_of(paths, goals))
    return {
        name: [criteria.growth[:, at, None] * limit for limit in limits[at]] for at, name in enumerate(goals)
    }


@partial(compiled, work="plain")
def _judged(scorer: Scorer, outset: Outset, steps: Snapshot, missed: Array) -> Outcome:
    def one(tally: Tallied, now: tuple[Array, Snapshot, Array]) -> tuple[Tallied, None]:
        return scorer.judge(tally, outset.accounts, *now), None

    return scorer.finish(jax.lax.scan(one, scorer.start(outset), (jnp.arange(len(missed)), steps, missed))[0])


@in_float64
def viability(paths: xr.Dataset, goals: Goal | Iterable[Goal] | Mapping[str, Goal]) -> Viability:
    """Judge projected paths against goals.

    paths: from `project`, or a selection of their futures. goals: one of a study's, several, or all by name.
    Returns a `Viability`.

    >>> robustness = bm.viability(bm.project(futures, "closure"), study.goals).robustness
    """
    if (
        not isinstance(paths, xr.Dataset)
        or "final_biomass" not in paths
        or not {"future", "time"} <= set(paths.dims)
    ):
        raise InputError("viability takes the Dataset that `project` returns, with its future and time axes")
    named = as_goals(goals)
    if paths.sizes["time"] != paths.attrs["steps"]:
        raise InputError(
            "viability needs the whole of the paths in time: read earlier dates from `over_time`, or draw "
            "futures with fewer `years`"
        )
    if needs_no_fishing(named.values()) and f"{UNFISHED}_{BIOMASS}" not in paths:
        raise InputError(
            "a goal is relative to no-fishing: project the futures of a study that has this goal"
        )
    shape = paths.sizes["time"], paths.sizes["future"]
    steps = jax.tree.map(
        lambda cases: np.moveaxis(cases.reshape(*cases.shape[:-1], *shape), -2, 0), snapshot_of(paths)
    )
    missed = (
        paths["quota_missed"].transpose("time", "future").values
        if "quota_missed" in paths
        else np.zeros(shape, bool)
    )
    scorer = Scorer(build_criteria(named, paths.time.values, map(str, paths)), paths["discount"].values)
    outcome = _counted(jax.device_get(_judged(scorer, _outset_of(paths, named), steps, missed)))
    if "profit" in paths:
        # The goals may be those of a study with other prices.
        value = (paths["profit"].sum("fleet", skipna=False) + paths.get("state_income", 0.0)) * paths[
            "discount"
        ]
        outcome = outcome._replace(npv=value.sum("time", skipna=False).values)
    scenario = {}
    for driver, key in (("climate", "climate"), ("oil", "oil_path")):
        names, position = np.unique(paths[key].values, return_inverse=True)
        scenario[driver] = tuple(names.tolist()), position
    found = (*outcome_warnings(outcome), *findings_in(paths.attrs))
    species = tuple(paths.species.values.tolist())
    return Viability(
        outcome,
        paths.time.values,
        paths.attrs["steps_per_year"],
        tuple(named),
        species,
        scenario,
        "profit" in paths,
        found,
        Replay(*origin, named, numbers=paths.future.values) if (origin := origin_of(paths)) else None,
    )
