"""A study as stored data: its settings and its tidy tables. No code is stored, and no table is read again."""

import json
import os
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mice._util.errors import InputError, refuse, unknown
from bayes_mice._util.findings import as_attributes, findings_in
from bayes_mice.model.biology import is_built_in
from bayes_mice.model.dynamics import Dynamics
from bayes_mice.study.assembly import assemble
from bayes_mice.study.bundled import study_settings
from bayes_mice.study.explicit import model_keys
from bayes_mice.study.loading import load
from bayes_mice.study.parsing import validate
from bayes_mice.study.strategies import CustomSpec
from bayes_mice.study.study import Study
from bayes_mice.study.summaries import SERIES_KINDS
from bayes_mice.study.table_files import file_names, other_uses
from bayes_mice.tables import KINDS, Table, find_tables
from bayes_mice.tables.table import FilesOptions

GROUP = "study"
_OF_LOADING = ("left-out", "doubtful-reading")


def _plain(value: object) -> object:
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise InputError(
        f"the study's settings hold a {type(value).__name__}, which cannot be saved: use plain data"
    )


def settings_text(study: Study) -> str:
    """The keys that the study file states, as JSON in their own order."""
    return json.dumps(study.stated.model_dump(exclude_unset=True), default=_plain)


def _has_model(study: Study, stored: str) -> bool:
    """Whether today's defaults give the study its stored model, to rounding."""
    then, now = (
        json.loads(text, parse_float=lambda number: float(f"{float(number):.10g}"))
        for text in (stored, json.dumps(model_keys(study)))
    )
    return then in (now, {})


def _axes(study: Study) -> dict[str, object]:
    labels = {dim: list(study.coordinates[dim]) for dim in ("species", "fleet", "series")}
    dates = np.rint(np.array(study.coordinates["state_time"]) * study.steps_per_year)
    return labels | {"steps_per_year": study.steps_per_year, "steps": [int(dates[0]), int(dates[-1])]}


def _table_group(key: str, table: Table) -> xr.Dataset:
    columns = {
        name: ("row", column.to_numpy(dtype=object if name in table.labels else float))
        for name, column in table.frame.items()
    }
    about: dict[str, object] = {
        "key": key,
        "kind": table.kind,
        "source": table.source,
        "unit": table.unit,
        "notes": table.notes,
    }
    about["money"] = table.money
    about["gaps"] = None if table.gaps is None else table.gaps.to_dict("list")
    return xr.Dataset(
        columns,
        attrs={"table": json.dumps(about | {"columns": list(columns)}), **as_attributes(table.findings)},
    )


def study_groups(study: Study) -> dict[str, xr.Dataset]:
    """The group `study`, and one below it for each table."""
    joined = study.record.findings if study.record else ()
    # Those of loading alone: every other finding is made again from the settings and tables.
    notes = [
        one
        for one in study.findings
        if (one.severity == "note" or one.code in _OF_LOADING) and one not in joined
    ]
    about = {
        "settings": settings_text(study),
        "model": json.dumps(model_keys(study)),
        "notes": json.dumps([one.text for one in notes]),
        "axes": json.dumps(_axes(study)),
        **as_attributes(notes),
    }
    tables = enumerate(study.tables.items())
    return {GROUP: xr.Dataset(attrs=about)} | {
        f"{GROUP}/table_{number:03}": _table_group(key, table) for number, (key, table) in tables
    }


def _table(group: xr.DataTree) -> tuple[str, Table]:
    about = json.loads(group.attrs["table"])
    frame = pd.DataFrame({name: group[name].values for name in about["columns"]})
    table = Table(
        about["kind"],
        frame,
        about["source"],
        about["unit"],
        findings_in(group.attrs),
        money=about.get("money"),
    )
    return about["key"], replace(table, gaps=pd.DataFrame(about["gaps"])) if about.get("gaps") else table


def stored_tables(tree: xr.DataTree) -> dict[str, Table]:
    """Those in a fit's file, by key."""
    group = tree.children[GROUP]
    return dict(_table(group.children[name]) for name in sorted(group.children))


def edited_study(source: str | os.PathLike[str], saved: Study) -> Study:
    """A study to evaluate a saved fit under. A file with no record beside it takes the saved tables."""
    path, marked = Path(source), {"simulated": True} if saved.simulated else {}
    if not path.is_file() or path.suffix.lower() != ".toml":
        return load(source, settings=marked)
    spec = validate(study_settings(path), path.name)
    folder = path.parent / spec.tables.folder
    named = {kind: getattr(spec.tables, kind) for kind in KINDS}
    named |= {key: one.options for key, one in other_uses(spec).items()}
    stated = {key: options for key, options in named.items() if options and options.file}
    before = other_uses(saved.spec)
    beside = {*(find_tables(folder) if folder.is_dir() else ())}
    beside |= {
        key
        for key, options in stated.items()
        if any((folder / one).is_file() for one in file_names(folder, options))
    }
    if beside & SERIES_KINDS:
        return load(path, settings=marked)

    def is_saved(key: str, table: Table) -> bool:
        if key not in stated:
            return key in KINDS
        if isinstance(stated[key], FilesOptions):
            return key in before and before[key].options == stated[key]
        return Path(stated[key].file).name == table.source

    tables = {key: table for key, table in saved.tables.items() if key not in beside and is_saved(key, table)}
    here = {} if folder.is_dir() else {"tables": {"folder": "."}}
    return load(path, settings=marked | here, tables=tables)


def stored_study(
    tree: xr.DataTree, path: Path, dynamics: Dynamics | None, strategies: Mapping[str, object] | None
) -> Study:
    """The study in a fit's file. `dynamics` and `strategies` are the user's own objects that it names."""
    group = tree.children[GROUP]
    spec = validate(json.loads(group.attrs["settings"]), str(path))
    if dynamics is not None and getattr(dynamics, "name", None) != spec.model.dynamics:
        raise InputError(f"{path} was fitted with the dynamics '{spec.model.dynamics}': pass that object")
    own = [entry.name for entry in spec.strategies.values() if isinstance(entry, CustomSpec)]
    refuse(f"{path}: {unknown('own strategy', name, own)}" for name in strategies or {} if name not in own)
    dynamics = None if is_built_in(dynamics) else dynamics
    build = partial(assemble, spec, stored_tables(tree), dynamics, strategies, findings_in(group.attrs))
    try:
        study = build()
        study = study if _has_model(study, group.attrs["model"]) else build(json.loads(group.attrs["model"]))
    except InputError as error:
        raise InputError(*(f"{path}: {problem}" for problem in error.problems)) from None
    if _axes(study) != json.loads(group.attrs["axes"]):
        raise InputError(f"{path}: its tables no longer give the record that was fitted: calibrate again")
    return study
