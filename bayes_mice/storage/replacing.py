"""Replacing files so that nothing is lost, even where another program holds one of them open."""

import contextlib
import errno
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from bayes_mice import interruption
from bayes_mice.errors import InputError

_IN_USE = (errno.EACCES, errno.EPERM, errno.EBUSY, errno.ETXTBSY)


@contextlib.contextmanager
def unless_in_use(path: Path) -> Iterator[None]:
    """Name a file that cannot be touched. On Windows that is any file that Excel has open."""
    try:
        yield
    except OSError as error:
        if error.errno not in _IN_USE or not os.path.lexists(path):
            raise
        raise InputError(
            f"{path} cannot be replaced ({error.strerror}): close it in any program that has it open, or "
            "make it writable, and run the same command again. Nothing is lost"
        ) from None


def write_whole(path: Path, content: bytes) -> None:
    """Write a file that appears complete or not at all."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    with interruption.cleaning(lambda: partial.unlink(missing_ok=True)):
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        with unless_in_use(path):
            os.replace(partial, path)


def remove_together(paths: Iterable[Path], aside: Path) -> None:
    """Remove the files in order; or none, if one of them cannot go.

    aside: a folder of ours to pass through.
    """
    moved: dict[Path, Path] = {}
    try:
        for number, path in enumerate(paths):
            with unless_in_use(path):
                os.replace(path, target := aside / f".leaving-{number}")
            moved[path] = target
    except (InputError, OSError):
        for path, target in reversed(moved.items()):
            os.replace(target, path)
        raise
    for target in moved.values():
        target.unlink(missing_ok=True)
