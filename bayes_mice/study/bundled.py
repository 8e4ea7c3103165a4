"""The studies that ship with the package, a study that is based on another, and copying one to edit."""

import os
import re
import shutil
from functools import reduce
from pathlib import Path
from typing import Any

from bayes_mice._util.errors import InputError, unknown

from .parsing import merged, read_settings

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries the studies inside the package; a checkout keeps them beside it.
_MODELS = _PACKAGE / "bundled" / "models" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parent / "models"
# Several studies share these tables.
_PROJECTIONS = re.compile(r'"\.\./projections/([^"]+)"')


def bundled_files() -> dict[str, Path]:
    """Each bundled study's file, by name."""
    return {path.stem: path for path in sorted(_MODELS.glob("*.toml"))}


def study_settings(file: Path, seen: tuple[Path, ...] = ()) -> dict[str, Any]:
    """The keys of a study file, laid over those of the study that it is `based_on`, less its `without`."""
    own = read_settings(file)
    base, without = own.pop("based_on", None), own.pop("without", [])
    if not isinstance(without, list) or not isinstance(base, str | None) or (without and not base):
        raise InputError(f"{file.name}: `based_on` is a study, and `without` a list of its keys")
    if base is None:
        return own
    below = file.parent / base if (file.parent / base).is_file() else bundled_files().get(base)
    if below is None or below.resolve() in (seen := (*seen, file.resolve())):
        fault = f"there is no such file, and {unknown('bundled study', base, bundled_files())}"
        raise InputError(f"{file.name}: based_on: {f'{base} is based on this file' if below else fault}")
    keys = study_settings(below, seen)
    tables = keys.setdefault("tables", {})
    tables["folder"] = os.path.relpath(below.parent / tables.get("folder", "."), file.parent)
    for dotted in map(str, without):
        *sections, last = dotted.split(".")
        node = reduce(lambda node, key: node.get(key, {}) if isinstance(node, dict) else {}, sections, keys)
        if not isinstance(node, dict) or node.pop(last, None) is None:
            raise InputError(f"{file.name}: without: {base} has no key {dotted}")
    return merged({key: one for key, one in keys.items() if key != "name"}, own)


def copy_bundled(name: str, folder: Path) -> list[Path]:
    """Copy a bundled study and its tables into `folder`, overwriting nothing. Returns the new files."""
    files = bundled_files()
    if name not in files:
        raise InputError(unknown("study", name, files))
    data, base = (
        study_settings(files[name]).get("tables", {}).get("folder"),
        read_settings(files[name]).get("based_on"),
    )
    texts = {"study.toml": files[name]} | ({base: _MODELS / base} if base else {})
    tables = sorted((_MODELS / data).glob("*.csv")) if data else []
    named = {*_PROJECTIONS.findall(files[name].read_text(encoding="utf-8"))}
    copies = {folder / table.name: table for table in tables}
    copies |= {
        folder / "projections" / one: _MODELS.parent / "data" / "projections" / one for one in sorted(named)
    }
    targets = [*(folder / own for own in texts), *copies]
    taken = [f"{target} already exists: choose another folder" for target in targets if target.exists()]
    if taken or folder.is_file():
        raise InputError(*(taken or [f"{folder} is a file: choose a folder"]))
    for target in targets:
        target.parent.mkdir(parents=True, exist_ok=True)
    for own, file in texts.items():
        text = re.sub(r"(?m)^folder = .*\n", "", file.read_text(encoding="utf-8"))
        (folder / own).write_text(_PROJECTIONS.sub(r'"projections/\1"', text), encoding="utf-8")
    for target, table in copies.items():
        shutil.copyfile(table, target)
    return targets
