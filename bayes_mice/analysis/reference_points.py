"""Multi-species MSY and MEY as posteriors: the constant controls with the largest lasting catch or profit."""

from dataclasses import replace
from functools import partial
from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from pydantic import Field

from bayes_mice._util.arrays import Array, Bool, Float, PerCase, PerControl, PerSpecies
from bayes_mice._util.compilation import compiled
from bayes_mice._util.datasets import described, result_dataset
from bayes_mice._util.errors import InputError
from bayes_mice._util.runtime import in_threads
from bayes_mice._util.wording import number, percent
from bayes_mice.fitting.posterior import QUANTILES
from bayes_mice.management.advice.comparison import Comparison
from bayes_mice.model.covariates import OIL, TEMPERATURE
from bayes_mice.model.money import Ledger, Snapshot, landings, legal_total
from bayes_mice.model.variables import State
from bayes_mice.projection.batch import Batch
from bayes_mice.projection.engine import OperatingModel, operating_model
from bayes_mice.projection.futures import Chunk, Futures

# A reference point belongs to the stocks, so it is sought well past the limits that bind a manager.
WIDEST_MULTIPLE = 20.0
SETTLING_YEARS = 200
_CHECKING_YEARS = 800
_SEARCH_STEPS = 100
_DRIFT = 0.02
# Dynamics with no density dependence can come to rest at a numerical cap, which is no equilibrium.
LARGEST_MULTIPLE = 100.0
_Iterate = tuple[jax.Array, jax.Array, jax.Array, jax.Array, jax.Array]


class Held(NamedTuple):
    """What is held, and the controls' range. Controls that are not `searched` stay at `typical`."""

    temperature: Float[Array, "season"]
    oil: PerCase
    typical: PerControl
    upper: PerControl
    searched: Bool[Array, "control 1"]


class LastingYear(NamedTuple):
    """A year's first biomass, legal catch and profit."""

    biomass: PerSpecies
    catch: PerSpecies
    profit: PerCase


def _run(
    model: OperatingModel, batch: Batch, held: Held, controls: Array, state: State, years: int
) -> tuple[State, LastingYear]:
    """The state after some years without noise, and the last of those years."""
    transition, accounts = model.transition(batch), model.accounts
    per_year = transition.model.steps_per_year

    def step(state: State, season: Array) -> tuple[State, tuple[Array, Array]]:
        drivers = transition.model.steady({TEMPERATURE: held.temperature[season], OIL: held.oil})
        changed = transition.under(drivers)
        catch, effort, patrols = model.fish(changed, state, batch.process_state, controls, season)
        after, catch, _ = changed.advance(state, catch, drivers)
        now = Snapshot(after["biomass"], catch, effort, patrols, held.oil)
        profit: PerCase = jnp.zeros(catch.shape[1:])
        if "profit" in accounts.available:
            profit = Ledger(accounts, now).of("profit")
        return after, (landings(accounts, now), legal_total(accounts, profit))

    def year(state: State) -> tuple[State, tuple[Array, Array]]:
        return jax.lax.scan(step, state, (model.season[0] + jnp.arange(per_year)) % per_year)

    state, _ = jax.lax.scan(jax.checkpoint(lambda state, _: (year(state)[0], None)), state, length=years - 1)
    after, (catch, profit) = year(state)
    return after, LastingYear(state["biomass"], catch.sum(axis=0), profit.sum(axis=0))


@partial(compiled, work="plain")
def best_equilibrium(
    model: OperatingModel, batch: Batch, held: Held, economic: bool
) -> tuple[Array, LastingYear, Array]:
    """The best controls (control, draw), their lasting year, and whether that is an equilibrium (draw).

    The search starts from the best common multiple of the typical controls, since each species can make a
    peak of its own, and climbs by the gradient's signs alone (Rprop), so that units do not matter.
    """

    def worth(controls: Array) -> tuple[Array, Array]:
        year = _run(model, batch, held, controls, dict(batch.state), SETTLING_YEARS)[1]
        value = jnp.where(economic, year.profit, year.catch.sum(axis=0))
        return value.sum(), value

    def climb(carry: _Iterate, _: None) -> tuple[_Iterate, None]:
        controls, stride, before, best, most = carry
        (_, value), gradient = jax.value_and_grad(worth, has_aux=True)(controls)
        value = jnp.where(jnp.isfinite(gradient).all(axis=0), value, -jnp.inf)
        better = value > most
        best, most = jnp.where(better[None], controls, best), jnp.where(better, value, most)
        # A collapsed stock gives no gradient to follow: go back to the best, with shorter strides.
        fallen = ~(value >= most - abs(most) / 2)[None]
        sign = jnp.where(held.searched & ~fallen, jnp.sign(jnp.nan_to_num(gradient)), 0.0)
        turned = fallen | (sign * before < 0)
        stride = jnp.minimum(
            stride * jnp.where(turned, 0.5, jnp.where(sign * before > 0, 1.3, 1.0)), held.upper / 10
        )
        moved = jnp.clip(jnp.where(fallen, best, controls + sign * stride), 0.0, held.upper)
        return (moved, stride, jnp.where(turned, 0.0, sign), best, most), None

    draws = batch.number.size
    typical = jnp.broadcast_to(held.typical, (len(held.typical), draws))

    def scaled(multiple: Array) -> jax.Array:
        return jnp.where(held.searched, jnp.minimum(multiple * typical, held.upper), typical)

    multiples = jnp.geomspace(0.02, WIDEST_MULTIPLE, 20)
    values = jax.lax.map(lambda multiple: worth(scaled(multiple))[1], multiples)
    first = scaled(multiples[jnp.argmax(jnp.nan_to_num(values, nan=-jnp.inf), axis=0)][None])
    start = (first, 0.1 * first, jnp.zeros_like(first), first, jnp.full(draws, -jnp.inf))
    *_, best, most = jax.lax.scan(climb, start, length=_SEARCH_STEPS)[0]

    state, settled = _run(model, batch, held, best, dict(batch.state), SETTLING_YEARS)
    after, lasting = _run(model, batch, held, best, state, _CHECKING_YEARS)
    largest = jnp.max(batch.past_biomass, axis=0)
    slack = _DRIFT * jnp.maximum(lasting.biomass, batch.lost_below)
    # A stock that is still fading after the settling years has no weight in the catch, and counts as lost.
    faded = (settled.biomass < batch.lost_below) & (lasting.biomass < batch.lost_below)
    still = faded | (
        (jnp.abs(settled.biomass - lasting.biomass) < slack)
        & (jnp.abs(after["biomass"] - lasting.biomass) < slack / 10)
    )
    alive = (lasting.biomass >= batch.lost_below)[jnp.array(model.accounts.counted)].any(axis=0)
    at_rest = (still & (lasting.biomass < LARGEST_MULTIPLE * largest)).all(axis=0)
    return best, lasting, at_rest & alive & jnp.isfinite(most)


DRAWS, QUICK_DRAWS = 200, 48
_AT_ONCE = 100


def _solve(futures: Futures, temperature: float, targets: list[str]) -> dict[str, np.ndarray]:
    """Arrays (target, their axes, draw)."""
    study, controls = futures.study, futures.controls
    searched = np.array([control.fishes for control in controls])[:, None]
    widest = np.array([[max(control.upper, WIDEST_MULTIPLE * control.typical)] for control in controls])
    largest = np.array([[control.largest] for control in controls])
    upper = np.where(largest < np.inf, largest, widest)
    held = Held(
        temperature=np.nan_to_num(temperature + study.climate.seasons),
        oil=np.nan_to_num(study.oil.mean[:1] @ study.oil.probabilities),
        typical=np.array([control.typical for control in controls])[:, None],
        upper=upper,
        searched=searched,
    )

    def solve(chunk: Chunk) -> dict[str, np.ndarray]:
        model, batch = operating_model(futures, chunk.member), futures.batch(chunk)
        model, rows = replace(model, accounts=model.accounts.of_the_stocks()), []
        for target in targets:
            best, year, exists = best_equilibrium(model, batch, held, target == "MEY")
            capped = ((best >= upper) & searched).any(axis=0)
            lost = year.biomass < batch.lost_below
            rows.append({"level": best, **year._asdict(), "lost": lost, "capped": capped, "exists": exists})
        return {name: np.stack([row[name] for row in rows]) for name in rows[0]}

    chunks = futures.chunks()
    found = futures.gather(chunks, in_threads(solve, chunks))
    # The climb leaves a closed fleet a trace of effort.
    levels = np.where(found["level"] < 1e-6 * held.typical, 0.0, found["level"])
    return found | {"level": levels[:, searched[:, 0]]}


def _interval(quantiles: xr.DataArray) -> str:
    low, median, high = map(number, quantiles.values)
    return f"{median} ({low} to {high})"


def _findings(table: xr.Dataset, target: str, where: str) -> list[str]:
    row, aim = table.sel(target=target), {"MSY": "total_catch", "MEY": "profit"}[target]
    share = float(row.equilibrium_share)
    if not share:
        return [f"No {target} was found{where}: in no draw do the stocks come to a lasting equilibrium."]
    levels = "; ".join(
        f"{name} {_interval(row.level.sel(control_name=name))} against {number(float(now))} now"
        for name, now in zip(row.control_name.values, row.status_quo.values, strict=True)
    )
    findings = [
        f"{target}{where} is a {aim.replace('_', ' ')} of {_interval(row[aim])} {row[aim].attrs['units']} "
        f"(median and 90% interval), with {levels}."
    ]
    if share < 1:
        findings.append(
            f"{target} has an equilibrium in {percent(share)} of draws, and its figures are of those; "
            "in the rest the stocks die out, cycle, keep drifting or grow without limit."
        )
    if lost := [
        f"{name} ({percent(p)})"
        for name, p in zip(row.species.values, row.lost.values, strict=True)
        if p >= 0.05
    ]:
        findings.append(f"At {target} some species are lost, in this share of draws: {', '.join(lost)}.")
    if row.capped >= 0.05:
        findings.append(
            f"In {percent(row.capped.item())} of draws a control for {target} is at the limit of the search."
        )
    return findings


def reference_points(
    comparison: Comparison,
    *,
    temperature: Annotated[float, Field(gt=-5, lt=50)] | None = None,
    draws: Annotated[int, Field(ge=1, le=100000)] | None = None,
) -> xr.Dataset:
    """For each draw, the constant controls that maximise the lasting total catch (MSY) or profit (MEY).

    Noise is left out, seasons repeat, and illegal effort, prices and oil stay as they are at the start.
    MEY is undiscounted, and is given where the study has prices. Boats follow effort, as they do in the end.

    temperature: the yearly mean in °C; by default that of the first projected year.
    draws: how many posterior draws to solve for.
    """
    study = comparison.futures.study
    count = draws or (QUICK_DRAWS if comparison.quick else DRAWS)
    futures = replace(comparison.futures, n=count, steps=1, chunk_size=min(count, _AT_ONCE))
    controls = [control for control in futures.controls if control.fishes]
    if not controls:
        raise InputError("reference-points: the study has no fleet that a manager controls")
    warms = any(fit.study.needs_temperature for fit in futures.fits)
    if temperature is not None and not warms:
        raise InputError(
            f"reference-points.temperature: {study.dynamics.name} does not depend on it here; leave it out"
        )
    if temperature is None:
        temperature = float((study.climate.mean[: study.steps_per_year] @ study.climate.probabilities).mean())
    targets = ["MSY", "MEY"] if "profit" in study.accounts.available else ["MSY"]
    comparison.progress("Finding the equilibria", 0, None)
    found = _solve(futures, temperature, targets)
    exists = found["exists"]
    mass, money = (study.units.get(name) or name for name in ("mass", "money"))

    def lasting(values: Float[np.ndarray, "target *axes draw"]) -> list[np.ndarray]:
        """For each target, the draws that have an equilibrium; NaN where none has."""
        rows = zip(values.astype(float), exists, strict=True)
        return [row[..., kept] if kept.any() else np.full_like(row, np.nan) for row, kept in rows]

    def interval(values: np.ndarray, dims: list[str], long_name: str, units: str) -> xr.Variable:
        table = [np.moveaxis(np.quantile(row, QUANTILES, axis=-1), 0, -1) for row in lasting(values)]
        return described(("target", *dims, "quantile"), table, long_name, units)

    def share(values: np.ndarray, dims: list[str], long_name: str) -> xr.Variable:
        return described(("target", *dims), [row.mean(axis=-1) for row in lasting(values)], long_name)

    now = np.array([control.level for control in controls])
    unit = "the control's unit, a step"
    variables = {
        "equilibrium_share": described("target", exists.mean(axis=1), "share of draws with an equilibrium"),
        "level": interval(found["level"], ["control_name"], "constant effort, boats or harvest rate", unit),
        "status_quo": described("control_name", now, "the control now", unit),
        "exceeded": share(
            now[:, None] > found["level"],
            ["control_name"],
            "probability that the status quo is above the reference level",
        ),
        "total_catch": interval(found["catch"].sum(axis=1), [], "lasting legal catch", f"{mass} a year"),
        "catch": interval(found["catch"], ["species"], "lasting legal catch by species", f"{mass} a year"),
        "biomass": interval(found["biomass"], ["species"], "equilibrium biomass", mass),
        "lost": share(found["lost"], ["species"], "probability of loss"),
        "capped": share(found["capped"], [], "share of draws at the search's limit"),
    }
    if "MEY" in targets:
        variables["profit"] = interval(
            found["profit"], [], "lasting profit of the legal fleets", f"{money} a year"
        )
    where = f" at {temperature:.2f} °C" if warms else ""
    names = [control.name for control in controls]
    axes = {"target": targets, "control_name": names, "species": study.species, "quantile": QUANTILES}
    table = result_dataset("", (), variables, **axes)
    findings = [text for target in targets for text in _findings(table, target, where)]
    if "MEY" in targets and study.accounts.costs.other_income is not None:
        findings.append(
            "MEY is that of the model's stocks alone: other income is left out, and they bear the share of "
            "each fleet's costs that they bring of its revenue."
        )
    if "MEY" not in targets:
        findings.append("MEY needs prices, which the study does not give.")
    return result_dataset(f"Multi-species reference points{where}", findings, variables, **axes)
