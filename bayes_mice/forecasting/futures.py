"""A fit's futures under stated catches and efforts."""

from dataclasses import replace

import numpy as np
import xarray as xr

from bayes_mice.arrays import Arrays, Int
from bayes_mice.calibration.fit import Fit
from bayes_mice.datasets import described, result_dataset
from bayes_mice.errors import require
from bayes_mice.findings import finding
from bayes_mice.futures.futures import Futures, sample_futures
from bayes_mice.futures.noise import GROUP, derived_seed
from bayes_mice.runtime import in_float64
from bayes_mice.wording import percent

from .schedule import FishingSchedule, TidySource, read_schedule
from .stepping import Ahead, Stepped, ahead, step_through

FUTURES = 4000


def _errors(steps: Ahead, seed: int, numbers: Int[np.ndarray, "case"]) -> Arrays:
    """Errors of scale 1 from each kind's own family, keyed by seed, future and time as all noise is."""
    groups, errors = range(numbers[0] // GROUP, numbers[-1] // GROUP + 1), Arrays()
    for kind, model in steps.observations.items():
        *axes, count = steps.observed[kind].seen.shape
        streams = (np.random.default_rng([derived_seed(seed, f"{kind} error"), group]) for group in groups)
        drawn = np.concatenate([model.errors.sample(one, (count, *axes, GROUP)) for one in streams], axis=-1)
        errors[kind] = np.moveaxis(drawn[..., numbers - groups[0] * GROUP], 0, -2)
    return errors


def under_schedule(fit: Fit, schedule: FishingSchedule, n: int, seed: int) -> tuple[Futures, Stepped]:
    """The futures that `sample_futures` gives for this seed, and what becomes of them."""
    study = fit.study
    futures = replace(sample_futures(fit, n, seed), steps=len(schedule.effort))
    size = 3 * schedule.removal[0].size + 2 * (len(study.species) + study.past.series_species.size)
    futures.check_size(size, "shorten the tables")
    steps, chunks, values, parts = ahead(study, schedule, futures.time), futures.chunks(), fit.values(), []
    for chunk in chunks:
        batch = futures.batch(chunk)
        # A parameter that is held fixed has one draw.
        own = {name: np.take(value, batch.draw, axis=-1, mode="clip") for name, value in values.items()}
        parts.append(step_through(steps, batch, own, _errors(steps, futures.seed, chunk.numbers)))
    return futures, futures.gather(chunks, parts)


@in_float64
def forecast(
    fit: Fit,
    catch: TidySource | None = None,
    effort: TidySource | None = None,
    n: int = FUTURES,
    seed: int = 0,
) -> xr.Dataset:
    """Forecast the stocks, and what would be observed of them, under stated catches and efforts.

    fit: from `calibrate`. n: how many futures. seed: fixes them.
    catch, effort: tidy tables, each a DataFrame or a path, for every step from the record's end on. A fleet
    that is given effort has its catch predicted; any other catch is a removal.
    Returns a Dataset over `future` and `time`: `biomass` at the start of each step; `index`, with observation
    error; `catch`, with its scatter where it is predicted; and `feasible`, which is false where the stock
    could not give the catch.

    >>> import pandas as pd
    >>> quota = pd.DataFrame({"time": fit.study.time[:5], "catch": 50.0})
    >>> chance = bm.forecast(fit, catch=quota, n=500).feasible.mean()
    """
    require(fit, Fit, "calibrate")
    study, schedule = fit.study, read_schedule(fit.study, catch, effort)
    futures, stepped = under_schedule(fit, schedule, n, seed)
    predicted = np.moveaxis(schedule.predicted, 0, -1)[..., None]
    landed = np.where(predicted, np.exp(stepped.observed.get("catch", 0.0)), stepped.catch)
    index = np.exp(stepped.observed.get("index", np.zeros((0, futures.steps, futures.n))))
    mass, found = study.units["mass"], [*fit.findings, *schedule.findings]
    if not stepped.feasible.all():
        text = (
            f"In {percent(1 - float(stepped.feasible.mean()))} of futures a stock could not give the catch."
        )
        found.append(finding("infeasible-catch", text))
    variables = {
        "biomass": described(("species", "time", "future"), stepped.biomass[:, :-1], "biomass", mass),
        "index": described(("series", "time", "future"), index, "index, with observation error"),
        "catch": described(("species", "fleet", "time", "future"), landed, "catch", mass),
        "feasible": described("future", stepped.feasible, "whether the stocks could give the catch"),
    }
    labels = {dim: study.coordinates[dim] for dim in ("species", "fleet", "series")}
    dataset = result_dataset("Forecast", found, variables, time=futures.time, **labels)
    return dataset.assign_coords(futures.labels()).transpose("future", "time", ...)
