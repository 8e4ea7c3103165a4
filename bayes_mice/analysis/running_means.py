"""The mean outcomes of a strategy over several horizons, from one projection that keeps no path."""

from collections.abc import Sequence
from dataclasses import dataclass

import jax
import numpy as np

from bayes_mice.futures.futures import Chunk, Futures
from bayes_mice.projection.engine import OperatingModel, StepOutput, compiled_simulate, errors_for, traceable
from bayes_mice.projection.strategy import Strategy
from bayes_mice.scoring.evaluator import Evaluator
from bayes_mice.scoring.recorders import Scorer

from .outcomes import estimate


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class _Running(Scorer):
    """A scorer that also keeps each step's catch and value so far, and its fished biomass."""

    def update(self, tally: tuple, model: OperatingModel, output: StepOutput) -> tuple:
        tally, _ = super().update(tally, model, output)
        biomass = sum(output.state["biomass"][species] for species in model.accounts.counted)
        return tally, (tally[1].catch, tally[1].npv, biomass)


def running_means(futures: Futures, strategy: Strategy, horizons: Sequence[int]) -> dict[str, np.ndarray]:
    """The mean over futures of each outcome (horizon). horizons: numbers of steps from the start.

    A future that stops being finite is left out of the amounts, and is not viable, from then on.
    """
    study = futures.study
    evaluator = Evaluator(futures)
    steps = np.array(horizons)

    def run(chunk: Chunk) -> tuple[np.ndarray, ...]:
        tally, kept = compiled_simulate(
            evaluator.models[chunk.member],
            futures.batch(chunk),
            errors_for(futures, chunk, strategy),
            traceable(strategy),
            _Running(**vars(evaluator.scorer)),
        )
        outcome, (catch, value, biomass) = jax.device_get((tally[1], kept))
        summed = (running[steps - 1] for running in (catch, value, biomass.cumsum(axis=0)))
        return np.min(outcome.held, axis=0), outcome.alive, *summed

    held, alive, catch, value, biomass = futures.gather(evaluator.chunks, [*map(run, evaluator.chunks)])
    elapsed = steps[:, None]
    finite = np.isfinite(catch + value + biomass)
    amounts = {
        "mean_catch": catch * study.steps_per_year / elapsed,
        "mean_biomass": biomass / elapsed,
        **({"npv": value} if "profit" in study.accounts.available else {}),
        "richness": (alive[list(study.accounts.counted), None] >= elapsed).sum(axis=0),
    }
    means = {
        key: np.array([estimate(row).mean for row in np.where(finite, rows, np.nan)])
        for key, rows in amounts.items()
    }
    return means | {"robustness": (finite & (held >= elapsed)).mean(axis=1)}
