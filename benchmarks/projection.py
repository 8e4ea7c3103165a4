"""Future-steps a second when scoring one plan of `guiana-illegal` on futures that are already drawn."""

from __future__ import annotations

import time
from typing import Any

import numba
import numpy as np
from problems import illegal_futures

import bayes_mice as bm

FUTURES = 16_384
PLAN = {"kind": "status-quo", "multiples": {"CC": 4, "CCA": 0.1, "T": 1, "patrols": 5}}
EFFORT, PATROLS = np.array([4 * 546, 0.1 * 2664, 281.2]), 125.0
# The study's economics: the owners' € a tonne (species, fleet), and their € and litres a day (fleet).
INCOME = 1000 * np.outer([5.4, 2.55, 1.6], [1, 0.5, 0.5])
COST, FUEL = np.array([[1404, 7373, 10979], [16346, 24729, 37791]]) / [104, 148, 148]
PROTEIN = 1e6 * np.array([0.183, 0.175, 0.171]) / (365.25 / 4)
LIMITS = np.array([13751.0, 15943.0, 2218.0])


def _arrays(futures: bm.Futures) -> list[np.ndarray]:
    """The drawn futures, each array (…, future), in the order that the baselines take them."""
    chunks = futures.chunks()

    def picked(batch: Any) -> list[Any]:
        values, drivers = batch.values, batch.drivers
        names = ("a", "m", "g", "q", "optimal_temperature", "limit_temperature", "inflow")
        arrests = [values[name][3] for name in ("patrol_efficiency", "illegal_entry")]
        start = [batch.state["biomass"], batch.state["resource"], batch.process_state["illegal_level"][3]]
        return [
            *map(values.get, names),
            *arrests,
            *start,
            drivers.covariates["temperature"],
            drivers.shocks["inflow"],
            batch.covariates["oil"],
        ]

    joined = futures.gather(chunks, [picked(futures.batch(chunk)) for chunk in chunks])
    return [np.ascontiguousarray(array) for array in joined]


def with_numpy(arrays: list[np.ndarray], people: np.ndarray) -> np.ndarray:
    """Whether each future is viable: a loop over time, on arrays over futures."""
    a, m, g, q, best, limit, inflow, arrest, entry, stocks, resource, illegal, felt, shock, oil = arrays
    viable, legal = np.ones(resource.size, dtype=bool), q[:, :3] * EFFORT[:, None]
    legal_total, sharpness = legal.sum(axis=1), -np.log(10) / (limit - best) ** 2
    for step, population in enumerate(people):
        fishing = legal_total + q[:, 3] * illegal
        survival, pressure = np.exp(-fishing), (a * stocks).sum(axis=0)
        catch = legal * (stocks * (1 - survival) / fishing)[:, None]
        profit = (
            np.einsum("sf,sfn->fn", INCOME, catch)
            - (COST[:, None] + FUEL[:, None] * oil[step]) * EFFORT[:, None]
        )
        left, efficiency = np.exp(-pressure), np.exp(sharpness * (felt[step] - best) ** 2)
        stocks = stocks * survival * (1 - m + g * a * efficiency * (resource * (1 - left) / pressure))
        resource = resource * left + inflow * shock[step]
        illegal = illegal * (1 - np.minimum(arrest * PATROLS, 1)) + entry
        above = stocks >= LIMITS[:, None]
        viable &= (PROTEIN @ catch.sum(axis=1) >= 2.54 * population) & (profit >= 0).all(axis=0)
        viable &= (profit.sum(axis=0) >= 4974 * PATROLS) & (above[0] | above[1]) & above[2]
    return viable


@numba.njit(fastmath=True, error_model="numpy")
def with_numba(arrays: Any, people: np.ndarray) -> np.ndarray:
    """The same, a future at a time, with futures on the first axis. Like the others it runs every step."""
    a, m, g, q, best, limit, inflow, arrest, entry, first, resources, illegals, felt, shock, oil = arrays
    viable, stocks, profit = np.ones(resources.size, dtype=np.bool_), np.empty(3), np.empty(3)
    for n in range(resources.size):
        stocks[:], resource, illegal = first[n], resources[n], illegals[n]
        for step in range(people.size):
            pressure = a[n, 0] * stocks[0] + a[n, 1] * stocks[1] + a[n, 2] * stocks[2]
            left, food = np.exp(-pressure), 0.0
            eaten = resource * (1 - left) / pressure
            for f in range(3):
                profit[f] = -(COST[f] + FUEL[f] * oil[n, step]) * EFFORT[f]
            for s in range(3):
                fishing = q[n, s, 3] * illegal
                for f in range(3):
                    fishing += q[n, s, f] * EFFORT[f]
                survival = np.exp(-fishing)
                exposed = stocks[s] * (1 - survival) / fishing
                for f in range(3):
                    catch = q[n, s, f] * EFFORT[f] * exposed
                    profit[f] += INCOME[s, f] * catch
                    food += PROTEIN[s] * catch
                distance = (felt[n, step, s] - best[n, s]) / (limit[n, s] - best[n, s])
                efficiency = np.exp(-np.log(10.0) * distance**2)
                stocks[s] *= survival * (1 - m[n, s] + g[n, s] * a[n, s] * efficiency * eaten)
            resource = resource * left + inflow[n] * shock[n, step]
            illegal = illegal * (1 - min(arrest[n] * PATROLS, 1.0)) + entry[n]
            paying = (
                min(profit[0], profit[1], profit[2]) >= 0
                and profit[0] + profit[1] + profit[2] >= 4974 * PATROLS
            )
            alive = (stocks[0] >= LIMITS[0] or stocks[1] >= LIMITS[1]) and stocks[2] >= LIMITS[2]
            viable[n] &= paying and alive and food >= 2.54 * people[step]
    return viable


def measure(seed: int) -> dict[str, Any]:
    """Each one's median rate, and the number of futures on which its verdict differs from ours."""
    futures = illegal_futures(FUTURES, seed)
    people, arrays = bm.project(illegal_futures(1), PLAN).population.values, _arrays(futures)
    by_future = tuple(np.ascontiguousarray(np.moveaxis(array, -1, 0)) for array in arrays)
    ways = {
        "ours": lambda: bm.evaluate(futures, PLAN).viable,
        "numpy": lambda: with_numpy(arrays, people),
        "numba": lambda: with_numba(by_future, people),
    }
    viable = {name: way() for name, way in ways.items()}
    seconds: dict[str, list[float]] = {name: [] for name in ways}
    # In turns, so that a drift in the machine's speed falls on all alike.
    for _ in range(41):
        for name, way in ways.items():
            started = time.perf_counter()
            way()
            seconds[name].append(time.perf_counter() - started)
    return {
        name: {
            "rate": FUTURES * futures.steps / np.median(seconds[name]),
            "robustness": viable[name].mean(),
            "differing": (viable[name] != viable["ours"]).sum(),
        }
        for name in ways
    }
