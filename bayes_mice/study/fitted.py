"""What a study puts to a fit: its observations and its parameters, as plain arrays."""

import numpy as np

from bayes_mice._util.arrays import Bool
from bayes_mice._util.errors import InputError
from bayes_mice.model.history import Observed
from bayes_mice.model.observation import BiomassObservation, ObservationModel
from bayes_mice.model.process import deviations
from bayes_mice.model.process_noise import PROCESS_NOISE
from bayes_mice.model.variables import Resolved

from .labels import entry_name
from .priors import resolve
from .study import Study

# A component may rely on finding any other parameter, even one with no entry.
_OPTIONAL_ROLES = ("season", "behaviour", "deviation", "unobserved")


def _errorless(study: Study, model: ObservationModel, series: Observed) -> Bool[np.ndarray, "*axes time"]:
    tabled = 0.0 if series.variance is None else series.variance
    return np.asarray(series.seen & (tabled == 0) & model.noise.absent(study.parameters)[..., None])


def exact_biomass(study: Study) -> Bool[np.ndarray, "species time"]:
    """The biomass that is observed with no error."""
    series = BiomassObservation().observed(study.past)
    return _errorless(study, BiomassObservation(), series) & ~np.asarray(series.censored)


def observations(study: Study) -> dict[str, Observed]:
    """The observations by kind. None may lack an error, but for biomass that process noise can reach."""
    found, noisy = {}, ~PROCESS_NOISE.absent(study.parameters)
    for model in study.model.observations:
        kind, series = model.kind, model.observed(study.past)
        errorless = _errorless(study, model, series)
        if isinstance(model, BiomassObservation):
            errorless &= ~(exact_biomass(study) & noisy[:, None])
        if errorless.any():
            raise InputError(
                f"parameters.{kind}_sd is 0, so no fit can meet the {kind} table: give it a prior or a "
                "positive value"
            )
        if series.seen.any():
            found[kind] = series
    return found


def model_parameters(study: Study) -> dict[str, Resolved]:
    """The parameters that the model reads. The process noise of each step comes last, if there is any."""
    parameters = {
        name: parameter
        for name, parameter in study.parameters.items()
        if parameter.role not in _OPTIONAL_ROLES
        or np.any(np.broadcast_to(parameter.declared.present, parameter.value.shape))
    }
    if not PROCESS_NOISE.absent(parameters).all():
        innovation = deviations("state_time", "species")
        parameters["innovation"] = resolve("innovation", innovation, study.spec, study.coordinates)
    return parameters


def stated_values(study: Study) -> dict[str, np.ndarray]:
    """The study's values (their axes, 1), or a refusal that names those that it lacks."""
    parameters = model_parameters(study)
    lacking = [
        entry_name(name, entry.dims, study.coordinates, int(np.flatnonzero(np.isnan(entry.value))[0]))
        for name, entry in parameters.items()
        if np.isnan(entry.value).any()
    ]
    if lacking:
        raise InputError(f"with no calibration, [parameters] must give a value for {', '.join(lacking)}")
    return {name: entry.value[..., None] for name, entry in parameters.items()}
