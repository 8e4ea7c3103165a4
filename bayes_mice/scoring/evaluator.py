"""Viability straight from futures: they stream through in chunks, and no path is kept."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from bayes_mice.arrays import PerSpecies
from bayes_mice.compilation import compiled
from bayes_mice.futures.batch import Batch
from bayes_mice.futures.futures import Chunk, Futures
from bayes_mice.projection.engine import (
    ManagementErrors,
    OperatingModel,
    discount_weights,
    errors_for,
    operating_model,
    simulate,
    traceable,
)
from bayes_mice.projection.extrapolation import projection_findings
from bayes_mice.projection.strategy import Strategy
from bayes_mice.runtime import cores
from bayes_mice.study.goals import Goal
from bayes_mice.workers import distribute

from .criteria import Criteria, as_goals, build_criteria
from .recorders import Outcome, Scorer
from .result import Viability, outcome_warnings
from .spilled import spilled_if_large

_CHUNKS_A_TASK = 16
# Results are gathered a few tasks at a time: many small ones, held between large batches, fragment the heap.
_TASKS_A_CORE, _TASKS_A_CLUSTER = 4, 256


def criteria_for(futures: Futures, goals: Mapping[str, Goal]) -> Criteria:
    """The criteria over the futures' steps."""
    known = set.intersection(*({*map(str, fit.posterior), *fit.study.parameters} for fit in futures.fits))
    return build_criteria(goals, futures.time, known)


@compiled
def _outcome(
    model: OperatingModel, batch: Batch, errors: ManagementErrors, strategy: Strategy, scorer: Scorer
) -> Outcome:
    outcome = scorer.finish(simulate(model, batch, errors, strategy, scorer)[0])
    # Ten million outcomes must fit in memory.
    counts = {
        name: getattr(outcome, name).astype(np.int16)
        for name in ("held", "met", "viable_steps", "alive", "missed")
    }
    return outcome._replace(
        **counts, peak=outcome.peak.astype(np.float32), final_biomass=outcome.final_biomass.astype(np.float32)
    )


class _Job(NamedTuple):
    futures: Futures
    models: Sequence[OperatingModel]
    scorer: Scorer
    strategy: Strategy


def _run(job: _Job, chunks: Sequence[Chunk]) -> list[Outcome]:
    def one(chunk: Chunk) -> Outcome:
        batch, errors = job.futures.batch(chunk), errors_for(job.futures, chunk, job.strategy)
        outcome = _outcome(job.models[chunk.member], batch, errors, job.strategy, job.scorer)
        return Outcome(*map(np.asarray, outcome))

    return [one(chunk) for chunk in chunks]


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
        self.chunks = futures.chunks()
        self.paths = {
            driver: (getattr(futures.study, driver).names, futures.paths(driver))
            for driver in ("climate", "oil")
        }

    def _by_chunk(self, strategy: Strategy, client: Any) -> Iterator[tuple[Chunk, Outcome]]:
        models, scorer = jax.device_put((self.models, self.scorer))
        job, chunks = _Job(self.futures, models, scorer, traceable(strategy)), self.chunks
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
            spilled_if_large(outcome),
            futures.time,
            study.steps_per_year,
            tuple(self.goals),
            study.species,
            self.paths,
            priced,
            tuple(found),
        )
