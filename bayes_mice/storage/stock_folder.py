"""The folder of a job over many stocks: what each stock gave, kept as it ends, and the files at the end."""

import contextlib
import json
import os
import re
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path

from bayes_mice.errors import refuse

from .fingerprints import digest
from .folder import WORK, content_hash, file_hash, read_json, writing
from .formats import FORMAT, WRITER, check_format
from .netcdf import is_cut_short, read_attributes
from .replacing import remove_together, write_whole

FITS = "fits"
_DEVICES = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)


def stamped_json(content: Mapping[str, object]) -> bytes:
    """JSON that says who wrote it, and in which format."""
    return (json.dumps({"written_by": WRITER, "format": FORMAT, **content}, indent=1) + "\n").encode()


class StockFolder:
    """Get one from `writing_stocks`. A file is ours while its SHA-256 is in the job's ledger."""

    def __init__(self, path: Path, job: str) -> None:
        self.path, self._work = path, path / WORK / job
        self._ledger = self._work / "written.json"

    def _hashes(self, names: Collection[str]) -> dict[str, str]:
        """Of those that are here. What is no plain file has none."""
        paths = {name: self.path / name for name in names if os.path.lexists(self.path / name)}
        return {
            name: file_hash(path) if path.is_file() and not path.is_symlink() else ""
            for name, path in paths.items()
        }

    def claim(self, names: Collection[str]) -> None:
        """Refuse if any of these files is somebody else's, or a newer version's."""
        if ledger := read_json(self._ledger):
            check_format(ledger.get("format"), self.path)
        refuse(
            f"{self.path / name} was not written by this command, or has changed since, and will not be "
            "overwritten: move or delete it, or choose another folder"
            for name, sha256 in self._hashes(names).items()
            if sha256 not in ledger.get("sha256", ())
        )

    def finished(self, recipe: str) -> object:
        """What was kept under this recipe; None if nothing was, or if it is damaged."""
        kept = read_json(self._work / f"{recipe}.json")
        return kept.get("result") if kept.get("digest") == digest(kept.get("result")) else None

    def keep(self, recipe: str, result: object) -> None:
        self._write(self._work / f"{recipe}.json", {"result": result, "digest": digest(result)})

    def fit_path(self, stock: str) -> Path:
        """Names that a file system could confuse, or could not hold, get a part of their hash."""
        plain = re.sub(r"[^A-Za-z0-9_.-]+", "-", stock).strip(".-")[:80]
        safe = plain == stock and not _DEVICES.fullmatch(stock.partition(".")[0])
        return self.path / FITS / (f"{stock}.nc" if safe else f"{digest(stock)[:8]}-{plain}.nc")

    def claim_fits(self, stocks: Collection[str]) -> None:
        """Refuse if somebody else's file stands where a stock's fit would go."""
        paths = (path for path in map(self.fit_path, stocks) if os.path.lexists(path))
        refuse(
            f"{path} is no fit of {WRITER}, and will not be overwritten: move it, or choose another folder"
            for path in paths
            if path.is_symlink() or not path.is_file() or not (read_attributes(path) or is_cut_short(path))
        )

    def fit_recipe(self, stock: str) -> object:
        """That of the stock's fit; None if it has none."""
        return read_attributes(self.fit_path(stock)).get("recipe")

    def keep_fit(self, stock: str, content: bytes) -> None:
        (self.path / FITS).mkdir(exist_ok=True)
        write_whole(self.fit_path(stock), content)

    def _write(self, path: Path, content: Mapping[str, object]) -> None:
        self._work.mkdir(parents=True, exist_ok=True)
        write_whole(path, stamped_json(content))

    def commit(self, files: Mapping[str, bytes]) -> None:
        """Write the files in order. The earlier ones go first, so that no two runs' files stand together."""
        self.claim(files)
        old, new = self._hashes(files), [content_hash(content) for content in files.values()]
        self._write(self._ledger, {"sha256": [*old.values(), *new]})
        remove_together([self.path / name for name in reversed(old)], self._work)
        for name, content in files.items():
            write_whole(self.path / name, content)


@contextlib.contextmanager
def writing_stocks(path: str | os.PathLike[str], job: str, names: Collection[str]) -> Iterator[StockFolder]:
    """The folder at `path`, locked against other runs, and with room for the files `names`."""
    with writing(path) as locked:
        folder = StockFolder(locked.path, job)
        folder.claim(names)
        yield folder
