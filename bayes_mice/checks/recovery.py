"""The self-test: simulate records from the fit, refit each, and count how often the truth is recovered."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import stats

from bayes_mice._util.datasets import described, result_dataset
from bayes_mice._util.findings import finding
from bayes_mice._util.wording import listed, percent
from bayes_mice.fitting.status import status_paths
from bayes_mice.model.history import Trajectory
from bayes_mice.study.study import Study

from .refits import Refitter, refit, troubles
from .series import named_columns, varying
from .simulation import constrained_of, observe_anew, prior_blocks, run_forwards, with_record

TITLE = "Self-test on simulated records"
LEVEL = 0.99
_CANDIDATES_EACH = 20


class Recovery(NamedTuple):
    """By quantity: the share of draws below the truth, and the median's error in posterior sds."""

    quantities: dict[str, tuple[float, float]]
    sound: bool


def _quantities(study: Study, runs: Trajectory) -> dict[str, np.ndarray]:
    columns = named_columns(study, runs.values)
    for name, path in status_paths(study, runs).items():
        columns |= {
            f"last {name}[{species}]": np.asarray(path[:, s, -1]) for s, species in enumerate(study.species)
        }
    return columns


def _recover(refitter: Refitter, numbered: tuple[int, Trajectory]) -> Recovery:
    (number, truth), study = numbered, refitter.study
    logs = observe_anew(refitter.problem, truth, np.random.default_rng([refitter.seed, 4, number]))
    runs, sound = refit(
        study, with_record(refitter.problem, logs, 0), (refitter.seed, 5, number), refitter.quick
    )
    if runs is None:
        return Recovery({}, False)
    drawn, true = _quantities(study, runs), _quantities(study, truth)
    errors = {name: drawn[name] - true[name][0] for name in varying(drawn) if name in true}
    return Recovery(
        {name: ((gap < 0).mean(), np.median(gap) / gap.std()) for name, gap in errors.items()}, sound
    )


def _truths(refitter: Refitter, fitted: Trajectory, count: int) -> tuple[Trajectory, str]:
    study, problem, random = refitter.study, refitter.problem, np.random.default_rng([refitter.seed, 3])
    # Fresh noise under the same known catches would mostly empty the stock, or leave it unfished.
    if problem.removal is None:
        candidates = fitted.take(random.integers(len(fitted.biomass), size=_CANDIDATES_EACH * count))
        constrained = constrained_of(problem.space, candidates.values)
        given = {site: constrained[site] for site in prior_blocks(study, False)}
        runs, chance = run_forwards(study, problem, len(candidates.biomass), random, given)
        if chance.sum() >= count:
            return runs.take(np.flatnonzero(chance)[:count]), "fresh process noise and observation error"
    chosen = random.integers(len(fitted.biomass), size=count)
    return fitted.take(chosen), "its own past biomass and fresh observation error"


def self_test(refitter: Refitter, fitted: Trajectory, refits: int) -> xr.Dataset:
    """Coverage of 90% intervals, and bias, over `refits` records simulated from posterior draws."""
    truths, how = _truths(refitter, fitted, refits)
    numbers = range(1, refits + 1)
    results = refitter.each(
        "Self-test", _recover, [(number, truths.take([number - 1])) for number in numbers]
    )
    notes = troubles("refit", numbers, [not r.quantities for r in results], [r.sound for r in results])
    found = [result.quantities for result in results if result.quantities]
    if not found:
        failed = finding("poor-recovery", "The self-test could fit none of its simulated records.")
        return result_dataset(TITLE, [failed, *notes], {})
    names, count = np.array([name for name in found[0] if all(name in one for one in found)]), len(found)
    below, error = np.array([[one[name] for name in names] for one in found]).T
    covered = ((below >= 0.05) & (below <= 0.95)).sum(axis=1)
    least = stats.binom.ppf((1 - LEVEL) / len(names), count, 0.9)
    warnings = []
    if (poor := covered < least).any():
        misses = (
            f"{name} ({hits} of {count})" for name, hits in zip(names[poor], covered[poor], strict=True)
        )
        text = (
            f"In records simulated from the fit, 90% intervals held the truth too seldom for {listed(misses)}"
        )
        cause = "the priors disagree with these values, or the sampler fails to find them"
        warnings.append(finding("poor-recovery", f"{text}: {cause}."))
    findings = [
        f"Each of {count} records was simulated from a posterior draw, "
        f"with {how}. Refitted 90% intervals held "
        f"the truth {percent(covered.mean() / count)} of the time.",
        f"A quantity fails if fewer than {least:.0f} of its {count} intervals do: "
        f"{poor.sum() or 'none'} of {len(names)} failed."
        if least > count / 4
        else "That is too few records to show a fault.",
        "This shows whether the model can recover itself, not whether it is the right model.",
    ]
    each = ("parameter",)
    return result_dataset(
        TITLE,
        [*warnings, *findings, *notes],
        {
            "coverage": described(each, covered / count, "share of 90% intervals that held the truth"),
            "bias": described(each, error.mean(axis=1), "mean error of the median", "posterior sds"),
            "refits": described((), count, "records refitted"),
        },
        parameter=names,
    )
