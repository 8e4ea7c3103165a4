"""One change at a time: each group of parameters moved by up to ±10%."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from bayes_mice.advice.comparison import Comparison
from bayes_mice.arrays import Arrays
from bayes_mice.calibration.ensemble import fit_at, spreadable
from bayes_mice.calibration.fit import Fit
from bayes_mice.datasets import described, result_dataset
from bayes_mice.errors import InputError
from bayes_mice.model.dynamics import Values
from bayes_mice.model.transition import read_by_a_step
from bayes_mice.wording import listed

from .draws import Groups, centred_study, named_groups, with_groups
from .outcomes import WORDS, first_futures, outcome_variables
from .running_means import running_means

_REPLAYED_DRAWS = 1024


def _scaled(fit: Fit, names: Sequence[str], factor: float) -> dict[str, np.ndarray]:
    """The parameters that the fit has, times `factor` but within their ranges (their axes, draw or 1)."""
    values, declared = fit.values(), {name: entry.declared for name, entry in fit.study.parameters.items()}
    return {
        name: np.where(
            values[name] == 0, 0.0, np.clip(values[name] * factor, declared[name].lower, declared[name].upper)
        )
        for name in names
        if name in values
    }


def _first_states(fit: Fit, values: Values) -> Arrays:
    first = dict(fit.study.dynamics.init(values))
    for process in fit.study.model.processes:
        first |= process.start(values)
    return first


def _from_the_records_end(fit: Fit, changed: dict[str, np.ndarray]) -> Fit:
    """Each draw with these values, and its own last state.

    A parameter that only sets the first state scales the last one alike.
    """
    posterior, values = fit.posterior.copy(), fit.values()
    leading = (posterior.sizes["chain"], posterior.sizes["draw"])

    def by_draw(array: np.ndarray) -> np.ndarray:
        whole = np.broadcast_to(array, (*array.shape[:-1], fit.size))
        return np.moveaxis(whole, -1, 0).reshape(*leading, *array.shape[:-1])

    for name, value in changed.items():
        posterior[name] = ("chain", "draw", *fit.study.parameters[name].dims), by_draw(value)
    later = read_by_a_step(fit.study.model, values, len(fit.study.fleets))
    initial = {name: value for name, value in changed.items() if name not in later}
    before, after = _first_states(fit, values), _first_states(fit, values | initial)
    for name, old in before.items():
        new = after[name]
        if name in posterior:
            state = posterior[name].values.copy()
            last = state[:, :, -1] if fit.study.variables[name].role == "state" else state
            last *= by_draw(np.where(old == 0, 1.0, new / np.where(old == 0, 1.0, old)))
            posterior[name] = posterior[name].copy(data=state)
    return with_groups(fit, posterior=posterior)


def _through_the_record(fit: Fit, changed: dict[str, np.ndarray], seed: int) -> Fit:
    """Evenly spaced draws with these values, run through the record with the same noise every time."""
    picked = np.linspace(0, fit.size - 1, _REPLAYED_DRAWS).round().astype(int)
    drawn = {name: value for name, value in fit.values().items() if name in fit.posterior} | changed
    values = {name: value[..., picked] if value.shape[-1] > 1 else value for name, value in drawn.items()}
    return fit_at(centred_study(fit), values, seed, picked.size, "")


def _usual_groups(fit: Fit) -> list[str]:
    """The parameters that an ensemble spreads, and the lags, where they are not all 0."""
    values = fit.values()
    return [
        name for name in dict.fromkeys([*spreadable(fit.study), "lag_months"]) if np.any(values.get(name, 0))
    ]


def _leaders(key: str, groups: Sequence[str], slopes: np.ndarray) -> str:
    order = [at for at in np.argsort(-abs(slopes))[:3] if abs(slopes[at]) >= 0.005]
    if not order:
        return f"The {WORDS[key]} hardly answers to any group."
    parts = listed(f"{groups[at]} ({slopes[at]:+.2f}%)" for at in order)
    return f"The {WORDS[key]} responds most to a rise of 1% in {parts}."


def sensitivity(
    comparison: Comparison,
    *,
    strategy: str | None = None,
    groups: Groups | None = None,
    change: float = 0.1,
    rerun_record: bool | None = None,
) -> xr.Dataset:
    """Outcomes over `group` and `change`, with the plan held; and their `slope`, in % for 1%.

    rerun_record: run the changed values through the record, as the papers do. It is the default where nothing
    was calibrated; a calibrated draw otherwise keeps its state at the record's end.
    """
    name = strategy or comparison.best
    futures = first_futures(comparison.futures)
    named = named_groups(groups or _usual_groups(futures.fits[0]))
    changes = np.linspace(-change, change, 5)
    if not named:
        raise InputError("sensitivity: name the `groups` of parameters to move")
    rerun = all(fit.sampler == "none" for fit in futures.fits) if rerun_record is None else rerun_record
    every = [parameter for names in named.values() for parameter in names]

    def outcomes(names: Sequence[str], factor: float) -> dict[str, np.ndarray]:
        # Every run restates the same parameters, so that all share one compilation.
        values = [_scaled(fit, every, 1.0) | _scaled(fit, names, factor) for fit in futures.fits]
        fits = tuple(
            _through_the_record(fit, own, futures.seed) if rerun else _from_the_records_end(fit, own)
            for fit, own in zip(futures.fits, values, strict=True)
        )
        return running_means(replace(futures, fits=fits), comparison.strategies[name], [futures.steps])

    base = outcomes((), 1.0)
    runs = []
    for done, names in enumerate(named.values()):
        comparison.progress("Moving each group", done, len(named))
        runs.append([outcomes(names, 1 + share) if share else base for share in changes])
    tables = {key: np.array([[run[key][0] for run in row] for row in runs]) for key in base}
    slopes = {
        key: (table - base[key][0]) @ changes / (changes @ changes) / (abs(base[key][0]) or np.nan)
        for key, table in tables.items()
        if key != "robustness"
    }
    findings = [_leaders(key, list(named), row) for key, row in slopes.items() if np.isfinite(row).all()]
    if (swing := np.ptp(tables["robustness"], axis=1)).any():
        row = tables["robustness"][swing.argmax()]
        findings.append(
            f"Robustness moves most with {list(named)[swing.argmax()]}: it is {row[0]:.2f} at "
            f"−{100 * change:g}%, {row[2]:.2f} as it stands, and {row[-1]:.2f} at +{100 * change:g}%."
        )
    if futures.study.record is not None:
        findings.append(
            "The changed values were run through the record, with no new fit to the data."
            if rerun
            else "Each draw kept its state at the record's end, which changes only with the initial stocks."
        )
    meaning = "relative change in the outcome over relative change in the group, by least squares"
    return result_dataset(
        f"Sensitivity to groups of parameters, under {name}",
        findings,
        {"slope": described(("group", "outcome"), np.array(list(slopes.values())).T, meaning)}
        | outcome_variables(futures.study, ("group", "change"), tables),
        group=named,
        change=changes.round(12),
        outcome=[WORDS[key] for key in slopes],
    )
