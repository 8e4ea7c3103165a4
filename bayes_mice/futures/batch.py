"""A batch of futures as arrays, with the futures on the last axis."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bayes_mice.arrays import Array, Arrays, Float, Int, PerControl, PerSpecies, cases_first
from bayes_mice.calibration.fit import Fit
from bayes_mice.model.dynamics import State, Values
from bayes_mice.model.noise import carried_on
from bayes_mice.model.process import Drivers
from bayes_mice.model.thermal import lagged
from bayes_mice.study.controls import RECENT_YEARS
from bayes_mice.study.drivers import Driver, last_steps, season_of
from bayes_mice.study.indicators import LOST_SHARE
from bayes_mice.study.study import Study

from .market import MarketFactors, market_factors
from .noise import keyed, pick

SOURCES = ("parameters", "climate", "oil", "noise")
"""The independent sources of uncertainty in a future, each with a seed of its own."""


class Batch(NamedTuple):
    """Futures of one fit. An array that is the same for all of them has length 1 on the last axis.

    state, process_state: at the start. past_biomass: through to the start.
    past_temperature, past_oil: the steps just before the start, as far back as a manager's delay.
    recent: mean biomass in the record's last years.
    rate_factor: a future's own recent harvest rate over the stated one; 1 for other controls.
    number, draw, climate, oil_path: which future, draw and paths each is.
    """

    values: Arrays
    state: State
    process_state: Arrays
    drivers: Drivers
    temperature: Float[Array, "time #case"]
    oil: Float[Array, "time #case"]
    market: MarketFactors
    past_biomass: Float[Array, "state_time species case"]
    past_temperature: Float[Array, "delay #case"]
    past_oil: Float[Array, "delay #case"]
    recent: PerSpecies
    lost_below: PerSpecies
    rate_factor: PerControl
    number: Int[Array, "case"]
    draw: Int[Array, "case"]
    climate: Int[Array, "case"]
    oil_path: Int[Array, "case"]


def recent_biomass(fit: Fit) -> np.ndarray:
    """Mean biomass over the record's last years (species, draw)."""
    return fit.draws("biomass")[-RECENT_YEARS * fit.study.steps_per_year :].mean(axis=0)


def harvest_rates(fit: Fit, species: int, fleet: int) -> np.ndarray:
    """A known removal's share of the stock in each step (time, draw)."""
    removal = fit.study.past.removal[:, species, fleet, None]
    if "unobserved_catch" in fit.posterior:
        removal = np.nan_to_num(removal) + fit.draws("unobserved_catch")[:, species, fleet]
    return np.minimum(removal / fit.draws("biomass")[:-1, species], 1.0)


def _driver_paths(
    driver: Driver, study: Study, seed: int, name: str, futures: np.ndarray, steps: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each future's path, its past (time, future or 1) and its values (time, future or 1).

    The last mean is held.
    """
    path = pick(seed, f"{name} path", futures, driver.probabilities)
    if not driver.given:
        return path, np.zeros((len(driver.past), 1)), np.zeros((steps, 1))
    column = path if len(driver.names) > 1 else path[:1]
    time = study.time[0] + np.arange(steps) / study.steps_per_year
    mean = driver.mean[np.minimum(np.arange(steps), len(driver.mean) - 1)]
    values = np.take(mean + driver.seasons[season_of(time, study.steps_per_year), None], column, axis=1)
    if driver.noise_sd:
        noise, kept = keyed(seed, name, futures, (steps,)), driver.autocorrelation
        if driver.proportional:
            variance = driver.noise_sd**2 * (1 - kept ** (2 * np.arange(1, steps + 1)))[:, None]
            values = values * np.exp(driver.noise_sd * carried_on(noise, np.array(kept), 0.0) - variance / 2)
        else:
            noise[1:] = carried_on(noise[1:], np.array(kept), noise[0])
            values = values + driver.noise_sd * noise
    same_past = (driver.past == driver.past[:, :1]).all()
    return path, np.take(driver.past, path[:1] if same_past else column, axis=1), values


def _felt(study: Study, values: Values, past: np.ndarray, temperature: np.ndarray) -> Array:
    if not study.dynamics.needs_temperature and "lag_months" not in values:
        return temperature[:, None]
    lag = values.get("lag_months", np.zeros((1, 1))) * study.steps_per_year / 12
    past = past[-int(lag.max()) - 3 :]
    width = max(past.shape[1], temperature.shape[1])
    whole = np.concatenate([np.broadcast_to(part, (len(part), width)) for part in (past, temperature)])
    return lagged(whole, lag, len(temperature))


class Source:
    """Draws batches of futures from one fit."""

    def __init__(self, fit: Fit, rate_factor: np.ndarray) -> None:
        self.fit, study = fit, fit.study
        self.processes = study.model.processes
        # A parameter that all draws share costs no memory traffic in the projection.
        self.values = {
            name: value[..., :1] if (value == value[..., :1]).all() else value
            for name, value in fit.values().items()
        }
        self.stepped = [
            name for name in self.values if study.parameters[name].role not in ("error", "survey")
        ]
        self.state = {name: fit.draws(name)[-1] for name in fit.with_role("state")}
        self.process_state = {name: fit.draws(name) for name in fit.with_role("process-state")}
        # With the draws first, since whole rows are much quicker to pick than single numbers.
        self.past_biomass = np.ascontiguousarray(cases_first(fit.draws("biomass")))
        self.recent, self.rate_factor = recent_biomass(fit), rate_factor
        stated = np.array(
            [getattr(study.spec.species.get(name), "lost_below", None) for name in study.species], dtype=float
        )
        self.lost_below = np.where(
            np.isnan(stated)[:, None], LOST_SHARE * self.past_biomass[:, 0].T, stated[:, None]
        )

    def batch(
        self, study: Study, seeds: Mapping[str, int], futures: np.ndarray, steps: int, in_order: bool = False
    ) -> Batch:
        """These futures over `steps` steps, under the scenarios of `study`. in_order: each is that draw."""
        draw = (keyed(seeds["parameters"], "draw", futures, (), uniform=True) * self.fit.size).astype(int)
        draw = futures if in_order else draw

        def chosen(array: np.ndarray) -> np.ndarray:
            return array if array.shape[-1] == 1 else np.take(array, draw, axis=-1)

        def each(array: np.ndarray) -> np.ndarray:
            return np.take(array, draw, axis=-1)

        def noise(stream: str, axes: tuple[int, ...], uniform: bool) -> np.ndarray:
            return keyed(seeds["noise"], stream, futures, (steps, *axes), uniform)

        values: Arrays = {name: chosen(value) for name, value in self.values.items()}
        process_state: Arrays = {name: each(state) for name, state in self.process_state.items()}
        climate, past_temperature, temperature = _driver_paths(
            study.climate, study, seeds["climate"], "temperature", futures, steps
        )
        oil_path, past_oil, oil = _driver_paths(study.oil, study, seeds["oil"], "oil", futures, steps)
        felt, last_season = past_temperature, season_of(study.time[:1], study.steps_per_year)[0] - 1
        for process in self.processes:
            felt = np.asarray(process.temperatures(felt, values, last_season))
        drivers = Drivers(_felt(self.fit.study, values, felt, temperature))
        for process in self.processes:
            drivers = process.future(drivers, values, process_state, noise)
        delay = max(study.spec.monitoring.delay_steps, 1)
        return Batch(
            values={name: values[name] for name in self.stepped},
            state={name: each(state) for name, state in self.state.items()},
            process_state=process_state,
            drivers=drivers,
            temperature=temperature,
            oil=np.maximum(oil, study.oil.least),
            market=market_factors(study, self.fit.sampler != "none", seeds["oil"], futures, oil_path, steps),
            past_biomass=np.ascontiguousarray(np.moveaxis(self.past_biomass[draw], 0, -1)),
            past_temperature=last_steps(past_temperature, delay),
            past_oil=last_steps(past_oil, delay),
            recent=each(self.recent),
            lost_below=each(self.lost_below),
            rate_factor=chosen(self.rate_factor),
            number=futures,
            draw=draw,
            climate=climate,
            oil_path=oil_path,
        )
