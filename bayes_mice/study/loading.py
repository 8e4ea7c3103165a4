"""Finds a study's file and tables, and loads them."""

import contextlib
import dataclasses
import hashlib
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from bayes_mice._util.errors import InputError, collecting, refuse, unknown
from bayes_mice._util.findings import Finding, finding
from bayes_mice._util.runtime import in_float64
from bayes_mice.model.biology import BUILT_IN, is_built_in
from bayes_mice.model.biology.predation import Predation
from bayes_mice.model.biology.surplus_production import SurplusProduction
from bayes_mice.model.dynamics import Dynamics
from bayes_mice.tables.folder import TABLE_SUFFIXES

from .assembly import assemble
from .bundled import bundled_files, study_settings
from .conversion import in_study_units, unit_keys
from .defaults import default_strategies
from .mending import mended_tables
from .modelling import ModelSpec, common_names, find_dynamics
from .parsing import merged, sound_keys, validate, with_kinds
from .priors import priors_beside
from .schema import StudySpec, with_stand_ins
from .section import IMPOSSIBLE, Idle
from .study import Study
from .table_faults import table_faults
from .table_files import STUDY_FILES, read_study_tables

_OF_SURPLUS = {"r", "K", "initial_depletion", "shape", "q", "temperature_effect"}


def _study_file(folder: Path) -> Path | None:
    """The folder's study file, in any case, or with the suffix that Notepad adds."""
    files = sorted((file for file in folder.iterdir() if file.is_file()), reverse=True)
    return next((file for name in STUDY_FILES for file in files if file.name.lower() == name), None)


def _locate(source: str | os.PathLike[str]) -> tuple[Path | None, Path, str | None]:
    """The study file, if any; the folder that its paths start from; and a table that stands alone."""
    path, bundled = Path(source), bundled_files()
    is_study = path.is_file() or (path.is_dir() and not (path / "fit.nc").exists())
    if str(source) in bundled and isinstance(source, str) and not is_study:
        path = bundled[source]
    if path.is_dir():
        return _study_file(path), path, None
    if not path.is_file():
        raise InputError(
            f"there is no file or folder '{source}', and {unknown('bundled study', str(source), bundled)}"
        )
    if path.suffix.lower() == ".nc":
        raise InputError(f"{path.name} is not a study file: give the folder that holds your tables")
    if path.suffix.lower() in TABLE_SUFFIXES and not path.stem.lower().endswith(".toml"):
        return None, path.parent, path.name
    return path, path.parent, None


def origin_of(path: Path) -> str:
    """A hash of a place, so that a result can be known as its own and does not give the path away."""
    return hashlib.sha256(os.fsencode(path.resolve())).hexdigest()[:16]


def _with_options(dynamics: Dynamics, options: Mapping[str, Any]) -> Dynamics:
    """A user's own dynamics, with other keys of `[model]` as their fields."""
    if not (options := {key: value for key, value in options.items() if key not in ModelSpec.model_fields}):
        return dynamics
    fields: list[str] = [*getattr(dynamics, "__dataclass_fields__", ())]
    refuse(f"model: {unknown('option', key, fields)}" for key in options if key not in fields)
    return dataclasses.replace(dynamics, **options)  # type: ignore[type-var]


def _with_dynamics(
    settings: dict[str, Any], dynamics: str | Dynamics
) -> tuple[dict[str, Any], list[Finding]]:
    """Name other dynamics. Values and options stated for the former ones mean nothing to them."""
    if not isinstance(dynamics, str) and not isinstance(getattr(dynamics, "name", None), str):
        raise InputError("dynamics: pass a name, or an instance of a subclass of Dynamics that has a `name`")
    name = dynamics if isinstance(dynamics, str) else dynamics.name
    model, notes = dict(settings.get("model", {})), []
    former = model.get("dynamics", ModelSpec().dynamics if name in BUILT_IN else name)
    effects = settings.get("effects", {})
    idle = [
        key for key, one in effects.items() if one.get("on") == Predation.name != name and name in BUILT_IN
    ]
    if former != name or idle:
        # Surplus production is the same with predation and without.
        alike = {former, name} <= {SurplusProduction.name, Predation.name}
        effects = {key: one for key, one in effects.items() if key not in idle}
        stated = {*settings.get("parameters", {}), *settings.get("priors", {})}
        kept = common_names() | {one for one in stated if one.rpartition("_")[0] in effects}
        kept |= _OF_SURPLUS if alike else set()
        dropped = [*sorted(stated - kept), *(f"effects.{key}" for key in idle)]
        text = f"Set aside with the study's own dynamics: {', '.join(dropped)}."
        notes = [finding("not-used", text)] if dropped else []
        model = {
            key: value
            for key, value in model.items()
            if key in (*ModelSpec.model_fields, *(kept if alike else ()))
        }
        settings = {
            key: effects if key == "effects" else value
            for key, value in settings.items()
            if key not in ("variants", "ensemble", "without_tables")
        }
        for section in ("parameters", "priors"):
            settings[section] = {
                key: value for key, value in settings.get(section, {}).items() if key in kept
            }
    if is_built_in(dynamics) and dataclasses.is_dataclass(dynamics):
        options = dataclasses.asdict(dynamics)  # type: ignore[arg-type]
        model |= {key: value for key, value in options.items() if value is not None}
    return {**settings, "model": {**model, "dynamics": name}}, notes


def _with_own(
    stated: Mapping[str, Any], spec: StudySpec, own: Iterable[str], dynamics: Dynamics | None
) -> dict[str, Any]:
    """The sections of the study's strategies, or of the default ones, and one for each new object."""
    listed = stated["strategies"] or with_kinds(
        default_strategies(dynamics or find_dynamics(spec.model), spec)
    )
    known = {entry.get("name") for entry in listed.values()}
    return listed | {name: {"kind": "custom", "name": name} for name in own if name not in known}


@in_float64
def load(
    source: str | os.PathLike[str] | Study | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
    tables: Mapping[str, Any] | None = None,
    dynamics: str | Dynamics | None = None,
    strategies: Mapping[str, Any] | None = None,
) -> Study:
    """Load and check a study.

    source: a bundled name, a TOML file, a folder, one file of tables, another study to start from, or None.
    settings: keys of the study file to lay over it, nested as in the file; None removes a key.
    tables: tables by kind (`catch`, `effort`, …), each a path, a DataFrame or a Dataset.
    dynamics: other dynamics, by name or as an object. strategies: your own objects by name, to add.
    Returns a `Study`, or raises an `InputError` that lists every fault.

    >>> study = bm.load("guiana-shrimp", settings={"economics": {"discount_rate": "5%/year"}})
    """
    return examine(source, settings, tables, dynamics, strategies).sound()


class Examined(NamedTuple):
    """A study's problems, and as much of it as could be built without its faulty keys and rows."""

    spec: StudySpec
    study: Study | None
    problems: list[str]

    def sound(self) -> Study:
        if self.study is None or self.problems:
            raise InputError(*self.problems)
        return self.study


def _states(settings: object, dotted: str) -> bool:
    """Whether some settings hold a dotted key, or one under it. A name may itself hold a dot."""
    return isinstance(settings, Mapping) and any(
        dotted == key
        or dotted.startswith(f"{key} ")
        or (dotted.startswith(f"{key}.") and _states(inner, dotted[len(key) + 1 :]))
        for key, inner in ((str(key), inner) for key, inner in settings.items())
    )


def refusals(study: Study) -> list[str]:
    """The faults that refuse a study as it is loaded. A stored study may have them, and still opens."""
    return [*table_faults(study), *(one.text for one in study.findings if one.code == IMPOSSIBLE)]


def _idle_keys(study: Study, settings: Mapping[str, Any]) -> list[str]:
    """The refusal of each key of `settings` that can change nothing, in the study or in any variant."""
    idle = [
        one
        for one in study.findings
        if isinstance(one, Idle) and any(_states(settings, key) for key in one.subject.split(", "))
    ]
    with contextlib.suppress(InputError):
        for rival in variants(study).values() if idle else ():
            idle = [one for one in idle if one in rival.findings or one.subject.startswith("variants.")]
    return [f"{one.text} Remove it, or add what it lacks." for one in idle]


def examine(
    source: str | os.PathLike[str] | Study | None,
    settings: Mapping[str, Any] | None = None,
    tables: Mapping[str, Any] | None = None,
    dynamics: str | Dynamics | None = None,
    strategies: Mapping[str, Any] | None = None,
    of_many: bool = False,
) -> Examined:
    """As `load`, but it goes on past each fault to find the next.

    of_many: the settings serve other stocks too, so a key that is idle here is not refused.
    """
    folder, label, given, own = None, "settings", dict(tables or {}), dict(strategies or {})
    stated: dict[str, Any] = {}
    only, origin, bundled = None, "", False
    notes: list[Finding] = []
    if isinstance(source, Study):
        stated, given, origin = source.settings, {**source.tables, **given}, source.origin
        own = {
            entry.name: source.strategies[name]
            for name, entry in source.spec.strategies.items()
            if entry.kind == "custom" and source.strategies[name] is not entry
        } | own
        named = (settings or {}).get("model", {}).get("dynamics", source.dynamics.name)
        if dynamics is None and not is_built_in(source.dynamics) and named == source.dynamics.name:
            dynamics = _with_options(source.dynamics, (settings or {}).get("model", {}))
    elif source is not None:
        file, folder, only = _locate(source)
        stated, label = (study_settings(file), file.name) if file else ({}, label)
        bundled = file in bundled_files().values()
        own_name = file.stem if file and file.name.lower() not in STUDY_FILES else None
        origin = origin_of(file if file and own_name else folder / (only or ""))
        stated.setdefault("name", own_name or Path(only or "").stem or folder.resolve().name)
        if file is None and not only and (others := sorted(path.name for path in folder.glob("*.toml"))):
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
    own_dynamics = None if isinstance(dynamics, str) or is_built_in(dynamics) else dynamics
    if own:
        # Dynamics that cannot be found are refused below, with the other faults.
        with contextlib.suppress(InputError):
            stated["strategies"] = _with_own(stated, validate(stated, label), own, own_dynamics)
    given = {
        f"observations.{key}" if key in stated.get("observations", ()) else key: one
        for key, one in given.items()
    }
    spec, doubt = validate(stated, label), " (found with the faulty keys left out)" if problems else ""
    try:
        read, simulated, more = read_study_tables(
            spec, folder and folder / spec.tables.folder, only, given, problems
        )
    except InputError as error:
        problems += error.problems
        if own_dynamics is None:
            with collecting(problems):
                find_dynamics(spec.model)
        return Examined(spec, None, problems)
    if simulated:
        stated["simulated"] = True
    if "diet" in read and not spec.defaults:
        stated["model"] = {"dynamics": Predation.name} | stated.get("model", {})
    spec = validate(stated, label)
    try:
        # A stored study keeps its tables as they were fitted.
        settled = isinstance(source, Study) and not tables and unit_keys(spec) == unit_keys(source.spec)
        study = assemble(
            spec, read if settled else in_study_units(spec, read), own_dynamics, own, (*notes, *more)
        )
        if not settled and (mended := mended_tables(study))[1]:
            study = assemble(spec, mended[0], own_dynamics, own, (*notes, *more, *mended[1]))
    except InputError as error:
        return Examined(spec, None, problems + [problem + doubt for problem in error.problems])
    # What a stored study already had must stay usable.
    known = set(refusals(source)) if isinstance(source, Study) else set()
    problems += [problem + doubt for problem in refusals(study) if problem not in known]
    if not (spec.defaults or of_many):
        # What comes with a bundled study, or with other dynamics, is not the user's to mend.
        theirs = source is None or not (isinstance(source, Study) or dynamics or bundled)
        problems += [one + doubt for one in _idle_keys(study, stated if theirs else settings or {})]
    # With other tables it may be another fishery.
    return Examined(spec, dataclasses.replace(study, origin="" if tables else origin), problems)


def restated(study: Study, settings: Mapping[str, Any]) -> Study:
    """The study with other keys of its model, and with all that was found in loading it."""
    return dataclasses.replace(load(study, settings=settings), findings=study.findings)


def uncalibrated(study: Study, point_fit: bool = False) -> Study:
    """The study with only the processes that it states, since the default ones need a posterior.

    point_fit: it is for least squares, which keeps the scatter of catch and `[without_tables]`, and has
    Schaefer's shape by default.
    """
    if study.stands_in and not point_fit:
        study = load(study, settings={"without_tables": None})
    stated = with_stand_ins(study.stated, study.tables).process
    if point_fit:
        stated = stated.model_copy(update={"catch_scatter": study.process.catch_scatter})
    keys = stated.model_dump()
    changes: dict[str, Any] = {"without_tables": {"process": keys}} if study.stands_in else {"process": keys}
    changes = {} if keys == study.process.model_dump() else changes
    # With no prior to hold it, a record says almost nothing of the shape.
    by_default = isinstance(study.dynamics, SurplusProduction) and study.dynamics.shape is None
    if point_fit and by_default and "shape" in study.parameters.keys() - study.spec.parameters.keys():
        changes["parameters"] = {"shape": 2}
    return restated(study, changes) if changes else study


def variants(study: Study) -> dict[str, Study]:
    """The rival models that the study's `[variants]` describe, by name."""
    rivals = {}
    for name, changes in study.spec.variants.items():
        dynamics, values = changes.get("model", {}).get("dynamics"), changes.get("parameters")
        try:
            base = study
            if isinstance(values, Mapping):
                priors = priors_beside(values, study.stated, study.parameters, study.coordinates)
                base = dataclasses.replace(study, stated=study.stated.model_copy(update={"priors": priors}))
            rivals[name] = load(base, settings={**changes, "variants": None}, dynamics=dynamics)
        except InputError as error:
            raise InputError(*(f"variants.{name}: {problem}" for problem in error.problems)) from None
    return rivals
