"""Finds a study's file and tables, and loads them."""

import contextlib
import dataclasses
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from bayes_mice.dynamics import BUILT_IN
from bayes_mice.errors import InputError, unknown
from bayes_mice.findings import Finding, finding
from bayes_mice.model.dynamics import Dynamics
from bayes_mice.model.options import ModelSpec
from bayes_mice.model.structure import common_names
from bayes_mice.tables import (
    KINDS,
    Table,
    TableOptions,
    find_tables,
    read_sound_rows,
    unused_files,
    with_vessels,
)

from .assembly import DRIVER_TABLES, assemble, collecting
from .bundled import bundled_files
from .defaults import default_strategies
from .parsing import merged, read_settings, sound_keys, validate, with_kinds
from .refusals import refusals
from .registry import find_dynamics
from .schema import StudySpec
from .strategy_schema import TableSpec
from .study import Study

SIMULATED_MARK = b"# simulated"
_STUDY_FILES = ("study.toml", "study.toml.txt")


def _study_file(folder: Path) -> Path | None:
    """The folder's study file, in any case, or with the suffix that Notepad adds."""
    files = sorted((file for file in folder.iterdir() if file.is_file()), reverse=True)
    return next((file for name in _STUDY_FILES for file in files if file.name.lower() == name), None)


def _locate(source: str | os.PathLike[str]) -> tuple[Path | None, Path]:
    """The study file, if there is one, and the folder that its paths start from."""
    path, bundled = Path(source), bundled_files()
    is_study = path.is_file() or (path.is_dir() and not (path / "fit.nc").exists())
    if str(source) in bundled and isinstance(source, str) and not is_study:
        path = bundled[source]
    if path.is_dir():
        return _study_file(path), path
    if not path.is_file():
        raise InputError(
            f"there is no file or folder '{source}', and {unknown('bundled study', str(source), bundled)}"
        )
    if path.suffix.lower() in (".csv", ".tsv", ".xlsx", ".xls", ".ods", ".nc"):
        raise InputError(f"{path.name} is not a study file: give the folder that holds your tables")
    return path, path.parent


def is_simulated(path: Path) -> bool:
    with path.open("rb") as file:
        return SIMULATED_MARK in file.read(40).lower()


def _read_tables(
    spec: StudySpec, folder: Path | None, given: Mapping[str, Any], faulty_rows: list[str]
) -> tuple[dict[str, Table], bool, list[Finding]]:
    """The tables by kind, whether any file calls itself simulated, and notes.

    Faults of single rows are added to `faulty_rows`, and those rows left out. Any other fault is raised.
    """
    if folder is not None and not folder.is_dir():
        raise InputError(f"tables.folder: there is no folder {folder}")
    wanted: dict[str, tuple[str, TableOptions]] = {}
    found = find_tables(folder) if folder is not None else {}
    for kind in KINDS:
        stated: TableOptions | None = getattr(spec.tables, kind)
        if stated is not None and (stated.file or kind not in found):
            wanted[kind] = kind, stated
        elif kind in found:
            wanted[kind] = (
                kind,
                found[kind].model_copy(update=stated.model_dump(exclude_unset=True) if stated else {}),
            )
    for place, kind in DRIVER_TABLES.items():
        for key in ("table", "history"):
            if file := getattr(getattr(spec, place), key):
                wanted[f"{place}.{key}"] = kind, TableOptions(file=file)
    for name, strategy in spec.strategies.items():
        if isinstance(strategy, TableSpec) and strategy.file:
            wanted[f"strategies.{name}"] = "effort", TableOptions(file=strategy.file)
    problems = [f"tables: {unknown('table', key, KINDS)}" for key in given if key not in (*KINDS, *wanted)]
    wanted |= {kind: (kind, getattr(spec.tables, kind) or TableOptions()) for kind in given if kind in KINDS}
    # A file that the study names for another use is not also the record's.
    claimed = {options.file for key, (_, options) in wanted.items() if key not in KINDS}
    tables, simulated = {}, False
    for key, (kind, options) in wanted.items():
        with collecting(problems):
            if key not in given and options.file is None:
                raise InputError(f"tables.{key}: found no {kind} table; name its `file`")
            path = (folder or Path()) / (options.file or "")
            source = given.get(key, path)
            tables[key], faults = (
                (source, ()) if isinstance(source, Table) else read_sound_rows(source, kind, options)
            )
            faulty_rows += faults
            simulated |= key in KINDS and key not in given and is_simulated(path)
    if problems:
        raise InputError(*problems)
    if {"accounts", "effort"} <= tables.keys() and not isinstance(given.get("effort"), Table):
        options = wanted["effort"][1]
        source = given.get("effort", (folder or Path()) / (options.file or ""))
        with collecting(faulty_rows):
            tables["accounts"], tables["effort"] = with_vessels(
                tables["accounts"], tables["effort"], source, options
            )
    named = claimed | {options.file for _, options in wanted.values()}
    others = unused_files(folder) if folder is not None else []
    unused = [name for name in others if name not in named and name.lower() not in _STUDY_FILES]
    return tables, simulated, [finding("not-used", f"Not used: {', '.join(unused)}.")] if unused else []


def _with_dynamics(
    settings: dict[str, Any], dynamics: str | Dynamics
) -> tuple[dict[str, Any], list[Finding]]:
    """Name other dynamics. Values and options stated for the former ones mean nothing to them."""
    if not isinstance(dynamics, str) and not isinstance(getattr(dynamics, "name", None), str):
        raise InputError("dynamics: pass a name, or an instance of a subclass of Dynamics that has a `name`")
    name = dynamics if isinstance(dynamics, str) else dynamics.name
    model, notes = dict(settings.get("model", {})), []
    if model.get("dynamics", ModelSpec().dynamics if name in BUILT_IN else name) != name:
        dropped = sorted({*settings.get("parameters", {}), *settings.get("priors", {})} - common_names())
        text = f"Set aside with the study's own dynamics: {', '.join(dropped)}."
        notes = [finding("not-used", text)] if dropped else []
        model = {key: value for key, value in model.items() if key in ModelSpec.model_fields}
        settings = {key: value for key, value in settings.items() if key not in ("variants", "ensemble")}
        for section in ("parameters", "priors"):
            settings[section] = {
                key: value for key, value in settings.get(section, {}).items() if key in common_names()
            }
    if type(dynamics) in BUILT_IN.values() and dataclasses.is_dataclass(dynamics):
        model |= dataclasses.asdict(dynamics)  # type: ignore[arg-type]
    return {**settings, "model": {**model, "dynamics": name}}, notes


def _with_own(
    stated: Mapping[str, Any], spec: StudySpec, own: Iterable[str], dynamics: Dynamics | None
) -> dict[str, Any]:
    """The sections of the study's strategies, or of the default ones, and one for each new object."""
    listed = stated["strategies"] or with_kinds(
        default_strategies(spec, dynamics or find_dynamics(spec.model))
    )
    known = {entry.get("name") for entry in listed.values()}
    return listed | {name: {"kind": "custom", "name": name} for name in own if name not in known}


def load(
    source: str | os.PathLike[str] | Study | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
    tables: Mapping[str, Any] | None = None,
    dynamics: str | Dynamics | None = None,
    strategies: Mapping[str, Any] | None = None,
) -> Study:
    """Load and check a study.

    source: a bundled name, a TOML file, a folder, another study to start from, or None.
    settings: keys of the study file to lay over it, nested as in the file; None removes a key.
    tables: tables by kind (`catch`, `effort`, …), each a path, a DataFrame or a Dataset.
    dynamics: other dynamics, by name or as an object. strategies: your own objects by name, to add.
    Returns a `Study`, or raises an `InputError` that lists every fault.

    >>> study = bm.load("guiana-shrimp", settings={"economics": {"discount_rate": "5%/year"}})
    """
    found = examine(source, settings, tables, dynamics, strategies)
    if found.study is None or found.problems:
        raise InputError(*found.problems)
    return found.study


class Examined(NamedTuple):
    """A study's problems, and as much of it as could be built without its faulty keys and rows."""

    spec: StudySpec
    study: Study | None
    problems: list[str]


def examine(
    source: str | os.PathLike[str] | Study | None,
    settings: Mapping[str, Any] | None = None,
    tables: Mapping[str, Any] | None = None,
    dynamics: str | Dynamics | None = None,
    strategies: Mapping[str, Any] | None = None,
) -> Examined:
    """As `load`, but it goes on past each fault to find the next."""
    folder, label, given, own = None, "settings", dict(tables or {}), dict(strategies or {})
    stated: dict[str, Any] = {}
    notes: list[Finding] = []
    if isinstance(source, Study):
        stated, given = source.settings, {**source.tables, **given}
        own = {
            entry.name: source.strategies[name]
            for name, entry in source.spec.strategies.items()
            if entry.kind == "custom" and source.strategies[name] is not entry
        } | own
        named = (settings or {}).get("model", {}).get("dynamics", source.dynamics.name)
        if dynamics is None and source.dynamics.name not in BUILT_IN and named == source.dynamics.name:
            dynamics = source.dynamics
    elif source is not None:
        file, folder = _locate(source)
        stated, label = (read_settings(file), file.name) if file else ({}, label)
        own_name = file.stem if file and file.name.lower() not in _STUDY_FILES else None
        stated.setdefault("name", own_name or folder.resolve().name)
        if file is None and (others := sorted(path.name for path in folder.glob("*.toml"))):
            text = f"Not used as the study file: {', '.join(others)}. Name it study.toml, or give its path."
            notes.append(finding("not-used", text))
    problems: list[str] = []
    if dynamics is not None:
        stated, problems = sound_keys(stated, label)
        stated, aside = _with_dynamics(stated, dynamics)
        notes += aside
    stated = merged(stated, settings or {})
    stated, faults = sound_keys(stated, label)
    problems += faults
    own_dynamics = None if isinstance(dynamics, str) or type(dynamics) in BUILT_IN.values() else dynamics
    if own:
        # Dynamics that cannot be found are refused below, with the other faults.
        with contextlib.suppress(InputError):
            stated["strategies"] = _with_own(stated, validate(stated, label), own, own_dynamics)
    spec, doubt = validate(stated, label), " (found with the faulty keys left out)" if problems else ""
    try:
        read, simulated, more = _read_tables(spec, folder and folder / spec.tables.folder, given, problems)
    except InputError as error:
        problems += error.problems
        if own_dynamics is None:
            with collecting(problems):
                find_dynamics(spec.model)
        return Examined(spec, None, problems)
    if simulated:
        spec = validate({**stated, "simulated": True}, label)
    try:
        study = assemble(spec, read, own_dynamics, own, (*notes, *more))
    except InputError as error:
        return Examined(spec, None, problems + [problem + doubt for problem in error.problems])
    # What a stored study already had must stay usable.
    known = set(refusals(source)) if isinstance(source, Study) else set()
    problems += [problem + doubt for problem in refusals(study) if problem not in known]
    return Examined(spec, study, problems)


def restated(study: Study, settings: Mapping[str, Any]) -> Study:
    """The study with other keys of its model, and with all that was found in loading it."""
    return dataclasses.replace(load(study, settings=settings), findings=study.findings)


def uncalibrated(study: Study, keep_scatter: bool = False) -> Study:
    """The study with only the processes that it states, since the default ones need a posterior."""
    stated = study.spec.process
    if keep_scatter:
        stated = stated.model_copy(update={"catch_scatter": study.process.catch_scatter})
    keys = stated.model_dump()
    return study if keys == study.process.model_dump() else restated(study, {"process": keys})


def variants(study: Study) -> dict[str, Study]:
    """The rival models that the study's `[variants]` describe, by name."""
    rivals = {}
    for name, changes in study.spec.variants.items():
        dynamics = changes.get("model", {}).get("dynamics")
        try:
            rivals[name] = load(study, settings={**changes, "variants": None}, dynamics=dynamics)
        except InputError as error:
            raise InputError(*(f"variants.{name}: {problem}" for problem in error.problems)) from None
    return rivals
