"""Whole paths of every future, as a labelled Dataset."""

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from bayes_mice.arrays import Array, Arrays, PerSpecies, cases_first
from bayes_mice.compilation import compiled
from bayes_mice.findings import as_attributes
from bayes_mice.futures.batch import Batch
from bayes_mice.futures.futures import Chunk, Futures
from bayes_mice.runtime import in_threads
from bayes_mice.study import indicators
from bayes_mice.study.fleet_costs import SCATTERED
from bayes_mice.study.indicators import Snapshot
from bayes_mice.study.ledger import ENTRIES, LEVELS, Ledger, known_entries
from bayes_mice.wording import STEP_NAMES

from .engine import (
    OperatingModel,
    StepOutput,
    compiled_simulate,
    discount_weights,
    errors_for,
    operating_model,
    series_of,
    traceable,
)
from .extrapolation import projection_findings
from .strategy import Strategy

_DIMS = {
    "catch": ("time", "species", "fleet"),
    "discards": ("time", "species", "fleet"),
    **dict.fromkeys(("limit", "estimated_stock"), ("time", "species")),
    "observed": ("time", "series"),
    "choke": ("time", "fleet"),
    "effort": ("time", "fleet"),
    **dict.fromkeys(ENTRIES, ("time", "fleet")),
    "price_factor": ("time", "species"),
    "cost_factor": ("time", "cost_item", "fleet"),
    "control": ("time", "control_name"),
    "final_biomass": ("species",),
    "past_biomass": ("state_time", "species"),
    "lost_below": ("species",),
    "K": ("species",),
    "Bmsy": ("species",),
    "status_quo_catch": ("species", "fleet"),
    "status_quo_effort": ("fleet",),
    "status_quo_patrols": (),
}
_FACTORS = ("price_factor", "cost_factor")


@jax.tree_util.register_static
class _Everything:
    def init(self, model: OperatingModel, batch: Batch) -> PerSpecies:
        return batch.state["biomass"]

    def update(
        self, tally: PerSpecies, model: OperatingModel, output: StepOutput
    ) -> tuple[PerSpecies, Arrays]:
        now = output.snapshot
        uptake = output.uptake
        return now.biomass, {
            **(dict(zip(("discards", "quota_missed", "choke"), uptake, strict=True)) if uptake else {}),
            **output.state,
            **output.managed,
            "catch": now.catch,
            "effort": now.effort,
            "patrols": now.patrols,
            "control": output.controls,
            **{name: factor for name in _FACTORS if (factor := getattr(now, name)) is not None},
        }


_EVERYTHING = _Everything()


def baseline(model: OperatingModel, batch: Batch) -> Arrays:
    """Each future's own levels that a goal may be relative to, by their names in the paths."""
    controls = model.levels[0] * batch.rate_factor
    catch, effort, patrols = model.fish(
        model.transition(batch), batch.state, batch.process_state, controls, model.season[0]
    )
    known = {**batch.values, **model.structure.model.dynamics.derived(batch.values)}
    return {
        "past_biomass": batch.past_biomass,
        "lost_below": batch.lost_below,
        "status_quo_catch": catch,
        "status_quo_effort": effort,
        "status_quo_patrols": patrols,
        **{name: known.get(name, jnp.full((len(batch.recent), 1), jnp.nan)) for name in ("K", "Bmsy")},
    }


compiled_baseline = compiled(baseline, "plain")


def snapshot_of(paths: xr.Dataset) -> Snapshot:
    """Every step of every future as one snapshot, whose cases are (time × future)."""
    shape = (paths.sizes["time"], paths.sizes["future"])

    def cases(name: str) -> np.ndarray:
        if name not in paths:
            return np.zeros(shape[0] * shape[1])
        array = paths[name].broadcast_like(paths["patrols"]).transpose(..., "time", "future").values
        return array.reshape(*array.shape[:-2], shape[0] * shape[1])

    final = paths["final_biomass"].transpose("species", "future").values
    after = np.concatenate([cases("biomass")[:, shape[1] :], final], axis=1)
    factors = {name: cases(name) for name in _FACTORS if name in paths}
    lowest = np.minimum.accumulate(after.reshape(-1, *shape), axis=1).reshape(after.shape)
    return Snapshot(
        after, *map(cases, ("catch", "effort", "patrols", "oil", "population", "lost_below"))
    )._replace(lowest=lowest, **factors)


def _indicators(futures: Futures, paths: xr.Dataset) -> dict[str, tuple[tuple[str, ...], Array]]:
    accounts, shape = futures.study.accounts, (futures.steps, futures.n)
    # Indicators of the stocks are dated like `biomass`, at the start of the step.
    now = snapshot_of(paths)
    first = paths["biomass"].isel(time=0).transpose("species", "future").values
    stocks = {name: np.hstack([first, getattr(now, name)[:, : -futures.n]]) for name in ("biomass", "lowest")}
    now = now._replace(**stocks)
    found = {"landings": indicators.landings(accounts, now).sum(axis=0)}
    found |= {name: getattr(indicators, name)(accounts, now) for name in ("species_alive", "groups_alive")}
    for name in {"protein", "simpson", "trophic-level", "illegal-effort"} & set(accounts.available):
        found[name.replace("-", "_")] = getattr(indicators, name.replace("-", "_"))(accounts, now)
    ledger, illegal = Ledger(accounts, now), futures.study.past.illegal[:, None]
    found |= {
        name: np.where(illegal, 0.0, ledger.of(name)) for name in known_entries(accounts, goals_only=True)
    }
    if "profit" in accounts.available:
        found["welfare"] = found["profit"].sum(axis=0) - indicators.patrol_costs(accounts, now)
    return {
        name: (("future", *_DIMS.get(name, ("time",))), array.reshape(*array.shape[:-1], *shape).T)
        for name, array in sorted(found.items())
    }


def _units(futures: Futures) -> dict[str, str]:
    units, step = futures.study.units, STEP_NAMES[futures.study.steps_per_year]
    mass, money, effort = (units[kind] or kind for kind in ("mass", "money", "effort"))
    return {
        **dict.fromkeys(("biomass", "final_biomass", "past_biomass", "resource", "lost_below"), mass),
        **dict.fromkeys(("catch", "landings", "discards"), f"{mass} a {step}"),
        **dict.fromkeys(("welfare", *(ENTRIES.keys() - LEVELS)), f"{money} a {step}"),
        **dict.fromkeys(("effort", "illegal_effort"), f"{effort} a {step}"),
        "patrols": f"patrols a {step}",
        "protein": "g a person a day",
        "temperature": "°C",
    }


def project(futures: Futures, strategy: Strategy) -> xr.Dataset:
    """The paths of every future under a strategy."""
    study = futures.study
    money = 2 * len(SCATTERED) * len(study.fleets) if study.market.costs_move else 0
    size = 2 * (len(study.species) + 3) * (len(study.fleets) + 3) + money + len(series_of(strategy))
    futures.check_size(size, "use `evaluate`, which streams them")
    models, argument = (
        [operating_model(futures, member) for member in range(len(futures.fits))],
        traceable(strategy),
    )

    def run(chunk: Chunk) -> Arrays:
        model, batch = models[chunk.member], futures.batch(chunk)
        final, kept = compiled_simulate(
            model, batch, errors_for(futures, chunk, strategy), argument, _EVERYTHING
        )
        given = {
            name: getattr(batch, name)
            for name, driver in (("temperature", study.climate), ("oil", study.oil))
            if driver.given
        }
        return jax.device_get(kept | given | compiled_baseline(model, batch) | {"final_biomass": final})

    chunks = futures.chunks()
    parts = [run(chunks[0]), *in_threads(run, chunks[1:])]
    shared = set.intersection(*map(set, parts))
    arrays = futures.gather(chunks, [{name: part[name] for name in shared} for part in parts])
    states = {
        name: futures.fits[0].study.variables[name] for name in shared & {*futures.fits[0].with_role("state")}
    }
    dims = {name: ("time", *state.dims) for name, state in states.items()} | _DIMS
    paths = xr.Dataset(
        {
            name: (
                ("future", *dims.get(name, ("time",))),
                cases_first(array),
            )
            for name, array in arrays.items()
            if name not in ("K", "Bmsy") or np.isfinite(array).all()
        },
        {
            "time": futures.time,
            "state_time": list(study.coordinates["state_time"]),
            **{dim: list(labels) for state in states.values() for dim, labels in state.axes.items()},
            "fleet": list(study.fleets),
            "control_name": [control.name for control in futures.controls],
            **futures.labels(),
        },
    )
    if series := series_of(strategy):
        paths = paths.assign_coords(series=[one.name for one in series])
    if "cost_factor" in paths:
        paths = paths.assign_coords(cost_item=list(SCATTERED))
    if study.spec.economics.population:
        paths["population"] = ("time", models[0].population[:, 0])
    with np.errstate(all="ignore"):
        paths = paths.assign(_indicators(futures, paths))
    for name, unit in _units(futures).items():
        if name in paths:
            paths[name].attrs["units"] = unit
    paths["discount"] = ("time", discount_weights(futures))
    peak = np.maximum(arrays["biomass"].max(axis=0), arrays["final_biomass"])
    paths.attrs = {
        "study": study.name,
        "seed": futures.seed,
        "steps": futures.steps,
        "steps_per_year": study.steps_per_year,
        **as_attributes(projection_findings(futures, strategy, peak, np.asarray(arrays["final_biomass"]))),
    }
    return paths
