"""Many files as one table of runs, each named by its scenario, model and member."""

import glob
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from bayes_mice._util.errors import InputError, refuse
from bayes_mice._util.wording import counted, listed

from .grid import Log
from .netcdf import is_netcdf, opened
from .reading import read_sound_rows
from .sources import file_start
from .table import RUN_LABELS, Table, TableOptions
from .vocabulary import WORDS, fold

HISTORICAL = "historical"
_COMMENT = re.compile(r"(?m)^# *(\w+) *: *(.+?)[\s,;]*$")
_SCENARIO = re.compile(r"(?i)ssp[-_ ]?\d[-_ ]?\d\.?\d|rcp[-_ ]?\d\.?\d|historical")
_MEMBER = re.compile(r"_?(r\d+i\d+p\d+(?:f\d+)?)$")


def matching(folder: Path, files: str | Sequence[str]) -> list[Path]:
    """The files that some names or patterns stand for, each once."""
    found = []
    for name in [files] if isinstance(files, str) else files:
        named = (folder / name).exists() or not glob.has_magic(name)
        if not (paths := [name] if named else sorted(glob.glob(name, root_dir=folder, recursive=True))):
            raise InputError(f"no file matches {name} in {folder}; check the pattern")
        found += [folder / path for path in paths]
    return [*dict.fromkeys(found)]


def _labels_of(path: Path, log: Log) -> dict[str, str]:
    """From a NetCDF file's attributes or a text's comments. The scenario may also be in the file's name."""
    if is_netcdf(path):
        with opened(path, log) as dataset:
            said = [*dataset.attrs.items()]
    else:
        said = _COMMENT.findall(file_start(path, 5000, log).decode(errors="replace"))
    about = {fold(key): str(text).strip() for key, text in said}
    # An attribute such as `experiment_id` is a short name, where `experiment` may be a sentence.
    keys = sorted(about, key=lambda key: not key.endswith("id"))
    labels = {
        label: about[key] for label in RUN_LABELS for key in keys[::-1] if key in WORDS[f"{label}_attributes"]
    }
    if "scenario" not in labels and (named := _SCENARIO.search(path.stem)):
        labels["scenario"] = named[0]
    if member := _MEMBER.search(labels.get("model", "")):
        labels = {"member": member[1]} | labels | {"model": labels["model"][: member.start()]}
    return labels


def read_files(paths: Sequence[Path], kind: str, options: TableOptions, key: str, as_runs: bool) -> Table:
    """One table of all these files. key: that of its section. as_runs: whether each file says which it is."""
    tables, frames = [], []
    for path in paths:
        table, problems = read_sound_rows(path, kind, options, key=key)
        refuse(problems)
        tables.append(table)
        labels = _labels_of(path, Log(path.name, kind)) if as_runs else {}
        frames.append(
            table.frame.assign(**{key: name for key, name in labels.items() if key not in table.frame})
        )
    first, source = (
        tables[0],
        tables[0].source + (f" and {counted(len(paths) - 1, 'other')}" * (len(paths) > 1)),
    )
    for what in ("unit", "money"):
        if len(said := {str(getattr(table, what)) for table in tables}) > 1:
            raise InputError(f"{source}: the files differ in their {what} ({listed(sorted(said))})")
    whole = pd.concat(frames, ignore_index=True)
    keys = ["time", *replace(first, frame=whole).labels]
    if "scenario" in whole and whole["scenario"].isna().any():
        lacking = next(path for path, frame in zip(paths, frames, strict=True) if "scenario" not in frame)
        raise InputError(
            f"{lacking.name}: nothing gives its scenario; add a column `scenario`, or leave it out"
        )
    whole = whole[[*keys, kind]].fillna(dict.fromkeys(keys[1:], "")).drop_duplicates()
    if (twice := whole[whole.duplicated(keys)]).size:
        time, *names, _ = twice.iloc[0]
        raise InputError(
            f"{source}: two files give different values for {' '.join([*names, f'{time:.0f}'])}; leave one "
            "out, or add a column `scenario` or `model`"
        )
    # The files of one download have the same notes.
    texts = {one.text.partition(": ")[2]: one for table in tables[::-1] for one in table.findings}
    return replace(
        first,
        frame=whole.sort_values(keys, ignore_index=True),
        source=source,
        findings=tuple(texts.values()),
        doubt=next((table.doubt for table in tables if table.doubt), None),
        spare=() if key and options.columns.keys() & {kind, "value"} else first.spare,
    )
