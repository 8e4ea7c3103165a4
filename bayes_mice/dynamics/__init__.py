"""Population dynamics in pure JAX, written once for calibration, projection and optimisation.

Every array carries a last axis of cases: futures in a projection, dates in a calibration. An array that is
the same for all cases has length 1 there. This subpackage imports nothing else of the project.
"""

from .climate_growth import ClimateGrowth
from .lotka_volterra import LotkaVolterra
from .parameters import Parameter, Prior, Setting
from .protocol import Dynamics, Forcing, State, Values
from .resource_competition import ResourceCompetition
from .surplus_production import SurplusProduction

BUILT_IN: dict[str, type[Dynamics]] = {
    "surplus-production": SurplusProduction,
    "resource-competition": ResourceCompetition,
    "climate-growth": ClimateGrowth,
    "lotka-volterra": LotkaVolterra,
}

__all__ = ["Dynamics", "Forcing", "Parameter", "Prior", "Setting", "State", "Values"]
