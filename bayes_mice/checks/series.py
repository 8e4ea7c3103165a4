"""A fit's draws as named columns, and its observations as rows of one table (series, time)."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bayes_mice._util.arrays import Array
from bayes_mice.fitting.problem import Problem
from bayes_mice.study.labels import entry_name
from bayes_mice.study.study import Study


def named_columns(study: Study, values: Mapping[str, Array]) -> dict[str, np.ndarray]:
    """The draws of each estimated entry and each derived quantity, by names such as `K[cod]`."""
    columns = {}
    for name, variable in study.variables.items():
        entry = study.parameters.get(name)
        if name in values and not (entry and entry.latent):
            flat = np.reshape(values[name], (len(values[name]), -1))
            for at in np.flatnonzero(entry.free) if entry else range(flat.shape[1]):
                columns[entry_name(name, variable.dims, variable.axes, int(at))] = flat[:, at]
    return columns


def varying(columns: Mapping[str, np.ndarray]) -> list[str]:
    """The names of the quantities that are finite and differ between draws by more than rounding."""
    return [
        name
        for name, draws in columns.items()
        if np.isfinite(draws).all() and np.ptp(draws) > 1e-9 * np.abs(draws).max()
    ]


class ObservedSeries(NamedTuple):
    """The series that have any observation.

    log_value: (series, time), NaN where missing or below detection. exact: observed with no error.
    rows: by kind, the flat positions of its series on its own axes.
    """

    names: list[str]
    kinds: np.ndarray
    log_value: np.ndarray
    exact: np.ndarray
    rows: dict[str, np.ndarray]

    def stack(self, by_kind: Mapping[str, Array]) -> np.ndarray:
        """Arrays by kind (draw, its axes, time) as (draw, series, time)."""
        parts = [
            by_kind[kind].reshape(len(by_kind[kind]), -1, by_kind[kind].shape[-1])[:, at]
            for kind, at in self.rows.items()
        ]
        return np.concatenate(parts, axis=1)


def observed_series(study: Study, problem: Problem) -> ObservedSeries:
    """The series of a problem that has observations, named as in `catch[cod,trawl]`."""
    rows = {
        kind: np.flatnonzero(problem.observed[kind].seen.any(axis=-1)) for kind in sorted(problem.observed)
    }
    names = [
        entry_name(kind, problem.observations[kind].noise.dims, study.coordinates, int(at))
        for kind in rows
        for at in rows[kind]
    ]
    kinds = np.array([kind for kind in rows for _ in rows[kind]])
    layout = ObservedSeries(names, kinds, np.zeros(0), np.zeros(0), rows)
    logs, exact = {}, {}
    for kind, observed in problem.observed.items():
        logs[kind] = np.where(observed.measured, observed.log_value, np.nan)[None]
        exact[kind] = (observed.seen & ~problem.observations[kind].with_error(problem))[None]
    return layout._replace(log_value=layout.stack(logs)[0], exact=layout.stack(exact)[0])


def mean_over_time(values: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """The mean over the last axis of the entries that are `counted`; NaN where none is."""
    count = counted.sum(axis=-1)
    return np.where(counted, values, 0.0).sum(axis=-1) / np.where(count > 0, count, np.nan)


def autocorrelation(residuals: np.ndarray) -> np.ndarray:
    """About zero, between neighbouring observations of a series (..., observation)."""
    squares = (residuals**2).sum(axis=-1)
    return (residuals[..., 1:] * residuals[..., :-1]).sum(axis=-1) / np.where(squares > 0, squares, np.nan)
