"""Find the tables that a folder holds."""

from __future__ import annotations

from pathlib import Path

from bayes_mice.tables.table import KINDS, TableOptions


def find_tables(folder: Path) -> dict[str, TableOptions]:
    """Kind → where its table is, with `file` relative to `folder`."""
    return {kind: TableOptions(file=f"{kind}.csv") for kind in KINDS if (folder / f"{kind}.csv").is_file()}


def unused_files(folder: Path) -> list[str]:
    """Table-like files that `find_tables` does not use."""
    return sorted(path.name for path in folder.glob("*.csv") if path.stem not in KINDS)
