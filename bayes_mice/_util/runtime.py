"""Sets JAX up for this package. Importing this module creates no array and starts no backend."""

import contextlib
import functools
import os
import platform
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from importlib import metadata
from typing import Any, ParamSpec, TypeVar

import jax

from bayes_mice import __version__

Arguments = ParamSpec("Arguments")
Item = TypeVar("Item")
Result = TypeVar("Result")

_PACKAGES = ("jax", "numpyro", "pymc", "arviz", "optax", "numpy", "scipy", "pandas", "xarray")


# Otherwise JAX runs the threads' work one piece after another. It reads this once for the process, so it
# cannot be scoped. It changes no result.
jax.config.update("jax_cpu_enable_async_dispatch", False)


def jax_option(name: str) -> Any:
    """One of JAX's options, as it stands in this thread."""
    return getattr(jax.config, f"jax_{name}")


def float64() -> contextlib.AbstractContextManager:
    """Float64 in this thread alone, so that the user's own JAX keeps its precision."""
    return jax.enable_x64(True)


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
