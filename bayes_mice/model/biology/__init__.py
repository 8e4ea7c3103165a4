"""The built-in dynamics. Each is one file, as a user's own would be."""

from bayes_mice.model.dynamics import Dynamics

from .climate_growth import ClimateGrowth
from .lotka_volterra import LotkaVolterra
from .predation import Predation
from .resource_competition import ResourceCompetition
from .surplus_production import SurplusProduction

BUILT_IN: dict[str, type[Dynamics]] = {
    kind.name: kind
    for kind in (SurplusProduction, Predation, ResourceCompetition, ClimateGrowth, LotkaVolterra)
}


def is_built_in(dynamics: object) -> bool:
    """A subclass is the user's own, whatever its name."""
    return type(dynamics) in BUILT_IN.values()
