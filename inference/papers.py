"""Writes the tables of docs/papers.md: all of them, or those named."""

from __future__ import annotations

import importlib
import re
import time
from pathlib import Path

from claims import Runs, explained, parser

PAGE = Path(__file__).resolve().parents[1] / "docs" / "papers.md"
TABLE = re.compile(r"(?s)(<!-- begin ([\w-]+) -->\n).*?(<!-- end -->)")


def table(name: str, runs: Runs) -> str:
    """What the script of that name finds, as Markdown."""
    script = importlib.import_module(name.replace("-", "_"))
    rows, notes = explained(script.compare(runs), script.CAUSES)
    cells = [list(rows[0]), ["---"] * len(rows[0]), *(row.values() for row in rows)]
    return "\n".join(
        ["", *(f"| {' | '.join(line)} |" for line in cells), *[""] * bool(notes), *notes, "", ""]
    )


def replaced(page: str, name: str, text: str) -> str:
    """The page with one table written anew."""
    return TABLE.sub(lambda found: found[1] + text + found[3] if found[2] == name else found[0], page)


if __name__ == "__main__":
    known = [found[2] for found in TABLE.finditer(PAGE.read_text(encoding="utf-8"))]
    options = parser(__doc__)
    options.add_argument("names", nargs="*", help=f"some of: {', '.join(known)}")
    given = options.parse_args()
    if not set(given.names) <= set(known):
        options.error(f"choose from: {', '.join(known)}")
    for name in given.names or known:
        started, text = time.perf_counter(), table(name, Runs(given.out))
        PAGE.write_text(replaced(PAGE.read_text(encoding="utf-8"), name, text), encoding="utf-8")
        print(f"{name}: {time.perf_counter() - started:.0f} s", flush=True)
