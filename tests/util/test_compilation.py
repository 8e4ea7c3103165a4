"""Compiled code in the cache. A new `Compiled` of the same function stands for a later process."""

import inspect
import os
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from bayes_mice._util import compilation
from bayes_mice._util.compilation import CodeCache, Compiled, compiled
from bayes_mice.model.algebra import stay_positive, total

pytestmark = pytest.mark.filterwarnings("error")
SHARES = np.array([0.5, 0.02, 0.0])
POSITIVE = [0.5, 0.02, 0.01]


@pytest.fixture
def work(tmp_path, monkeypatch):
    """What is traced and what is compiled, under an empty cache."""
    monkeypatch.setenv("BAYES_MICE_CACHE", str(tmp_path))
    done = []

    def noted(kind, name, word):
        original = getattr(kind, name)
        monkeypatch.setattr(kind, name, lambda *given: done.append(word) or original(*given))

    noted(Compiled, "_lower", "traced")
    noted(jax.stages.Lowered, "compile", "compiled")
    return done


def test_a_later_process_neither_traces_nor_compiles_our_own_code(work):
    for _ in range(2):
        np.testing.assert_allclose(compiled(stay_positive, "plain")(SHARES), POSITIVE)
    assert work == ["traced", "compiled"]


def test_other_shapes_and_constants_get_code_of_their_own(work):
    table = np.arange(6.0).reshape(2, 3)
    for array, axis in ((table, 0), (table, 1), (table.T, 1), (table.astype(int), 1)):
        found = compiled(total, "plain", static=("axis",))(array, axis=axis)
        np.testing.assert_array_equal(found, array.sum(axis), strict=True)


def test_a_change_to_the_package_traces_anew_and_compiles_only_what_differs(work, monkeypatch):
    compiled(stay_positive, "plain")(SHARES)
    monkeypatch.setattr(compilation, "package_code", lambda: "edited")
    compiled(stay_positive, "plain")(SHARES)
    assert work == ["traced", "compiled", "traced"]


@pytest.mark.slow
def test_a_later_process_can_run_stored_code_that_calls_lapack(tmp_path):
    code = """if True:
        import numpy as np
        from bayes_mice._util import compilation, runtime
        from bayes_mice.model.process_noise import NoiseLaw
        law = NoiseLaw(np.ones((1, 2, 1)), None, 2 * np.eye(2))
        with runtime.float64():
            assert compilation.compiled(NoiseLaw.innovation, "plain")(law, np.ones((2, 3)))[0].sum() == 3
    """
    for _ in range(2):
        subprocess.run(
            [sys.executable, "-c", code], env=os.environ | {"BAYES_MICE_CACHE": str(tmp_path)}, check=True
        )


def test_the_key_covers_the_code_of_the_model():
    assert Path(inspect.getfile(stay_positive)) in compilation._files()


def test_a_process_that_is_older_than_the_files_leaves_no_shortcut(work, monkeypatch, tmp_path):
    monkeypatch.setattr(compilation, "IMPORTED_AT", 0.0)
    compiled(stay_positive, "plain")(SHARES)
    assert [path.name.partition("-")[0] for path in tmp_path.iterdir()] == ["stay_positive"]


def test_a_users_code_with_no_array_of_its_own_is_compiled_once(work):
    assert [compiled(lambda value: 2 * value, "plain")(1.5) for _ in range(2)] == [3, 3]
    assert work == ["traced", "compiled", "traced"]


def test_a_users_code_is_always_traced_so_an_edit_to_what_it_reads_is_seen(work):
    weights = np.ones(5000)

    def weighted(values):
        return jnp.sum(values * weights.copy())

    assert [compiled(weighted, "plain")(np.ones(5000)) for _ in range(2)] == [5000, 5000]
    assert work.count("traced") == 2
    weights[2500] = 2
    assert compiled(weighted, "plain")(np.ones(5000)) == 5001


@pytest.mark.parametrize("damage", [lambda old: old[: len(old) // 2], lambda old: b"", lambda old: old[::-1]])
@pytest.mark.parametrize("entries", ["shortcut-*", "stay_positive-*"])
def test_a_damaged_entry_is_made_anew_in_silence(work, tmp_path, damage, entries):
    compiled(stay_positive, "plain")(SHARES)
    [path] = tmp_path.glob(entries)
    path.write_bytes(damage(path.read_bytes()))
    np.testing.assert_allclose(compiled(stay_positive, "plain")(SHARES), POSITIVE)
    work.clear()
    compiled(stay_positive, "plain")(SHARES)
    assert not work


@pytest.mark.parametrize("place", ["off", os.path.join(__file__, "no-folder")])
def test_it_works_with_no_cache(work, monkeypatch, place):
    monkeypatch.setenv("BAYES_MICE_CACHE", place)
    for _ in range(2):
        np.testing.assert_allclose(compiled(stay_positive, "plain")(SHARES), POSITIVE)
    assert work == ["traced", "compiled"] * 2


def test_a_full_cache_drops_what_was_used_longest_ago_and_nothing_of_the_users(tmp_path, monkeypatch):
    monkeypatch.setenv("BAYES_MICE_CACHE_MB", "1")
    cache, noise = CodeCache(tmp_path), np.random.default_rng(0).bytes(400_000)
    (tmp_path / "mine.txt").write_bytes(noise)
    for age, key in enumerate("ab"):
        cache.write(key, noise)
        os.utime(tmp_path / f"{key}.compiled", (age, age))
    assert cache.read("a") == noise
    cache.write("c", noise)
    assert sorted(path.stem for path in tmp_path.iterdir()) == ["a", "c", "mine"]
