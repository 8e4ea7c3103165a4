"""Runs notebooks, each in its own folder. With --save, their new output is written into them."""

import argparse
from pathlib import Path

import nbformat
from nbclient import NotebookClient


def run(path: Path, save: bool) -> None:
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=1200, record_timing=False).execute(cwd=path.parent)
    if save:
        # What libraries write to standard error is about one machine, and names its folders.
        for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
        nbformat.write(notebook, path)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", nargs="+", type=Path)
    parser.add_argument("--save", action="store_true")
    asked = parser.parse_args()
    for path in asked.notebooks:
        print(f"Running {path}", flush=True)
        run(path, asked.save)
