"""Sets JAX up for this package. Importing this module creates no array and starts no backend."""

import contextlib
import functools
import os
import platform
import sys
import time
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from bayes_mice.deferred import jax, jax_is_imported

Arguments = ParamSpec("Arguments")
Item = TypeVar("Item")
Result = TypeVar("Result")

IMPORTED_AT = time.time()
_PACKAGES = ("jax", "numpyro", "pymc", "arviz", "optax", "numpy", "scipy", "pandas", "xarray")
# Lets XLA compile a small loop as one kernel; without it a short scan is ten times slower on JAX 0.10.
_SMALL_LOOPS = "xla_cpu_small_while_loop_byte_threshold"
_EXTRA_OPTIONS = "--xla_backend_extra_options="


def _with_small_loops(flags: str) -> str:
    if _SMALL_LOOPS in flags:
        return flags
    option = f"{_EXTRA_OPTIONS}{_SMALL_LOOPS}=1000000"
    if _EXTRA_OPTIONS in flags:
        return flags.replace(_EXTRA_OPTIONS, f"{option},", 1)
    return f"{flags} {option}".strip()


def prepare_flags() -> None:
    """Add our option to the user's XLA flags. They are read once, at the first array."""
    flags = os.environ.get("XLA_FLAGS", "")
    # XLA takes either the flags or the name of a file of them, and aborts on a mix.
    os.environ["XLA_FLAGS"] = _with_small_loops(Path(flags).read_text() if os.path.isfile(flags) else flags)
    running = getattr(sys.modules.get("jax._src.xla_bridge"), "backends_are_initialized", None)
    if running and running():
        warnings.warn(
            "JAX was already running, and keeps its settings: chains run in threads, to the same "
            "posterior but "
            "perhaps several times slower. Import bayes_mice before making any JAX array.",
            stacklevel=3,
        )


@functools.cache
def configure() -> None:
    """Have JAX dispatch in the calling thread, or it runs the threads' work one piece after another.

    It reads this once for the process, so it cannot be scoped. It changes no result.
    """
    jax.config.update("jax_cpu_enable_async_dispatch", False)


def jax_option(name: str) -> Any:
    """One of JAX's options, as it stands in this thread."""
    return getattr(jax.config, f"jax_{name}")


def float64() -> contextlib.AbstractContextManager:
    """Float64 in this thread alone, so that the user's own JAX keeps its precision."""
    return jax.enable_x64(True) if jax_is_imported() else contextlib.nullcontext()


def float64_from_the_start() -> contextlib.AbstractContextManager:
    """The same around code that may be the first to import JAX, where `float64` alone would do nothing."""
    configure()
    return float64()


def in_float64(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Marks a way into the package: a verb, a method that computes with JAX, or the work of a thread."""

    @functools.wraps(function)
    def scoped(*arguments: Arguments.args, **named: Arguments.kwargs) -> Result:
        with float64():
            return function(*arguments, **named)

    return scoped


def keep_float64() -> None:
    """Float64 for the whole process, for a model that the user's own sampler will run."""
    jax.config.update("jax_enable_x64", True)


@functools.cache
def versions() -> dict[str, str]:
    """The versions of Python, this package, and the installed libraries that compute its numbers."""
    from importlib import metadata

    from bayes_mice import __version__

    found = {"bayes-mice": __version__, "python": platform.python_version()}
    for name in _PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def cores() -> int:
    """The processors that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`work` on each item, in order, over the cores. Compiled JAX code releases the interpreter's lock."""
    listed = list(items)
    if len(listed) <= 1 or cores() == 1:
        return [work(item) for item in listed]
    pool = ThreadPoolExecutor(min(cores(), len(listed)))
    try:
        return list(pool.map(in_float64(work), listed))
    finally:
        pool.shutdown(cancel_futures=True)
