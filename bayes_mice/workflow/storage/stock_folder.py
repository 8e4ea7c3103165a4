"""A job over many stocks in a folder: what each stock gave, kept as it ends, and the files at the end."""

import contextlib
import json
import os
import re
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path

from bayes_mice._util.errors import InputError
from bayes_mice._util.wording import listed

from .files import FITS, STOCK_FILES, WORK, WRITER, read_json, write_whole
from .fingerprints import digest
from .folder import Folder, writing
from .holdings import CHOICE, Holding, held_stocks, protect
from .netcdf import FORMAT, read_attributes

_DEVICES = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)


def stamped_json(content: Mapping[str, object]) -> bytes:
    """JSON that says who wrote it, and in which format."""
    return (json.dumps({"written_by": WRITER, "format": FORMAT, **content}, indent=1) + "\n").encode()


def fit_name(stock: str) -> str:
    """Names that a file system could confuse, or could not hold, get a part of their hash."""
    plain = re.sub(r"[^A-Za-z0-9_.-]+", "-", stock).strip(".-")[:80]
    safe = plain == stock and not _DEVICES.fullmatch(stock.partition(".")[0])
    return f"{FITS}/{stock}.nc" if safe else f"{FITS}/{digest(stock)[:8]}-{plain}.nc"


class StockFolder:
    """Get one from `writing_stocks`. earlier: the stocks that have a result in the files as they stand."""

    def __init__(self, folder: Folder, job: str, holding: Holding, replace: bool) -> None:
        self.path, self._folder, self._work = folder.path, folder, folder.path / WORK / job
        self._stamp = {"written_by": WRITER, "format": FORMAT, "stocks": holding._asdict()}
        self._replace, self._summary = replace, f"{job}.json"
        # Where the folder does not say which, it may hold any.
        finished = folder.provenance().get("finished", [])
        self.earlier: list[str] = (
            [*{key.rpartition(" ")[0] for key in holding.marks}] if finished is None else finished
        )

    def finished(self, recipe: str) -> object:
        """What was kept under this recipe; None if nothing was, or if it is damaged."""
        kept = read_json(self._work / f"{recipe}.json")
        return kept.get("result") if kept.get("digest") == digest(kept.get("result")) else None

    def keep(self, recipe: str, result: object) -> None:
        self._work.mkdir(parents=True, exist_ok=True)
        write_whole(self._work / f"{recipe}.json", stamped_json({"result": result, "digest": digest(result)}))

    def allow_dropping(self, stocks: Collection[str]) -> None:
        """Refuse a run of some stocks that would leave out the results of these others."""
        if (lost := sorted({*stocks} & {*self.earlier})) and not self._replace:
            raise InputError(
                f"{self.path} holds results of {listed(lost)} from other data or options, which a run of "
                f"some stocks would drop: run them all, or {CHOICE}"
            )

    def fit_file(self, stock: str, recipe: str) -> Path | None:
        """Where the stock's fit under this recipe is, pending or in place."""
        paths = self._folder.pending(recipe), self.path / fit_name(stock)
        return next((path for path in paths if read_attributes(path).get("recipe") == recipe), None)

    def keep_fit(self, stock: str, recipe: str, content: bytes) -> None:
        """At once in its place, unless earlier results stand that it would not go with."""
        present = self._folder.files()
        if self._summary in present or os.path.lexists(self.path / fit_name(stock)):
            self._folder.keep_pending(recipe, content)
        else:
            self._folder.commit({fit_name(stock): content}, self._stamp, keep=present)

    def commit(self, files: Mapping[str, bytes], finished: Collection[str], fits: Mapping[str, Path]) -> None:
        """Make these the job's files. fits: by stock. The fit of any other stock is set aside."""
        placed = {fit_name(stock): path for stock, path in fits.items()}
        moved = {name: path for name, path in placed.items() if path != self.path / name}
        present = self._folder.files()
        stale = [name for name in present if name.startswith(f"{FITS}/") and name not in placed]
        keep = {*present, *placed} - {*STOCK_FILES, *stale, *moved}
        self._folder.commit({**moved, **files}, self._stamp | {"finished": sorted(finished)}, keep, stale)
        self._folder.drop_pending()


@contextlib.contextmanager
def writing_stocks(
    path: str | os.PathLike[str], job: str, names: Collection[str], holding: Holding, replace: bool
) -> Iterator[StockFolder]:
    """The folder at `path`, locked against other runs, and with room for the files `names`."""
    with writing(path) as folder:
        folder.claim(names)
        if not replace:
            protect(folder.path, held_stocks(folder.path), holding)
        yield StockFolder(folder, job, holding, replace)
