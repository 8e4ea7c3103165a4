"""Generates the tables of docs/papers.md.

python inference/papers.py                  rewrite them from inference/results/
python inference/papers.py guiana-shrimp    rerun these scripts first; `all` reruns every one
"""

from __future__ import annotations

import importlib
import json
import re
import sys
import time
from pathlib import Path
from types import ModuleType

from claims import explained

HERE = Path(__file__).resolve().parent
PAGE = HERE.parent / "docs" / "papers.md"
TABLE = re.compile(r"(?s)(<!-- begin ([\w-]+) -->\n).*?(<!-- end -->)")


def _script(name: str) -> ModuleType:
    return importlib.import_module(name.replace("-", "_"))


def _table(name: str) -> str:
    stored = HERE / "results" / f"{name}.json"
    if not stored.exists():
        return f"Not yet generated: run `python inference/papers.py {name}`.\n"
    rows, notes = explained(json.loads(stored.read_text(encoding="utf-8")), _script(name).CAUSES)
    cells = [list(rows[0]), ["---"] * len(rows[0]), *(row.values() for row in rows)]
    return "\n".join([*(f"| {' | '.join(line)} |" for line in cells), *[""] * bool(notes), *notes, ""])


def page() -> str:
    """The page, with every table made from the stored results."""
    return TABLE.sub(lambda found: found[1] + _table(found[2]) + found[3], PAGE.read_text(encoding="utf-8"))


if __name__ == "__main__":
    known = [found[2] for found in TABLE.finditer(PAGE.read_text(encoding="utf-8"))]
    asked = known if sys.argv[1:] == ["all"] else sys.argv[1:]
    if not set(asked) <= set(known):
        sys.exit(f"choose from: all, {', '.join(known)}")
    for name in asked:
        started = time.perf_counter()
        text = json.dumps(list(_script(name).compare(False)), indent=1, ensure_ascii=False)
        (HERE / "results").mkdir(exist_ok=True)
        (HERE / "results" / f"{name}.json").write_text(text + "\n", encoding="utf-8")
        print(f"{name}: {time.perf_counter() - started:.0f} s", flush=True)
    PAGE.write_text(page(), encoding="utf-8")
