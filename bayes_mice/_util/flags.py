"""XLA's flags, which must be set before JAX makes its first array. It does not import JAX."""

from __future__ import annotations

import os
import sys
import warnings
from pathlib import Path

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
            "posterior but perhaps several times slower. Import bayes_mice before making any JAX array.",
            stacklevel=3,
        )
