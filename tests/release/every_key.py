"""The keys of the study file in 0.1.0, and the simulated tables of the two studies that use them all."""

import shutil

import numpy as np
import pandas as pd
from release.cases import BOTH, YEARS, fished, table
from release.measures import HOME, digest, projection
from release.own import Cautious

import bayes_mice as bm

# By section. `*` is a name that the user chooses, and `|` parts sections that take the same keys.
KEYS = {
    "": "format name description source simulated caveats parameters priors variants",
    "model": "dynamics step catch_errors index_errors seasonal_catchability process_noise links shape "
    "temperature_effect form",
    "units": "mass effort money",
    "tables": "folder total_species catch effort index biomass temperature price oil patrols",
    "tables.*": "file sheet columns ignore wide decimal dayfirst encoding missing unit se_file se_sheet",
    "species.*": "label group fished price protein_share weight_kg trophic_level lost_below",
    "fleets.*": "label illegal catches effort boats effort_per_boat trend lower upper upper_multiple "
    "crew_share income_multiplier variable_cost boat_cost boat_fuel overhead",
    "patrols": "level cost trend lower upper upper_multiple",
    "priors.*|priors.*.*": "dist median sigma mean sd scale df lower upper shape rate alpha beta times",
    "economics": "discount_rate price_per population population_year population_growth",
    "horizon": "years last_year start",
    "climate|oil": "level year stages paths past_trend seasons noise_sd noise_autocorrelation table history "
    "scale baseline known_from_start",
    "climate.paths.*|oil.paths.*": "trend probability",
    "monitoring": "stocks noise_sd delay_steps branch_delay_years",
    "goals.*": "indicator at_least at_most by relative_to window_years growth per",
    "strategies.*": "kind multiples levels file limit trigger multiple species toward max_change rule "
    "block_years dates controls robustness_floor discount_rate lookahead_years stock_ceiling distinct name "
    "options",
    "calibration": "chains draws budget",
    "ensemble": "spread parameters",
    "run": "futures analyses",
    "run.analyses": "differences regret binding failure shares easing frontier information sensitivity "
    "horizon sobol point-fit reference-points loss-temperature resource-requirement radar fleet-accounts "
    "golden-rule discount-gains catch-per-effort explained-variance",
    "run.analyses.differences": "baseline",
    "run.analyses.binding": "probabilities",
    "run.analyses.failure": "strategy rules depth",
    "run.analyses.shares": "strategy n",
    "run.analyses.easing": "probability strategy reoptimize rounds",
    "run.analyses.frontier": "against strategy floors goal easings reoptimize",
    "run.analyses.information": "groups classes strategy reoptimize",
    "run.analyses.sensitivity": "strategy groups change rerun_record",
    "run.analyses.horizon": "strategy years",
    "run.analyses.sobol": "strategy groups by_entry spread n",
    "run.analyses.point-fit": "strategy",
    "run.analyses.reference-points": "temperature draws",
    "run.analyses.resource-requirement": "years",
    "run.analyses.radar": "goals",
    "run.analyses.golden-rule": "rates largest_multiple",
    "run.analyses.discount-gains": "strategy baseline rates",
}


def write_studies(folder):
    """The two study files, with tables in layouts that need each option."""
    shutil.copytree(HOME / "studies", folder, dirs_exist_ok=True)
    home = folder / "tables"
    home.mkdir()
    legal = fished(YEARS, BOTH, ("trawl", "line"))
    catch = pd.concat([legal["catch"], table("catch", 15, YEARS, species=["all"], fleet=["poachers"])])
    catch.iloc[5, -1] = np.nan
    catch.rename(columns={"time": "Сезон", "catch": "Вес"}).assign(clerk=range(len(catch))).to_csv(
        home / "ports.csv", sep=";", decimal=",", na_rep="-999", encoding="cp1251", index=False
    )
    legal["effort"].pivot(index="time", columns="fleet", values="effort").to_csv(home / "days.csv")
    with pd.ExcelWriter(home / "book.xlsx") as book:
        for sheet, level in (("errors", 0.2), ("counts", 8)):
            wide = table("index", level, YEARS, species=BOTH).pivot(index="time", columns="species")["index"]
            wide.to_excel(book, sheet_name=sheet)
    plain = {
        "assessed": table("biomass", 750, YEARS, species=BOTH).assign(cv=0.2),
        "buoy": table("temperature", 27, [f"01/07/{year}" for year in YEARS], 0.01),
        "market": table("price", 3, YEARS, species=["cod"]),
        "pump": table("oil", 0.7, YEARS),
        "barrels": table("oil", 60, 2020.25 + np.arange(20) / 4),
        "navy": table("patrols", 5, YEARS),
        "scenarios": table("temperature", 27, np.arange(2004, 2014, 2), 0.01, scenario=["low", "high"]),
        "schedule": table("effort", 100, [2006, 2008], fleet=["line"]),
    }
    for name, frame in plain.items():
        frame.to_csv(home / f"{name}.csv", index=False)
    return folder


def measured(folder, settings=None):
    """What the keys amount to: the controls, and the futures under fixed strategies."""
    coast = bm.load(folder / "coast.toml", settings=settings, strategies={"cautious": Cautious(1.2)})
    reef = bm.load(folder / "reef.toml", settings=settings)
    fit = bm.assume(coast, seed=3, spread=0.1)
    futures = bm.sample_futures(fit, n=48, seed=5)
    fixed = ("status-quo", "closure", "held", "tabled", "listed", "transition", "hockey-stick")
    return {
        "controls": {
            study.name: {
                c.name: {"kind": c.kind, "range": [c.lower, c.level, c.upper]} for c in study.controls
            }
            for study in (coast, reef)
        },
        "strategies": {name: digest(bm.project(futures, name)["control"]) for name in fixed},
        "coast": projection(fit, "trend"),
        # With no record, `calibrate` spreads the values as [ensemble] says.
        "reef": projection(bm.calibrate(reef, seed=3), "status-quo"),
    }
