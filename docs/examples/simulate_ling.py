"""Writes `ling.csv`: an invented stock that was fished down, and has begun to recover."""

from pathlib import Path

import numpy as np
import pandas as pd

RATE, CAPACITY = 0.3, 20_000.0
YEARS = np.arange(1995, 2025)
# The share of the stock that is caught in each year. Fmsy is 0.15.
HARVEST_RATE = np.interp(YEARS, [1995, 2008, 2013, 2018], [0.04, 0.26, 0.26, 0.13])


def simulate(seed: int = 1) -> pd.DataFrame:
    random, biomass, rows = np.random.default_rng(seed), 0.9 * CAPACITY, []
    for year, share in zip(YEARS, HARVEST_RATE, strict=True):
        catch, cpue = share * biomass * random.lognormal(0, 0.1), biomass / 200 * random.lognormal(0, 0.15)
        rows.append({"year": year, "catch (t)": round(catch), "cpue": round(cpue, 1)})
        last = biomass
        biomass = (biomass + RATE * biomass * (1 - biomass / CAPACITY) - catch) * random.lognormal(0, 0.05)
    print(f"True MSY {RATE * CAPACITY / 4:,.0f} t; B/Bmsy in {YEARS[-1]} {2 * last / CAPACITY:.2f}")
    return pd.DataFrame(rows)


if __name__ == "__main__":
    text = "# simulated: these figures describe no real fishery\n" + simulate().to_csv(index=False)
    Path(__file__).with_name("ling.csv").write_text(text, encoding="utf-8", newline="\n")
