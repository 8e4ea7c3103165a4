"""A past temperature that nobody recorded, and that is estimated with the rest."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayes_mice.arrays import Array, Float, Int
from bayes_mice.errors import InputError

from .dynamics import Values
from .past import Past
from .priors import Prior
from .process import Process
from .variables import Parameter, Setting


@dataclass(frozen=True)
class PastTemperature(Process):
    """Before the projection it is `past_temperature + past_swing × seasons`, in °C."""

    seasons: tuple[float, ...]
    names = ("past_temperature", "past_swing")

    def parameters(self, setting: Setting, past: Past) -> dict[str, Parameter]:
        if len(self.seasons) not in (0, setting.steps_per_year):
            raise InputError(
                f"process.past_seasons: give {setting.steps_per_year}, one for each step of the year"
            )
        level, swing = (
            Prior("normal", mean=setting.temperature, sd=0.3),
            Prior("uniform", lower=0.0, upper=2.0),
        )
        return {
            "past_temperature": Parameter(
                (), level, setting.temperature, "°C", "mean in the record", role="reference"
            ),
            "past_swing": Parameter(
                (), swing, 1.0, "", "factor on past_seasons", bool(self.seasons), 0, role="reference"
            ),
        }

    def temperatures(
        self, series: Float[Array, "longer_time #case"], values: Values, last_season: Int[Array, ""]
    ) -> Float[Array, "longer_time #case"]:
        seasons = np.array(self.seasons or (0.0,))
        season = (last_season + np.arange(1 - len(series), 1)) % seasons.size
        cycle = (season[:, None] == np.arange(seasons.size)[None]) @ seasons[:, None]
        return values["past_temperature"][None] + values["past_swing"][None] * cycle
