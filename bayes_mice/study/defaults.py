"""The processes, goals and strategies of a study that states none. `docs/defaults.md` gives the reasons."""

from typing import Any

import numpy as np

from bayes_mice.model.drift import changeable
from bayes_mice.model.dynamics import Dynamics
from bayes_mice.model.observation import observation_models
from bayes_mice.model.options import ProcessSpec
from bayes_mice.model.past import Past
from bayes_mice.model.process_noise import PROCESS_NOISE
from bayes_mice.model.variables import FIRST_DEFAULTS, Setting

from .schema import GoalSpec, StudySpec

REBUILDING_YEARS = 10


def processes_of(spec: StudySpec, dynamics: Dynamics, setting: Setting, past: Past) -> ProcessSpec:
    """The stated keys of `[process]`, and for the others the defaults that have a meaning in this study."""
    if spec.defaults == FIRST_DEFAULTS or not past.time.size:
        return spec.process
    usual: dict[str, object] = {
        "catch_scatter": bool(
            past.predicted.any()
            and (np.isfinite(past.catch).any() or np.isfinite(past.total_catch).any() or not spec.summaries)
        )
    }
    chosen = "process_noise" in spec.model.model_fields_set or setting.stated & {*PROCESS_NOISE.names}
    if not chosen and (own := getattr(dynamics, "default_process", None)):
        targets = changeable({**dynamics.parameters(setting), **dynamics.harvest_parameters(setting)}, past)
        several, within_year = len(setting.species) > 1, setting.steps_per_year > 1
        # Beside an error that is held too small, a drift would copy the observations unnoticed.
        sizes = {name for model in observation_models(spec.model) for name in model.noise.names}
        held = sizes & (spec.parameters.keys() - spec.priors.keys())
        usual |= {
            "autocorrelated": own.autocorrelated,
            "catch_autocorrelated": own.catch_autocorrelated and within_year and bool(past.compared.any()),
            "drift": tuple(name for name in own.drift if name in targets and not (several or held)),
        }
    return ProcessSpec.model_validate(usual | spec.process.model_dump(exclude_unset=True))


def declares_msy(dynamics: Dynamics) -> bool:
    """Whether the dynamics name Bmsy and Fmsy among their `dims`, which can be told without running them."""
    return {"Bmsy", "Fmsy"} <= set(getattr(dynamics, "dims", ()))


def default_goals(
    spec: StudySpec, dynamics: Dynamics, time: np.ndarray, per_year: int
) -> dict[str, GoalSpec]:
    """The goals over these steps, of `per_year` in a year."""
    stock = GoalSpec(indicator="biomass", at_least=0.8, relative_to="lowest")
    catch = GoalSpec(indicator="catch", at_least=0.8, relative_to="lowest", window_years=10, per="year")
    if spec.defaults == FIRST_DEFAULTS or not declares_msy(dynamics):
        return {"biomass": stock, "catch": catch}
    years = min(REBUILDING_YEARS, time.size // per_year)
    rebuilt = GoalSpec(indicator="biomass", at_least=1, relative_to="Bmsy", only_if="overfished")
    return {
        "biomass": stock,
        "catch": catch.model_copy(update={"grace_years": years}),
        "rebuild": rebuilt.model_copy(update={"at_year": float(time[0]) + years}),
    }


def default_strategies(spec: StudySpec, dynamics: Dynamics) -> dict[str, dict[str, Any]]:
    """The sections of the strategies, for a study that has controls."""
    # Looking past the horizon keeps the last block from mining the stocks.
    ahead, pace = {"lookahead_years": 10}, "20%/year"
    if spec.defaults == FIRST_DEFAULTS:
        return {"status-quo": {}, "closure": {}, "max-yield": ahead, "max-robustness": {}}
    gradual = ahead | {"max_change": pace}
    uniform = {"kind": "max-yield", "rule": "uniform", "robustness_slack": 0.02, "max_rise": pace}
    on_msy = {"fmsy-rule": {"kind": "fmsy", "percentile": 35, "trigger": 0.5, "max_rise": pace}}
    return {
        "status-quo": {},
        "closure": {},
        # With a second date, the best plan would rest the stocks and then ramp up to empty them.
        "max-yield": gradual | {"dates": []},
        "max-robustness": gradual | {"block_years": 10},
        "uniform-change": uniform | ahead,
        **(on_msy if declares_msy(dynamics) else {"hockey-stick": {}}),
    }
