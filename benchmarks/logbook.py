"""Time and memory to sum a simulated logbook: `python benchmarks/logbook.py`."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd


def write_logbook(path: Path, rows: int) -> float:
    """Twenty years of trips, each with four species. Returns the total catch."""
    random, trips = np.random.default_rng(0), rows // 4
    columns = {
        "date": random.choice(pd.date_range("2001-01-01", "2020-12-31").strftime("%Y-%m-%d"), trips),
        "trip": np.arange(trips),
        "vessel": random.choice([f"V{number:04}" for number in range(800)], trips),
        "port": random.choice(["North", "South", "East"], trips),
        "gear": random.choice(["trawl", "nets"], trips),
    }
    book = pd.DataFrame(columns).merge(
        pd.DataFrame({"species": ["cod", "hake", "ling", "sole"]}), how="cross"
    )
    book["catch (kg)"] = random.lognormal(4, 1, len(book)).round(1)
    book.to_csv(path, index=False)
    return float(book["catch (kg)"].sum())


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        source, summed = Path(folder) / "logbook.csv", Path(folder) / "summed.csv"
        for rows in (100_000, 1_000_000):
            total, start = write_logbook(source, rows), time.perf_counter()
            with summed.open("wb") as out:
                command = [sys.executable, "-m", "bayes_mice", "read", str(source), "--as", "catch"]
                usage = os.wait4(subprocess.Popen(command, stdout=out).pid, 0)[2]
            seconds = time.perf_counter() - start
            np.testing.assert_allclose(pd.read_csv(summed).catch.sum(), total)
            print(f"{rows:>9,} rows: {seconds:.1f} s, {usage.ru_maxrss / 1e6:.2f} GB")


if __name__ == "__main__":
    main()
