"""Simulation-based calibration (Talts et al. 2018): where the truth ranks among posterior draws.

If parameters come from the priors and records from the model, a correct posterior makes every rank uniform.
Records are simulated by the plain forward model, which shares no change of variables with the sampler.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import stats

from bayes_mice._util.datasets import described, result_dataset
from bayes_mice._util.errors import InputError
from bayes_mice._util.findings import finding
from bayes_mice._util.wording import listed
from bayes_mice.checks.refits import Refitter, refit
from bayes_mice.checks.series import named_columns, varying
from bayes_mice.checks.simulation import observe_anew, run_forwards, with_record
from bayes_mice.fitting.draws import evenly
from bayes_mice.fitting.problem import Problem
from bayes_mice.model.history import Trajectory

DRAWS = 99
LEVEL = 0.99
POINTS = 20
_CANDIDATES, _ROUNDS = 8, 500


class Ranked(NamedTuple):
    """One record: how many of `DRAWS` draws lay below the truth, by quantity; empty if no fit was found."""

    ranks: dict[str, int]
    sound: bool


def _quantities(refitter: Refitter, problem: Problem, runs: Trajectory) -> dict[str, np.ndarray]:
    """Parameters and states, with sums over time that show faults too slight to see in any one state."""
    study, columns = refitter.study, named_columns(refitter.study, runs.values)
    dates, logs = study.coordinates["state_time"], np.log(runs.biomass)
    for s, name in enumerate(study.species):
        for at in (0, len(dates) // 2, len(dates) - 1):
            columns[f"biomass[{dates[at]:g},{name}]"] = np.asarray(runs.biomass[:, s, at])
        columns[f"roughness[{name}]"] = (np.diff(logs[:, s], axis=1) ** 2).sum(axis=1)
    for kind, observed in problem.observed.items():
        errors = (observed.log_value[None] - runs.expected[kind]) / runs.scales[kind]
        columns[f"misfit[{kind}]"] = np.abs(errors[:, problem.observations[kind].with_error(problem)]).sum(
            axis=1
        )
    return columns


def _truth(refitter: Refitter, random: np.random.Generator) -> Trajectory:
    for _ in range(_ROUNDS):
        runs, chance = run_forwards(refitter.study, refitter.problem, _CANDIDATES, random)
        accepted = np.flatnonzero(random.random(_CANDIDATES) < chance)
        if accepted.size:
            return runs.take(accepted[:1])
    raise InputError(
        f"none of {_CANDIDATES * _ROUNDS} draws from the priors could have given the record's catches: "
        "raise the priors on the size of the stocks, or lower the catches"
    )


def rank_record(refitter: Refitter, number: int, error_factor: float = 1.0) -> Ranked:
    """Simulate and refit one record, which depends on the seed and its number alone.

    error_factor: the true observation error over what the likelihood takes it to be; all but 1 are wrong.
    """
    random = np.random.default_rng([refitter.seed, 0, number])
    truth = _truth(refitter, random)
    problem = with_record(refitter.problem, observe_anew(refitter.problem, truth, random, error_factor), 0)
    runs, sound = refit(refitter.study, problem, (refitter.seed, 1, number), refitter.quick)
    if runs is None:
        return Ranked({}, False)
    drawn = _quantities(refitter, problem, runs.take(evenly(len(runs.biomass), DRAWS)))
    true = _quantities(refitter, problem, truth)
    return Ranked({name: int((drawn[name] < true[name][0]).sum()) for name in varying(drawn)}, sound)


def _chance_within(lower: np.ndarray, upper: np.ndarray, records: int) -> float:
    """The exact chance that counts of uniform ranks stay within these limits at every point."""
    counts, chances = np.zeros(1), np.ones(1)
    for point, (least, most) in enumerate(zip(lower, upper, strict=True)):
        reached = np.arange(least, most + 1)
        moves = stats.binom.pmf(
            reached[None] - counts[:, None], records - counts[:, None], 1 / (POINTS - point)
        )
        counts, chances = reached, chances @ moves
    return float(chances.sum())


def ecdf_band(records: int, level: float) -> tuple[np.ndarray, np.ndarray]:
    """Counts that hold a uniform ECDF at all points at once with chance `level` (Säilynoja et al. 2022)."""
    points = np.arange(1, POINTS) / POINTS
    safe, unsafe = (1 - level) / POINTS, 1 - level
    for _ in range(12):
        middle = np.sqrt(safe * unsafe)
        lower, upper = stats.binom.interval(1 - middle, records, points)
        if _chance_within(lower, upper, records) >= level:
            safe = middle
        else:
            unsafe = middle
    return stats.binom.interval(1 - safe, records, points)


def judge_ranks(records: Sequence[Ranked]) -> xr.Dataset:
    """Whether ranks are uniform and 90% intervals cover, each at the 99% level over all quantities."""
    fitted = [record.ranks for record in records if record.ranks]
    if not fitted:
        raise InputError("no simulated record could be fitted, so there are no ranks to judge")
    names = [name for name in fitted[0] if all(name in ranks for ranks in fitted)]
    ranks, count = np.array([[ranks[name] for name in names] for ranks in fitted]), len(fitted)
    # Bonferroni's bound holds however the quantities depend on one another.
    level, points = 1 - (1 - LEVEL) / len(names), np.arange(1, POINTS) / POINTS
    lower, upper = ecdf_band(count, level)
    bins = ranks * POINTS // (DRAWS + 1)
    below = (bins[:, :, None] < np.arange(1, POINTS)[None, None]).sum(axis=0)
    uniform = ((below >= lower[None]) & (below <= upper[None])).all(axis=1)
    covered = below[:, -1] - below[:, 0]
    least, most = stats.binom.interval(level, count, 0.9)
    covers = (covered >= least) & (covered <= most)
    lost, rough = len(records) - count, sum(bool(record.ranks) and not record.sound for record in records)
    faults = [
        f"{fault}: {listed(np.array(names)[~good])}."
        for fault, good in (("Ranks leave the band", uniform), ("90% intervals cover wrongly", covers))
        if not good.all()
    ]
    if lost:
        faults.append(f"No fit was found for {lost} records.")
    findings = [
        f"Over {count} simulated records, {uniform.sum()} of {len(names)} quantities have ranks inside the "
        f"simultaneous {LEVEL:.0%} band.",
        f"90% intervals held the truth {covered.mean() / count:.1%} of the "
        f"time: from {covered.min() / count:.0%} "
        f"to {covered.max() / count:.0%} by quantity, where chance allows "
        f"{least / count:.0%} to {most / count:.0%}.",
        f"The chains mixed badly for {rough} records, which are counted with the rest.",
    ]
    return result_dataset(
        "Simulation-based calibration",
        [*(finding("poor-recovery", text) for text in faults), *findings],
        {
            "rank": described(("record", "quantity"), ranks, f"draws below the truth, of {DRAWS}"),
            "ecdf": described(("quantity", "point"), below / count, "share of ranks below the point"),
            "ecdf_lower": described("point", lower / count, "lower edge of the band"),
            "ecdf_upper": described("point", upper / count, "upper edge of the band"),
            "uniform": described("quantity", uniform, "ranks stay inside the band"),
            "coverage": described("quantity", covered / count, "share of 90% intervals that held the truth"),
            "covers": described("quantity", covers, "coverage is within binomial error"),
            "passed": described((), not faults, "every quantity passed"),
        },
        quantity=names,
        point=points,
    )
