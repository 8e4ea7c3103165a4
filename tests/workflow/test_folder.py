import errno
import json
import os
import shutil
from pathlib import Path

import pytest
from workflow.fishery import contents

from bayes_mice._util.errors import InputError
from bayes_mice.workflow.storage.folder import writing
from bayes_mice.workflow.storage.holdings import Holding
from bayes_mice.workflow.storage.stock_folder import writing_stocks

STAMP = {"written_by": "bayes-mice", "format": 1}
OLD = {name: b"old" for name in ("summary.json", "report.html", "parameters.csv", "tables/check-gone.csv")}
NEW = {name: b"new" for name in ("summary.json", "report.html", "parameters.csv", "tables/check-more.csv")}


def commit(path, files, keep=()):
    with writing(path) as folder:
        folder.commit(files, STAMP, keep)


def results(path):
    return {
        name: text for name, text in contents(path).items() if name[0] != "." and "provenance" not in name
    }


@pytest.fixture
def out(tmp_path):
    commit(tmp_path / "out", OLD)
    return tmp_path / "out"


def test_a_commit_removes_our_stale_files_and_leaves_the_users(out):
    (out / "notes.txt").write_bytes(b"mine")
    (out / "tables" / "mine.csv").write_bytes(b"mine")
    commit(out, NEW)
    assert results(out) == NEW | {"notes.txt": b"mine", "tables/mine.csv": b"mine"}
    assert not (out / ".bayes-mice").exists()


def test_a_kill_at_any_moment_mixes_nothing_and_ends_as_the_old_or_the_new(out, tmp_path, monkeypatch):
    moments = []

    def photographed(operation):
        def act(*arguments, **options):
            moments.append(shutil.copytree(out, tmp_path / str(len(moments))))
            return operation(*arguments, **options)

        return act

    with monkeypatch.context() as patch:
        for name in ("replace", "unlink", "fsync"):
            patch.setattr(os, name, photographed(getattr(os, name)))
        commit(out, NEW)
    endings = []
    for moment in moments:
        found = results(moment)
        assert len(set(found.values())) <= 1
        assert "summary.json" not in found or found in (OLD, NEW)
        with writing(moment) as folder:
            assert folder.is_whole()
        endings.append([OLD, NEW].index(results(moment)))
        assert not (moment / ".bayes-mice").exists()
    assert endings == sorted(endings) and set(endings) == {0, 1}


@pytest.mark.parametrize("failure", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
@pytest.mark.parametrize("written", range(len(NEW) + 1))
def test_a_full_disk_or_ctrl_c_leaves_the_earlier_results_and_nothing_else(
    out, monkeypatch, failure, written
):
    before, room = contents(out), iter(range(written))

    def sync(descriptor):
        if next(room, None) is None:
            raise failure

    monkeypatch.setattr(os, "fsync", sync)
    with pytest.raises(type(failure)):
        commit(out, NEW)
    assert contents(out) == before


@pytest.mark.parametrize(
    "name", ["fit.nc", "summary.json", "report.html", "strategies.csv", "provenance.json"]
)
def test_a_file_that_we_did_not_write_is_refused_and_untouched(tmp_path, name):
    (tmp_path / name).write_bytes(b'{"format": 1}')
    with pytest.raises(InputError, match=f"{name} was not written by bayes-mice"):
        commit(tmp_path, NEW)
    assert contents(tmp_path) == {name: b'{"format": 1}'}


def test_a_table_that_the_user_edited_is_theirs_even_after_the_report_is_rewritten(out):
    (out / "parameters.csv").write_bytes(b"with my notes")
    commit(out, {"report.html": b"again"}, keep=[name for name in OLD if name != "report.html"])
    with pytest.raises(InputError, match=r"parameters\.csv has changed since"):
        commit(out, NEW)
    assert (out / "parameters.csv").read_bytes() == b"with my notes"


def test_a_list_of_files_cannot_name_one_outside_our_own(out, tmp_path):
    (tmp_path / "thesis.txt").write_bytes(b"mine")
    staged = out / ".bayes-mice" / "staged"
    staged.mkdir(parents=True)
    (staged / "provenance.json").write_text(json.dumps(STAMP | {"files": {}, "removed": ["../thesis.txt"]}))
    with writing(out):
        assert (tmp_path / "thesis.txt").exists()


def test_a_second_run_into_the_same_folder_is_refused(out):
    with writing(out), pytest.raises(InputError, match="another run is writing"):
        commit(out, NEW)
    commit(out, NEW)
    assert results(out) == NEW


def test_a_refused_run_leaves_no_empty_folder(tmp_path):
    with pytest.raises(InputError), writing(tmp_path / "results" / "study"):
        raise InputError("refused")
    assert not list(tmp_path.iterdir())


def test_a_file_is_no_place_for_results():
    with pytest.raises(InputError, match="cannot hold results"):
        commit(Path(__file__), NEW)


@pytest.fixture
def open_in_excel(monkeypatch):
    """Files of these names can be read, but not moved, replaced or removed."""
    names = set()

    def guarded(operation):
        def act(*paths, **options):
            if any(Path(path).name in names and ".bayes-mice" not in str(path) for path in paths):
                raise PermissionError(errno.EACCES, "The file is in use", str(paths[0]))
            return operation(*paths, **options)

        return act

    for name in ("replace", "unlink"):
        monkeypatch.setattr(os, name, guarded(getattr(os, name)))
    return names


@pytest.mark.parametrize("name", [*OLD])
def test_a_file_in_use_is_named_and_neither_the_old_nor_the_new_results_are_lost(out, open_in_excel, name):
    open_in_excel.add(Path(name).name)
    for _ in range(2):
        with pytest.raises(InputError, match=f"{Path(name).name} cannot be replaced.*close it"):
            commit(out, NEW)
        assert results(out) == OLD
    open_in_excel.clear()
    with writing(out) as folder:
        assert folder.is_whole() and results(out) == NEW


def test_a_table_of_stocks_in_use_leaves_the_others_whole(tmp_path, open_in_excel):
    def write(content):
        with writing_stocks(
            tmp_path, "batch", ["stocks.csv", "batch.html"], Holding("a", "", {}, True), False
        ) as folder:
            folder.commit({"stocks.csv": content, "batch.html": content}, [], {})

    write(b"old")
    open_in_excel.add("stocks.csv")
    with pytest.raises(InputError, match=r"stocks\.csv cannot be replaced"):
        write(b"new")
    assert results(tmp_path) == {"stocks.csv": b"old", "batch.html": b"old"}


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOSYS])
def test_a_file_system_with_no_locks_holds_results(out, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    commit(out, NEW)
    assert results(out) == NEW and not (out / ".bayes-mice").exists()
