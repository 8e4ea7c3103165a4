"""The golden rule of a single stock: the steady level at which one more fish left earns the discount rate."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from bayes_mice.advice.comparison import Comparison
from bayes_mice.analysis.outcomes import (
    MEDIAN,
    QUANTILES,
    first_futures,
    not_applicable,
    quantiles,
)
from bayes_mice.arrays import Array, Bool, Float
from bayes_mice.compilation import compiled
from bayes_mice.datasets import described, result_dataset
from bayes_mice.futures.futures import Chunk, Futures
from bayes_mice.model.controls import Effort
from bayes_mice.model.dynamics import Values
from bayes_mice.model.process import Drivers
from bayes_mice.model.structure import Model
from bayes_mice.model.transition import Transition
from bayes_mice.study import indicators
from bayes_mice.study.accounts import Accounts
from bayes_mice.study.ledger import Ledger
from bayes_mice.study.rates import factor_per_step
from bayes_mice.wording import number, percent

TITLE = "The golden-rule stock"
SMALLEST_MULTIPLE = 1e-3
_STOCKS, _HALVINGS = 120, 32
# Of the usual effort, in logs. Where catch barely answers to effort, a small catch takes almost none.
_EFFORT_RANGE = (-60.0, 10.0)


class Steady(NamedTuple):
    """The fishery held at each stock.

    held: whether some effort holds it there. worth: the profit given up for one more unit of stock next step.
    growth, income: the slopes of next step's stock and of profit in the stock, at that effort.
    """

    held: Bool[Array, "stock case"]
    profit: Float[Array, "stock case"]
    worth: Float[Array, "stock case"]
    growth: Float[Array, "stock case"]
    income: Float[Array, "stock case"]


@partial(compiled, static=("model",))
def _steady(
    values: Values, accounts: Accounts, usual: Array, drivers: Array, stocks: Array, model: Model
) -> Steady:
    transition = Transition(model, values)

    def step(stock: Array, log_multiple: Array) -> tuple[Array, Array]:
        state, effort = {"biomass": stock[None]}, usual * jnp.exp(log_multiple)[None]
        catch = transition.catch(state, effort[None])
        after, catch = transition.advance(state, catch, Drivers(drivers[0].reshape(1, 1)))
        now = indicators.Snapshot(catch=catch, effort=effort, oil=drivers[1:])
        profit = Ledger(accounts, now).of("profit")
        return after["biomass"][0], profit.sum(axis=0)

    def at(stock: Array) -> Steady:
        def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = (ends[0] + ends[1]) / 2
            grows = step(stock, middle)[0] > stock
            return jnp.where(grows, middle, ends[0]), jnp.where(grows, ends[1], middle)

        one = jnp.ones(stock.shape)
        least, most = (end * one for end in _EFFORT_RANGE)
        effort, above = jax.lax.fori_loop(0, _HALVINGS, halve, (least, most))
        (_, profit), (growth, income) = jax.jvp(step, (stock, effort), (one, 0 * one))
        _, (removal, gain) = jax.jvp(step, (stock, effort), (0 * one, one))
        return Steady((effort > least) & (above < most), profit, -gain / removal, growth, income)

    return jax.lax.map(at, stocks)


def _root(steady: Steady, stocks: np.ndarray, factor: float) -> Float[np.ndarray, "case"]:
    """The most profitable usable root, or NaN. `factor` is 1 + the discount rate of a step."""
    excess = steady.income + steady.worth * (steady.growth - factor)
    below, above = excess[:-1], excess[1:]
    with np.errstate(all="ignore"):
        share = below / (below - above)
        profit, worth, log_stock = (
            array[:-1] + share * np.diff(array, axis=0)
            for array in (steady.profit, steady.worth, np.log(stocks))
        )
    usable = steady.held[:-1] & steady.held[1:] & (below > 0) & (above <= 0) & (profit > 0) & (worth > 0)
    best = np.where(usable, profit, -np.inf).argmax(axis=0)[None]
    return np.exp(np.take_along_axis(np.where(usable, log_stock, np.nan), best, axis=0)[0])


def _roots(futures: Futures, chunk: Chunk, factors: list[float], largest_multiple: float) -> np.ndarray:
    """(climate, rate, future)."""
    study, batch = futures.study, futures.batch(chunk)
    usual = np.zeros((len(study.fleets), 1))
    for control in futures.controls:
        usual[control.fleet] = control.typical * control.per_unit
    largest = np.asarray(batch.past_biomass)[:, 0].max(axis=0)
    stocks = np.geomspace(SMALLEST_MULTIPLE, largest_multiple, _STOCKS)[:, None] * largest
    model, oil = futures.fits[chunk.member].study.model, study.oil.mean[-1] @ study.oil.probabilities
    roots = []
    for temperature in study.climate.mean[-1]:
        drivers = np.nan_to_num([temperature, oil])
        steady = _steady(batch.values, study.accounts, usual, drivers, stocks, model=model)
        roots.append([_root(jax.device_get(steady), stocks, factor) for factor in factors])
    return np.array(roots)


def golden_rule(
    comparison: Comparison, *, rates: tuple[str, ...] = (), largest_multiple: float = 10.0
) -> xr.Dataset:
    """The root of `(G′(X) − 1 − r)·(p − ∂C/∂H) = ∂C/∂X` in each draw and each path's last climate.

    A root counts if it is a maximum, some effort holds the stock there at a profit, and more catch would pay.
    There is no noise, and several fleets fish in their status-quo proportions.
    rates: discount rates; the study's by default.
    largest_multiple: roots are sought up to this multiple of the largest past biomass.
    """
    futures = first_futures(comparison.futures)
    study = futures.study
    chunks = futures.chunks()
    by_effort = futures.controls and all(isinstance(control, Effort) for control in futures.controls)
    if len(study.species) > 1 or any(len(fit.with_role("state")) > 1 for fit in futures.fits):
        return not_applicable(TITLE, "a single stock, with no other state")
    if not by_effort or study.past.illegal.any() or "profit" not in study.accounts.available:
        return not_applicable(TITLE, "prices, and fleets that are all legal and managed by effort")
    own = study.spec.economics.discount_rate
    rates = tuple(dict.fromkeys(rates)) or (own,)
    factors = [factor_per_step(rate, study.steps_per_year) for rate in rates]
    roots = futures.gather(chunks, [_roots(futures, chunk, factors, largest_multiple) for chunk in chunks])
    exists = np.isfinite(roots).mean(axis=2)
    stock = np.array([[quantiles(draws[np.isfinite(draws)]) for draws in path] for path in roots])

    mass = study.units["mass"]
    findings = []
    shown = rates.index(own) if own in rates else 0
    for climate, share, level in zip(study.climate.names, exists[:, shown], stock[:, shown], strict=True):
        found = f"exists in {percent(share)} of draws, with a median of {number(level[MEDIAN], mass)}"
        findings.append(
            f"At {rates[shown]}, in the last climate of {climate}, the golden-rule stock "
            f"{found if share else 'exists in no draw'}."
        )
    if exists.min() < 0.9:
        findings.append("Where it does not exist, no steady stock in the range searched is the best one.")
    dims = ("climate", "rate")
    return result_dataset(
        TITLE,
        findings,
        {
            "exists": described(dims, exists, "share of draws with a golden-rule stock"),
            "stock": described((*dims, "quantile"), stock, "golden-rule stock, where it exists", mass),
        },
        climate=study.climate.names,
        rate=rates,
        quantile=QUANTILES,
    )
