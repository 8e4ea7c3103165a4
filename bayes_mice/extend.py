"""What you subclass to add an effect, an observation, a fleet behaviour or a control rule of your own."""

from bayes_mice.management.rules import HarvestControlRule, HcrAdvice, Occasion, StockEstimate
from bayes_mice.model.behaviour import Behaviour
from bayes_mice.model.covariates import Effect
from bayes_mice.model.noise import Noise
from bayes_mice.model.observation import ObservationModel
from bayes_mice.study.registry import register

__all__ = [
    "Behaviour",
    "Effect",
    "HarvestControlRule",
    "HcrAdvice",
    "Noise",
    "ObservationModel",
    "Occasion",
    "StockEstimate",
    "register",
]
