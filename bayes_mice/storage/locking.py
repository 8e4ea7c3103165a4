"""One run at a time in a folder, where the file system has locks. Those of some clusters have none."""

import contextlib
import uuid
from pathlib import Path

import filelock


def _has_locks(folder: Path) -> bool:
    """Whether a file that nobody else knows can be locked. A folder that is not writable raises its error."""
    path = folder / f"probe-{uuid.uuid4().hex}"
    path.touch()
    try:
        with filelock.FileLock(path, timeout=0):
            return True
    except (OSError, NotImplementedError):
        return False
    finally:
        with contextlib.suppress(OSError):
            path.unlink()


def acquire(lock: filelock.BaseFileLock) -> None:
    """Raises `filelock.Timeout` if another run holds it."""
    try:
        lock.acquire()
    except (OSError, NotImplementedError):
        # Some versions of filelock report any failure as a timeout, so the error cannot tell.
        if _has_locks(Path(lock.lock_file).parent):
            raise
