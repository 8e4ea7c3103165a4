"""Long checks of management procedures on real stocks: `python benchmarks/closed_loop.py refits|gain|speed`.

They need the reference data, in the folder that `BAYES_MICE_REFERENCE` names.
"""

import argparse
import os
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr

import bayes_mice as bm
from bayes_mice._util import runtime
from bayes_mice.management.control_rules import hockey_stick_share
from bayes_mice.management.written import section_strategy
from bayes_mice.workflow.stocks import list_stocks

runtime.keep_float64()
DATA = Path(os.environ.get("BAYES_MICE_REFERENCE", "../shared")) / "data"
ALBACORE = DATA / "south_atlantic_albacore"
RULE = {"kind": "assessment", "multiple": 0.8, "limit": 0.4, "trigger": 1.0, "every_years": 3}
FLOOR = 0.8
SAFE = {"stock": {"indicator": "biomass", "at_least": 0.8, "relative_to": "lowest"}}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Refitted:
    """A procedure's rule whose catches (time, 1, future) were worked out beforehand.

    Its memory is the step.
    """

    catches: np.ndarray

    def init(self, cases: int) -> jax.Array:
        return jnp.array(0)

    def observe(self, step: jax.Array, report: object) -> jax.Array:
        return step + 1

    def wanted(self, step: jax.Array, last: object, is_first: object) -> jax.Array:
        return jnp.asarray(self.catches)[step]

    def stock(self, step: jax.Array) -> jax.Array:
        return self.wanted(step, None, None) * jnp.nan


def advice_of(fit: bm.Fit) -> float:
    """The catch of `RULE` at a posterior's medians."""
    biomass = fit.draws("biomass")[-1]
    stock, catch = np.median(biomass / fit.draws("Bmsy")), np.median(biomass * fit.draws("Fmsy"))
    return RULE["multiple"] * catch * float(hockey_stick_share(stock, RULE["limit"], RULE["trigger"]))


def continued(study: bm.Study, future: xr.Dataset, years: int) -> bm.Study:
    """The study with what some years of one future added to its tables."""
    new = {"catch": future.landings.values[:years], "index": future.observed.values[:years, 0]}
    tables = {}
    for kind, values in new.items():
        old = study.tables[kind].frame
        rows = old.iloc[[-1] * years].assign(time=study.time[:years], **{kind: values})
        tables[kind] = pd.concat([old, rows])
    return bm.load(
        tables=tables, settings={key: part for key, part in study.settings.items() if key != "tables"}
    )


def refits(count: int, seed: int) -> None:
    """The same futures of albacore, with the filter and with `calibrate` as the assessment."""
    study = bm.load(ALBACORE)
    fit = bm.calibrate(study, seed, progress=False)
    futures = bm.sample_futures(fit, count, seed)
    procedure, catches = (
        section_strategy(futures, RULE),
        np.full((futures.steps, 1, futures.chunk_size), advice_of(fit)),
    )
    gaps, seconds, converged = [], 0.0, []
    for step in range(RULE["every_years"], futures.steps, RULE["every_years"]):
        paths = bm.project(futures, replace(procedure, rule=Refitted(catches.copy())))
        for number in range(count):
            later, start = continued(study, paths.isel(future=number), step), time.perf_counter()
            again = bm.calibrate(later, seed, progress=False)
            seconds += time.perf_counter() - start
            catches[step:, 0, number] = advice_of(again)
            gaps.append((bm.apply_procedure(futures, procedure, later).limit.item(), advice_of(again)))
            converged.append(again.converged)
        print(f"Refitted in {futures.time[step]:g}", flush=True)
    filtered, refitted = np.array(gaps).T
    off = (filtered - refitted) / refitted.mean()
    print(f"{len(converged)} refits, of which {sum(converged)} converged")
    print(
        "Advice from the same data, filter less refit, over the "
        f"mean advice: mean {off.mean():+.1%}, median size "
        f"{np.median(abs(off)):.1%}, 90% within {np.quantile(abs(off), 0.9):.1%}, "
        f"correlation {np.corrcoef(filtered, refitted)[0, 1]:.3f}"
    )
    both = {"filter": procedure, "refits": replace(procedure, rule=Refitted(catches))}
    tested = bm.mse(futures, both, trials={}, progress=False).isel(trial=0, species=0)
    names = ["mean_catch", "long_term_catch", "robustness", "p_green", "p_green_last", "p_above_always"]
    print(tested[names].to_dataframe()[names].round(3).to_string())
    many = bm.sample_futures(fit, 4000, seed)
    bm.evaluate(many, procedure)
    start = time.perf_counter()
    bm.evaluate(bm.sample_futures(fit, 4000, seed + 1), procedure)
    each = (time.perf_counter() - start) / many.n
    print(
        f"A future takes {seconds / count:.1f} s by refits and {1e6 * each:.0f} "
        f"µs by the filter: {seconds / count / each:,.0f}×"
    )


def overfished_fits(seed: int, names: list[str]) -> Iterator[tuple[str, bm.Fit]]:
    """Albacore, and each listed stock whose fit finds it probably overfished. All the surveyed by default."""
    yield "albacore", bm.calibrate(bm.load(ALBACORE, settings={"goals": SAFE}), seed, progress=False)
    surveyed, assessed = (pd.read_csv(DATA / "stocks" / f"{name}.csv") for name in ("surveyed", "assessed"))
    table = pd.concat([surveyed, assessed.groupby("stock").tail(35)])[["stock", "year", "catch", "index"]]
    stocks = list_stocks(table, {"goals": SAFE}, None)
    for name in names or dict.fromkeys(surveyed.stock):
        fit = bm.calibrate(stocks.study(name), seed, progress=False)
        if (fit.status().B_Bmsy.isel(time=-1) < 1).mean() > 0.5:
            yield name, fit


def gain(seed: int, names: list[str]) -> None:
    """The tuned assessment against the best constant catch, both scored on futures that neither has seen."""
    rows = {}
    for name, fit in overfished_fits(seed, names):
        futures = bm.sample_futures(fit, 4000, seed)
        rows[name] = {"closure holds": bm.evaluate(futures, "closure").robustness}
        for rule in ("constant-catch", "assessment"):
            score = bm.optimize(futures, "yield", rule=rule, robustness_floor=FLOOR, progress=False).viability
            found = {
                "holds": score.robustness,
                "mean": score.mean_catch,
                "median": score.summary()["median_catch"],
            }
            rows[name] |= {f"{rule} {key}": value for key, value in found.items()}
        print(name, rows[name], flush=True)
    table = pd.DataFrame(rows).T
    for key in ("mean", "median"):
        table[f"{key} gain"] = table[f"assessment {key}"] / table[f"constant-catch {key}"] - 1
    print(table.round(3).to_string())
    reached = table[table["closure holds"] >= FLOOR]
    print(
        f"Over the {len(reached)} stocks that can reach the floor:",
        reached.filter(like="gain").median().round(2).to_dict(),
    )


def speed(seed: int) -> None:
    """Seconds to tune, with compilation if `BAYES_MICE_CACHE=off`."""
    for folder in (ALBACORE, DATA / "north_sea_mixfish"):
        fit = bm.calibrate(bm.load(folder, settings={"goals": SAFE}), seed, progress=False)
        start, futures = time.perf_counter(), bm.sample_futures(fit, 4000, seed)
        best = bm.optimize(futures, "yield", rule="assessment", robustness_floor=FLOOR, progress=False)
        print(
            f"{folder.name}: robustness {best.robustness:.3f} in {time.perf_counter() - start:.0f} s",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("check", choices=["refits", "gain", "speed"])
    parser.add_argument(
        "--futures", type=int, default=30, choices=range(1, 257), metavar="N", help="for refits"
    )
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--stocks", nargs="*", default=[], help="for gain: these surveyed or assessed stocks")
    given = parser.parse_args()
    if given.check == "refits":
        refits(given.futures, given.seed)
    elif given.check == "gain":
        gain(given.seed, given.stocks)
    else:
        speed(given.seed)
