"""Writes the SIMULATED records of `guiana-illegal` and `guiana-foodweb`, and the true values behind them.

    python data/simulate.py [FOLDER]

The equations are written out here in NumPy and share no code with the package, so that recovering the true
values tests the package. Each seed is the year of its paper.
"""

from __future__ import annotations

import json
import sys
import tomllib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

DATA = Path(__file__).resolve().parent
MARK = "# SIMULATED: not observations.\n"
CATCH, EFFORT = ["time", "species", "fleet", "catch"], ["time", "fleet", "effort"]


class Simulation(NamedTuple):
    """tables: by kind, rounded as written. truth: by the names of a fit's summary, such as `q[AW,CC]`."""

    tables: dict[str, pd.DataFrame]
    truth: dict[str, float]


def _study(name: str) -> dict[str, Any]:
    return tomllib.loads((DATA.parent / "models" / f"{name}.toml").read_text(encoding="utf-8"))


def _array(stated: Any, *axes: list[str]) -> np.ndarray:
    """A table of the study file as an array, with 0 for what it leaves out."""
    if not axes:
        return np.array(stated, dtype=float)
    return np.array([_array(stated.get(label, {} if axes[1:] else 0), *axes[1:]) for label in axes[0]])


def _named(name: str, values: np.ndarray, *axes: list[str]) -> dict[str, float]:
    return {
        f"{name}[{','.join(axis[at] for axis, at in zip(axes, index, strict=True))}]": float(value)
        for index, value in np.ndenumerate(values)
        if value
    }


def _catch(q: np.ndarray, effort: np.ndarray, biomass: np.ndarray) -> np.ndarray:
    """(species, fleet): each fleet's share of what the total fishing mortality removes."""
    mortality = q * effort
    total = np.maximum(mortality.sum(axis=1), 1e-300)
    return mortality * (-np.expm1(-total) * biomass / total)[:, None]


def illegal(seed: int = 2024) -> Simulation:
    """2006–2017 by quarter, at the published values. Illegal catch is seen until 2012, only in total."""
    random, study = np.random.default_rng(seed), _study("guiana-illegal")
    species, fleets, stated = list(study["species"]), list(study["fleets"]), study["parameters"]
    names = ("a", "m", "g", "initial_biomass", "optimal_temperature", "limit_temperature", "lag_months")
    a, m, g, biomass, optimum, limit, lag = (_array(stated[name], species) for name in names)
    q, resource = _array(stated["q"], species, fleets), stated["initial_resource"]
    truth = _named("q", q, species, fleets)
    for name in names[:4]:
        truth |= _named(name, _array(stated[name], species), species)

    # Temperature starts four years early, for the longest lag.
    early, catch_sd, quarters = 16, 0.2, np.arange(-64, 0)
    time = 2018 + quarters / 4
    seasons = np.tile(study["climate"]["seasons"], 16)
    temperature = 27.75 + 0.002 * quarters + seasons + 0.2 * random.standard_normal(64)
    trends = np.array([546, 2664, 281.2, 2433]) * np.array([0.988, 1.013, 1.007, 1]) ** quarters[early:, None]
    efforts = trends * np.exp(random.standard_normal((48, 4)) * [0.22, 0.22, 0.22, 0.1])

    catch_rows, effort_rows = [], []
    for step, (date, effort) in enumerate(zip(time[early:], efforts, strict=True)):
        catch, pressure = _catch(q, effort, biomass), a @ biomass
        felt = temperature[early + step - (lag // 3).astype(int)]
        efficiency = 0.1 ** (((felt - optimum) / (limit - optimum)) ** 2)
        available = -resource * np.expm1(-pressure) / pressure
        biomass = (biomass - catch.sum(axis=1)) * (1 - m + g * a * efficiency * available)
        resource = resource * np.exp(-pressure) + random.uniform(166_603, 776_371)
        for column, fleet in enumerate(fleets):
            if fleet == "ILL" and date >= 2013:
                continue
            taken = catch[:, column]
            seen = {"all": taken.sum()} if fleet == "ILL" else dict(zip(species, taken, strict=True))
            effort_rows.append((date, fleet, effort[column]))
            catch_rows += [
                (date, name, fleet, mass * np.exp(catch_sd * random.standard_normal()))
                for name, mass in seen.items()
            ]
    truth |= _named("final_biomass", biomass, species)
    truth |= _named("catch_sd", np.full((3, 3), catch_sd), species, fleets) | {
        "total_catch_sd[ILL]": catch_sd
    }
    tables = {
        "catch": pd.DataFrame(catch_rows, columns=CATCH),
        "effort": pd.DataFrame(effort_rows, columns=EFFORT),
        "temperature": pd.DataFrame({"time": time, "temperature": temperature}),
    }
    return Simulation({kind: table.round(3) for kind, table in tables.items()}, truth)


def foodweb(seed: int = 2013) -> Simulation:
    """2006–2009 by month, at one draw of the study's priors. Effort varies by 25% about the status quo."""
    random, study = np.random.default_rng(seed), _study("guiana-foodweb")
    species, fleets = list(study["species"]), list(study["fleets"])
    axes = {
        "r": [species],
        "s": [species, species],
        "q": [species, fleets],
        "initial_biomass": [species],
        "catch_sd": [species, fleets],
    }
    centres = {name: _array(stated, *axes[name]) for name, stated in study["parameters"].items()}
    centres["catch_sd"] = study["priors"]["catch_sd"]["median"] * (centres["q"] > 0)
    drawn, truth = {}, {}
    for name, labels in axes.items():
        noise = study["priors"][name]["sigma"] * random.standard_normal(centres[name].shape)
        drawn[name] = centres[name] * np.exp(noise)
        truth |= _named(name, drawn[name], *labels)

    usual = [float(fleet["effort"].removesuffix("/month")) for fleet in study["fleets"].values()]
    variation = np.exp(0.25 * random.standard_normal((48, len(fleets))))
    efforts = usual * variation / variation.mean(axis=0)
    biomass, catch_rows, effort_rows = drawn["initial_biomass"], [], []
    for month, effort in enumerate(efforts):
        date, catch = 2006 + month / 12, _catch(drawn["q"], effort, biomass)
        biomass = (biomass - catch.sum(axis=1)) * np.exp((drawn["r"] + drawn["s"] @ biomass) / 12)
        seen = catch * np.exp(drawn["catch_sd"] * random.standard_normal(catch.shape))
        effort_rows += [(date, *row) for row in zip(fleets, effort, strict=True)]
        catch_rows += [(date, species[s], fleets[f], mass) for (s, f), mass in np.ndenumerate(seen) if mass]
    tables = {
        "catch": pd.DataFrame(catch_rows, columns=CATCH).round(4),
        "effort": pd.DataFrame(effort_rows, columns=EFFORT).round({"time": 4, "effort": 1}),
    }
    return Simulation(tables, truth | _named("final_biomass", biomass, species))


RECORDS = {"guiana_illegal": illegal, "guiana_foodweb": foodweb}


def write(target: Path) -> None:
    """Write each record into a folder of its name under `target`."""
    for name, simulate in RECORDS.items():
        folder, (tables, truth) = target / name, simulate()
        folder.mkdir(parents=True, exist_ok=True)
        for kind, table in tables.items():
            text = MARK + table.to_csv(index=False, lineterminator="\n")
            (folder / f"{kind}.csv").write_text(text, encoding="utf-8")
        rounded = {key: float(f"{value:.8g}") for key, value in truth.items()}
        (folder / "true_values.json").write_text(json.dumps(rounded, indent=1) + "\n", encoding="utf-8")


if __name__ == "__main__":
    write(Path(sys.argv[1]) if sys.argv[1:] else DATA)
