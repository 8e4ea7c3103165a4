"""The `bayes-mice` command. It imports nothing heavy until a command needs it."""

import atexit
import errno
import gc
import io
import sys
from collections.abc import Sequence

from bayes_mice._util.errors import InputError
from bayes_mice._util.interruption import stopping_on_signals

FAILED, BAD_INPUT, NOT_CONVERGED = 1, 2, 3
_BAD_PATH = (errno.EACCES, errno.EEXIST, errno.EISDIR, errno.ELOOP, errno.ENAMETOOLONG, errno.ENOTDIR)


def _start_and_end_quickly() -> None:
    """For a process that is the command's own."""
    # Imports make a million objects that last, and Python would search them for garbage again and again.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run one command, and exit with its status."""
    if arguments is None:
        _start_and_end_quickly()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    with stopping_on_signals():
        from .app import app
        from .terminal import complain

        try:
            app(args=arguments, prog_name="bayes-mice")
        except InputError as error:
            complain(*error.problems)
            sys.exit(BAD_INPUT)
        except OSError as error:
            cause = f"{error.filename}: {error.strerror}" if error.filename else str(error)
            if error.errno in _BAD_PATH:
                complain(f"{cause}; check the path")
                sys.exit(BAD_INPUT)
            complain(f"{cause}. Earlier results are whole: correct this, and run again")
            sys.exit(FAILED)
