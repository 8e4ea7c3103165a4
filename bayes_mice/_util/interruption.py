"""Stopping at once on Ctrl-C, with nothing left half done.

`KeyboardInterrupt` will not do for a command: it waits for the sampler's threads, and libraries swallow it.
"""

import contextlib
import os
import signal
import threading
from collections.abc import Callable, Iterator

_cleaners: list[Callable[[], None]] = []


@contextlib.contextmanager
def cleaning(clean: Callable[[], None]) -> Iterator[None]:
    """Call `clean` when the block ends, or when a signal ends the process. It may be called twice."""
    _cleaners.append(clean)
    try:
        yield
    finally:
        try:
            clean()
        finally:
            _cleaners.remove(clean)


def _stop(number: int, frame: object) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    for clean in reversed(_cleaners):
        with contextlib.suppress(Exception):
            clean()
    with contextlib.suppress(OSError):
        # A progress bar hides the cursor.
        os.write(2, b"\x1b[?25h\n" * os.isatty(2) + b"Interrupted. Run the same command to resume.\n")
    os._exit(128 + number)


@contextlib.contextmanager
def stopping_on_signals() -> Iterator[None]:
    """Within the block, Ctrl-C or a request to terminate cleans up and ends the process."""
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    earlier = {number: signal.signal(number, _stop) for number in numbers}
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)
