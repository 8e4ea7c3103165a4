"""A robustness trial's shocks, step by step."""

import numpy as np

from bayes_mice.model.process import TrialFactors
from bayes_mice.study.rates import factor_per_step
from bayes_mice.study.schema import TrialSpec


def trial_factors(trial: TrialSpec, time: np.ndarray, steps_per_year: int) -> TrialFactors:
    """time: the start of each step, in decimal years."""
    begun = (time >= (trial.from_year or time[0]) - 1e-3)[:, None]
    creep = np.log(factor_per_step(trial.index_creep, steps_per_year))
    return TrialFactors(
        productivity=np.where(begun, trial.productivity, 1.0),
        unreported=begun * trial.unreported_catch,
        creep=creep * np.cumsum(begun, axis=0),
        response=np.where(begun, trial.index_response, 1.0),
    )
