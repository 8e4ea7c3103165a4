"""The studies that ship with the package, and copying one to edit."""

import re
import shutil
from pathlib import Path

from bayes_mice._util.errors import InputError, unknown

from .parsing import read_settings

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries the studies inside the package; a checkout keeps them beside it.
_MODELS = _PACKAGE / "bundled" / "models" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parent / "models"


def bundled_files() -> dict[str, Path]:
    """Each bundled study's file, by name."""
    return {path.stem: path for path in sorted(_MODELS.glob("*.toml"))}


def copy_bundled(name: str, folder: Path) -> list[Path]:
    """Copy a bundled study and its tables into `folder`, overwriting nothing. Returns the new files."""
    files = bundled_files()
    if name not in files:
        raise InputError(unknown("study", name, files))
    data = read_settings(files[name]).get("tables", {}).get("folder")
    tables = sorted((_MODELS / data).glob("*.csv")) if data else []
    targets = [folder / "study.toml", *(folder / table.name for table in tables)]
    taken = [f"{target} already exists: choose another folder" for target in targets if target.exists()]
    if taken or folder.is_file():
        raise InputError(*(taken or [f"{folder} is a file: choose a folder"]))
    folder.mkdir(parents=True, exist_ok=True)
    text = re.sub(r"(?m)^folder = .*\n", "", files[name].read_text(encoding="utf-8"))
    targets[0].write_text(text, encoding="utf-8")
    for table, target in zip(tables, targets[1:], strict=True):
        shutil.copyfile(table, target)
    return targets
