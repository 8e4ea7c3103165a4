"""Importing the package is instant, and JAX is set up before any public name is used."""

import os
import subprocess
import sys

import pytest
from studies_for_tests import simulated_stock

import bayes_mice as bm
from bayes_mice._util.compilation import cache_folder


def run(code, **variables):
    environment = {**os.environ, "XLA_FLAGS": "", "JAX_ENABLE_X64": "0", **variables}
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_every_public_name_loads_and_is_listed():
    assert dir(bm) == sorted(bm.__all__)
    assert [getattr(bm, name).__name__.rpartition(".")[2] for name in bm.__all__] == bm.__all__
    assert not hasattr(bm, "optimise")


@pytest.mark.slow
def test_the_flags_may_be_in_a_file(tmp_path):
    (tmp_path / "flags").write_text("--xla_force_host_platform_device_count=3\n")
    code = "import os; import bayes_mice; import jax"
    code += "; print(jax.device_count(), os.environ['XLA_FLAGS'])"
    count, *flags = run(code, XLA_FLAGS=str(tmp_path / "flags"))
    assert count == "3" and "small_while_loop" in flags[-1]


@pytest.mark.slow
def test_importing_sets_the_flags_and_leaves_jax_alone():
    code = "import os, sys; import bayes_mice; print('jax' in sys.modules, os.getenv('XLA_FLAGS'))"
    imported, flags = run(code, EAGER_IMPORT="")
    assert imported == "False"
    assert "small_while_loop" in flags


@pytest.mark.slow
@pytest.mark.parametrize("eager", ["", "1"])
def test_loading_a_study_leaves_the_users_precision_and_cache_alone(eager):
    code = (
        "from bayes_mice import load; import jax; load('guiana-shrimp'); "
        "print(jax.config.jax_enable_x64, jax.config.jax_compilation_cache_dir)"
    )
    assert run(code, EAGER_IMPORT=eager) == ["False", "None"]


@pytest.mark.slow
def test_a_fit_from_the_cache_imports_no_sampler_or_optimiser(tmp_path):
    simulated_stock("a", 1)[["year", "catch", "index"]].to_csv(tmp_path / "a.csv", index=False)
    arguments = ["calibrate", str(tmp_path / "a.csv"), "--quick", "--fresh", "--out", str(tmp_path / "out")]
    code = f"""
import sys
from bayes_mice.cli import main
sys.argv[1:] = {arguments!r}
try:
    main()
except SystemExit:
    print("|", *(name for name, module in sys.modules.items() if module))
"""
    cache = str(cache_folder() or tmp_path / "cache")
    _, said = (run(code, BAYES_MICE_CACHE=cache, XLA_FLAGS=os.environ["XLA_FLAGS"]) for _ in range(2))
    imported = set(said[said.index("|") :])
    assert (tmp_path / "out" / "report.html").exists() and "jax" in imported
    assert not imported & {"numpyro", "pymc", "arviz", "optax", "SALib"}
