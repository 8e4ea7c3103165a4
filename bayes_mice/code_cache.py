"""The folder that keeps compiled code from one run to the next.

It is ours alone: JAX's own is left as it is.
"""

import contextlib
import os
import pickle
import uuid
import zlib
from pathlib import Path
from typing import Any

MEGABYTES = 500
_SUFFIX = ".compiled"


def cache_folder() -> Path | None:
    """`BAYES_MICE_CACHE`, which may be `off`, or the user's cache folder."""
    chosen = os.environ.get("BAYES_MICE_CACHE", "")
    if chosen.lower() in ("off", "0", "no", "false"):
        return None
    if chosen:
        return Path(chosen)
    home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".cache"
    return Path(home) / "bayes-mice"


class CodeCache:
    """Values by key. It only ever saves time, so no fault of the disk or of an entry is an error."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def read(self, key: str) -> Any:
        """None if there is no such entry. A damaged one is dropped."""
        path = self.folder / f"{key}{_SUFFIX}"
        try:
            content = path.read_bytes()
        except OSError:
            return None
        with contextlib.suppress(OSError):
            os.utime(path)
        try:
            # zlib's checksum finds an entry that was cut short or changed.
            return pickle.loads(zlib.decompress(content))
        except Exception:
            self.drop(key)
            return None

    def drop(self, key: str) -> None:
        with contextlib.suppress(OSError):
            (self.folder / f"{key}{_SUFFIX}").unlink()

    def write(self, key: str, value: object) -> None:
        """Other processes see the whole entry or none of it."""
        content, partial = zlib.compress(pickle.dumps(value), 1), f"{uuid.uuid4().hex}.partial"
        try:
            self.folder.mkdir(parents=True, exist_ok=True, mode=0o700)
            (self.folder / f"{partial}{_SUFFIX}").write_bytes(content)
            os.replace(self.folder / f"{partial}{_SUFFIX}", self.folder / f"{key}{_SUFFIX}")
            self._trim()
        except OSError:
            self.drop(partial)

    def _trim(self) -> None:
        """Past `BAYES_MICE_CACHE_MB`, the entries that were used longest ago go."""
        stated = os.environ.get("BAYES_MICE_CACHE_MB", "")
        room = (int(stated) if stated.isdigit() else MEGABYTES) << 20
        entries = [(path.stat(), path) for path in self.folder.glob(f"*{_SUFFIX}")]
        for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime_ns):
            room -= status.st_size
            if room < 0:
                path.unlink(missing_ok=True)
