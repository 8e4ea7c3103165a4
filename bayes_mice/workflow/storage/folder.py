"""A folder of results that changes all at once, and only where the files are our own.

New files are written under `.bayes-mice/staged`. The list of files, `provenance.json`, is staged last: from
then on the change is decided, and whoever next opens the folder completes it. Until then it is thrown away.
"""

import contextlib
import errno
import json
import os
import re
import shutil
from collections.abc import Collection, Iterator, Mapping
from itertools import count, filterfalse
from pathlib import Path
from typing import Any

import filelock

from bayes_mice._util import interruption
from bayes_mice._util.errors import InputError, refuse

from .files import (
    ADDED_FILES,
    CHECKS,
    DIAGNOSTICS,
    FIT,
    FITS,
    OUT_OF_DATE,
    PROCEDURES,
    PROVENANCE,
    REPORT,
    REPORT_MARK,
    RESULTS,
    STOCK_FILES,
    SUMMARY,
    TABLES,
    WORK,
    WRITER,
    content_hash,
    file_hash,
    is_added,
    read_json,
    remove_together,
    unless_in_use,
    write_whole,
)
from .migrations import with_stocks_of_format_1
from .netcdf import check_format, is_cut_short, read_attributes

_NAMES = re.compile(
    r"(fit|fit-variant-\d+|checks|diagnostics|results)\.nc|(summary|provenance)\.json|report\.html"
    rf"|(parameters|strategies)\.csv|{TABLES}/(fit|check|results|analysis)-[\w-]+\.csv"
    rf"|{FITS}/[\w.-]+\.nc|{'|'.join(map(re.escape, (*ADDED_FILES, *STOCK_FILES)))}"
)
"""Every name that we ever write or remove."""
_ASIDE = re.compile(rf"{OUT_OF_DATE}/\d+/")


def provenance_of(folder: Path) -> dict[str, Any]:
    return with_stocks_of_format_1(read_json(folder / PROVENANCE), folder)


def _listed(folder: Path) -> dict[str, str]:
    files = provenance_of(folder).get("files")
    return files if isinstance(files, dict) else {}


def _present(folder: Path) -> list[str]:
    """The files in `folder` that bear one of our names."""
    paths = (*folder.glob("*"), *folder.glob(f"{TABLES}/*"), *folder.glob(f"{FITS}/*"))
    return sorted(name for path in paths if _NAMES.fullmatch(name := path.relative_to(folder).as_posix()))


def check_formats(folder: Path) -> None:
    """Refuse a folder that a newer version wrote."""
    for name in _present(folder):
        read = {".nc": read_attributes, ".json": read_json}.get(Path(name).suffix)
        if stamp := read and read(folder / name):
            check_format(stamp.get("format"), folder / name)


class Folder:
    """A folder that this process alone may change. Get one from `writing`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._staged, self._pending = path / WORK / "staged", path / WORK / "pending"

    def _is_ours(self, name: str, listed: Mapping[str, str]) -> bool:
        path = self.path / name
        if path.is_symlink() or not path.is_file():
            return False
        if path.suffix == ".nc":
            return bool(read_attributes(path)) or (name in listed and is_cut_short(path))
        if name in listed:
            return file_hash(path) == listed[name]
        if name == REPORT:
            return REPORT_MARK.encode() in path.read_bytes()
        return path.suffix == ".json" and bool(read_json(path))

    def claim(self, names: Collection[str] | None = None) -> None:
        """Refuse if any file of a run, or any of `names`, is somebody else's."""
        listed = _listed(self.path)
        names = {PROVENANCE, *(filterfalse(is_added, self.files()) if names is None else names)}
        problems = [
            f"{self.path / name} {'has changed since it was' if name in listed else 'was not'} written by "
            f"{WRITER}, and will not be overwritten: move or delete it, or choose another folder"
            for name in _present(self.path)
            if name in names and not self._is_ours(name, listed)
        ]
        for inner in {TABLES, *(name.partition("/")[0] for name in names if "/" in name)}:
            if os.path.lexists(self.path / inner) and not (self.path / inner).is_dir():
                problems.append(
                    f"{self.path / inner} is in the way of a folder: move it, or choose another folder"
                )
        refuse(problems)

    def discard_damaged(self) -> None:
        """Remove what we derived from the fit and can no longer open, so that it is made again."""
        for name in {CHECKS, DIAGNOSTICS, RESULTS} & {*self.files()} & {*_listed(self.path)}:
            if is_cut_short(self.path / name):
                (self.path / name).unlink()

    def files(self) -> list[str]:
        """The names of the results that are here."""
        listed = _listed(self.path)
        return [
            name
            for name in _present(self.path)
            if name in listed or not (is_added(name) or name == PROVENANCE)
        ]

    def provenance(self) -> dict[str, Any]:
        return provenance_of(self.path)

    def out_of_date(self, basis: str) -> list[str]:
        """The files of `advise` and `mse` that rest on anything else. A procedure holds its own fit."""
        rests_on = self.provenance().get("rests_on", {})
        return [
            name
            for name in self.files()
            if name in {*ADDED_FILES} - {PROCEDURES} and rests_on.get(name) != basis
        ]

    def is_whole(self) -> bool:
        """Whether the folder holds exactly the files that were last written."""
        listed = _listed(self.path)
        return sorted(listed) == self.files() and all(
            file_hash(self.path / name) == sha256 for name, sha256 in listed.items()
        )

    def commit(
        self,
        files: Mapping[str, bytes | Path],
        stamp: Mapping[str, object],
        keep: Collection[str] = (),
        aside: Collection[str] = (),
        basis: str = "",
    ) -> None:
        """Make `files`, and the present ones named in `keep`, all that the folder holds of ours.

        aside: present ones to move to a folder under `OUT_OF_DATE`. basis: what the new files rest on.
        """
        assert all(map(_NAMES.fullmatch, files)), list(files)
        removed = [name for name in self.files() if name not in {*keep, *files, *aside}]
        self.claim([*files, *removed])
        before, earlier = self.provenance(), _listed(self.path)
        # A table that the user has edited must not become ours by being kept.
        listed = {
            name: earlier.get(name) or (file_hash(self.path / name) if name.endswith(".nc") else "")
            for name in keep
        }
        rests_on = {name: own for name, own in before.get("rests_on", {}).items() if name in keep}
        place = next(
            f"{OUT_OF_DATE}/{n}" for n in count(1) if not os.path.lexists(self.path / OUT_OF_DATE / str(n))
        )
        provenance = {
            **before,
            **stamp,
            "rests_on": rests_on | dict.fromkeys(files if basis else (), basis),
            "removed": removed,
            "set_aside": {name: f"{place}/{name}" for name in aside},
        }
        try:
            for name, source in files.items():
                listed[name] = content_hash(
                    content := source if isinstance(source, bytes) else source.read_bytes()
                )
                (self._staged / name).parent.mkdir(parents=True, exist_ok=True)
                write_whole(self._staged / name, content)
            provenance["files"] = dict(sorted(listed.items()))
            self._staged.mkdir(parents=True, exist_ok=True)
            write_whole(self._staged / PROVENANCE, json.dumps(provenance, indent=1).encode())
        finally:
            self.settle()

    def settle(self) -> None:
        """Complete a change that was decided, and throw away one that was not. It may itself be cut short.

        If a file cannot be replaced, the earlier results stay whole, and the new ones stay staged.
        """
        if decided := read_json(self._staged / PROVENANCE):
            # The summary goes first and comes last, so that it never stands beside another run's files.
            new = sorted(_present(self._staged), key=lambda name: (name == PROVENANCE, name == SUMMARY))
            earlier = _listed(self.path)
            leaving = filter(_NAMES.fullmatch, dict.fromkeys([*reversed(new[:-1]), *decided["removed"]]))
            remove_together(
                [self.path / name for name in leaving if self._is_ours(name, earlier)], self._staged
            )
            for name, place in decided.get("set_aside", {}).items():
                if (
                    _NAMES.fullmatch(name)
                    and _ASIDE.fullmatch(place.removesuffix(name))
                    and (self.path / name).is_file()
                ):
                    with unless_in_use(self.path / name):
                        (self.path / place).parent.mkdir(parents=True, exist_ok=True)
                        os.replace(self.path / name, self.path / place)
            for name in new:
                if name == PROVENANCE or not os.path.lexists(self.path / name):
                    (self.path / name).parent.mkdir(exist_ok=True)
                    with unless_in_use(self.path / name):
                        os.replace(self._staged / name, self.path / name)
        shutil.rmtree(self._staged, ignore_errors=True)

    def pending(self, recipe: str) -> Path:
        return self._pending / f"{recipe}.nc"

    def keep_pending(self, recipe: str, content: bytes) -> None:
        """Keep a finished fit for a rerun, without touching the earlier results."""
        self._pending.mkdir(parents=True, exist_ok=True)
        write_whole(self.pending(recipe), content)

    def fit_files(self) -> list[Path]:
        """Every finished fit, in place or pending."""
        return [*sorted(self.path.glob("fit*.nc")), *sorted(self._pending.glob("*.nc"))]

    def drop_pending(self) -> None:
        shutil.rmtree(self._pending, ignore_errors=True)


@contextlib.contextmanager
def writing(path: str | os.PathLike[str]) -> Iterator[Folder]:
    """The folder at `path`, made if need be, and locked against other runs."""
    folder = Folder(Path(path))
    work, lock = folder.path / WORK, filelock.FileLock(folder.path / WORK / "lock", timeout=0)
    try:
        made = [parent for parent in (folder.path, *folder.path.parents) if not parent.exists()]
        work.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        raise InputError(f"another run is writing to {path}: wait for it, or choose another folder") from None
    except OSError as error:
        # The file systems of some clusters have no locks.
        if error.errno not in (errno.ENOLCK, errno.EOPNOTSUPP):
            raise InputError(
                f"{path} cannot hold results ({error.strerror}): choose another folder"
            ) from None

    def leave() -> None:
        # What cannot be completed now stays staged, and has been or will be reported.
        with contextlib.suppress(InputError, OSError):
            folder.settle()
        with contextlib.suppress(OSError):
            (work / "lock").unlink()
        lock.release()
        for empty in (work / "pending", work, *made):
            with contextlib.suppress(OSError):
                empty.rmdir()

    with interruption.cleaning(leave):
        folder.settle()
        check_formats(folder.path)
        yield folder


def readable(path: str | os.PathLike[str]) -> Path:
    """A folder that holds a fit, with any change that was cut short completed."""
    folder = Path(path)
    if (folder / WORK / "staged" / PROVENANCE).exists():
        with writing(folder):
            pass
    if not (folder / FIT).is_file():
        found = f"there is no {FIT} in {folder}" if folder.is_dir() else f"there is no folder {folder}"
        raise InputError(f"{found}: give the folder that `run` or `calibrate` wrote")
    check_formats(folder)
    return folder
