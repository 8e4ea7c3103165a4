"""Writes the tables of the invented fishery in `bay/`: cod and hake, taken by trawlers and netters."""

from pathlib import Path

import numpy as np
import pandas as pd

SPECIES, FLEETS = ("cod", "hake"), ("trawl", "nets")
RATE, CAPACITY, PRICE = np.array([0.4, 0.55]), np.array([14_000.0, 6_000.0]), np.array([3100.0, 2400.0])
CATCHABILITY = np.array([[2.6e-5, 0.9e-5], [3.4e-5, 0.7e-5]])
# By fleet: money for a day at sea, and for a vessel in a year.
A_DAY = {"other": [520, 90], "fuel": [560, 45], "rest": [190, 35]}
A_VESSEL = {"maintenance": [14_000, 2_200], "fixed": [11_000, 1_800], "capital": [26_000, 4_500]}
VESSELS, CREW, CREW_SHARE = np.array([30, 45]), np.array([4, 1.5]), np.array([0.42, 0.5])


def simulate(seed: int = 1) -> dict[str, list[dict]]:
    random, biomass = np.random.default_rng(seed), 0.9 * CAPACITY
    tables: dict[str, list[dict]] = {name: [] for name in ("catch", "effort", "index", "price", "accounts")}

    def noise(sd: float, shape: int | tuple[int, ...] = 2) -> np.ndarray:
        return random.lognormal(0, sd, shape)

    for year in range(2005, 2025):
        days = np.array([min(2600 + 220 * (year - 2005), 5200), 5400]) * noise(0.06)
        mortality = (CATCHABILITY * days).sum(axis=1, keepdims=True)
        taken = biomass[:, None] * -np.expm1(-mortality) * CATCHABILITY * days / mortality
        catch, price, index = taken * noise(0.1, (2, 2)), PRICE * noise(0.08), biomass / 100 * noise(0.15)
        other, fuel, rest = (np.multiply(rates, days) * noise(0.1) for rates in A_DAY.values())
        revenue = price @ catch + other
        money = {"revenue": revenue, "fuel": fuel, "variable": fuel + rest}
        money |= {"labour": CREW_SHARE * (revenue - fuel - rest), "jobs": CREW * VESSELS}
        money |= {item: rates * VESSELS * noise(0.08) for item, rates in A_VESSEL.items()}
        for f, fleet in enumerate(FLEETS):
            keys = {"time": year, "fleet": fleet}
            tables["effort"].append(keys | {"effort": round(days[f]), "vessels": VESSELS[f]})
            tables["catch"] += [
                keys | {"species": name, "catch": round(catch[s, f])} for s, name in enumerate(SPECIES)
            ]
            if year >= 2017:
                tables["accounts"].append(keys | {item: round(amount[f]) for item, amount in money.items()})
        for s, name in enumerate(SPECIES):
            tables["price"].append({"time": year, "species": name, "price": round(price[s])})
            tables["index"].append({"time": year, "species": name, "index": round(index[s], 1)})
        biomass = (biomass + RATE * biomass * (1 - biomass / CAPACITY) - taken.sum(axis=1)) * noise(0.08)
    return tables


if __name__ == "__main__":
    for name, rows in simulate().items():
        text = "# simulated: these figures describe no real fishery\n" + pd.DataFrame(rows).to_csv(
            index=False
        )
        (Path(__file__).parent / "bay" / f"{name}.csv").write_text(text, encoding="utf-8", newline="\n")
