"""A fit under a user's dynamics keeps what they gave for one draw, and goes on only under the same."""

import json
from typing import Any

import numpy as np

from bayes_mice.dynamics import BUILT_IN
from bayes_mice.errors import InputError
from bayes_mice.model.dynamics import Dynamics, Values
from bayes_mice.model.exercise import responses
from bayes_mice.model.past import geometric_mean
from bayes_mice.runtime import float64_from_the_start
from bayes_mice.study.registry import find_dynamics
from bayes_mice.study.study import Study

RESPONSES = "dynamics_responses"


def _given(dynamics: Dynamics, study: Study, kept: dict[str, Any]) -> list[np.ndarray]:
    values = {name: np.reshape(entries, shape) for name, (shape, entries) in kept["values"].items()}
    with float64_from_the_start():
        return responses(
            dynamics, values, np.array(kept["effort"]), kept["temperature"], 1 / study.steps_per_year
        )


def recorded_responses(study: Study, values: Values, dynamics: Dynamics) -> str:
    """As JSON, with the draw, the effort and the temperature at which they were taken."""
    first = {name: value[..., :1] for name, value in values.items()}
    kept = {
        "values": {name: (value.shape, value.ravel().tolist()) for name, value in first.items()},
        "effort": geometric_mean(np.where(study.past.effort > 0, study.past.effort, np.nan)).tolist(),
        "temperature": float(np.nan_to_num(study.climate.level)),
    }
    return json.dumps(kept | {"gave": [part.tolist() for part in _given(dynamics, study, kept)]})


def require_same_dynamics(study: Study, values: Values, recorded: str | None, start_only: bool) -> None:
    """recorded: None where built-in dynamics made the fit, or an earlier version did."""
    name = study.dynamics.name
    if recorded is None and name not in BUILT_IN:
        return
    kept = json.loads(recorded or recorded_responses(study, values, find_dynamics(study.spec.model)))
    try:
        parts = [*zip(_given(study.dynamics, study, kept), kept["gave"], strict=True)][
            : 1 if start_only else 2
        ]
        same = all(
            len(now) == len(then) and np.allclose(now, then, rtol=1e-6, atol=1e-200, equal_nan=True)
            for now, then in parts
        )
    except KeyError:  # they read a parameter that the fit lacks
        same = False
    if not same:
        raise InputError(
            f"the dynamics '{name}' do not give what they gave when {study.name} was fitted: pass those "
            "that made the fit as `dynamics=`, or fit the study again"
        )
