"""What records can tell of how fleets follow their profit: python benchmarks/fleets.py"""

from __future__ import annotations

from pathlib import Path

import jax
import numpy as np
import pandas as pd
from commands import reference_data

import bayes_mice as bm
from bayes_mice.model.behaviour import EffortRecord

RESPONSES = np.linspace(0, 2, 2001)


def simulated_fleet(seed: int, response: float, years: int = 15) -> EffortRecord:
    """Its margin wanders about 0, and other causes move its effort by a tenth in a year."""
    random = np.random.default_rng(seed)
    margins = np.convolve(random.normal(0, 0.2, years + 2), [0.6] * 3, "valid")
    return EffortRecord(0, tuple(margins), tuple(response * margins + random.normal(0, 0.1, years)))


def response_interval(record: EffortRecord) -> np.ndarray:
    """The quantiles 5%, 50% and 95% under the default prior. No other data bear on it, so a grid is exact."""
    logs = np.asarray(jax.vmap(record.log_likelihood, (0, None))(RESPONSES, 1.0)) - (RESPONSES / 0.4) ** 2 / 2
    return np.quantile(RESPONSES, [0.05, 0.5, 0.95], weights=np.exp(logs - logs.max()), method="inverted_cdf")


def real_records() -> dict[str, EffortRecord]:
    folder = reference_data("tyrrhenian_demersal")
    names = bm.load(folder).fleets
    study = bm.load(folder, settings={"fleets": {name: {"behaviour": "follows-profit"} for name in names}})
    records = {f"Tyrrhenian {names[one.fleet]}": one for one in study.components.behaviours[-1].records}  # type: ignore[attr-defined]
    # The whiting's table has no catch, so it makes no study.
    for fleet, rows in pd.read_csv(Path(folder).parent / "pacific_whiting_at_sea.csv").groupby("fleet"):
        margins = (rows.net_revenue / rows.revenue)[:-1]
        records[f"Whiting {fleet}"] = EffortRecord(
            0, tuple(margins), tuple(np.diff(np.log(rows.days_at_sea)))
        )
    return records


if __name__ == "__main__":
    for name, record in real_records().items():
        margins = (
            f"{len(record.margins)} years, margins {min(record.margins):.2f} to {max(record.margins):.2f}"
        )
        print(f"{name}: {margins}; response {response_interval(record).round(2)}")
