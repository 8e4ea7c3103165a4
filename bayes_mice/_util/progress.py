"""How long work tells of its progress."""

import contextlib
from collections.abc import Callable, Iterator

from rich import progress as bars
from rich.console import Console

Progress = Callable[[str, int, int | None], None]
"""Called with what is being done, how much of it is done, and how much there is (None where unknown)."""


def silent(label: str, done: int, total: int | None) -> None:
    """Progress that nobody watches."""


def under(heading: str, progress: Progress) -> Progress:
    """The progress of one part of the work, such as one strategy."""
    return lambda label, done, total: progress(f"{heading}: {label.lower()}", done, total)


@contextlib.contextmanager
def shown(progress: bool | Progress) -> Iterator[Progress]:
    """A callback as it is; for True, a bar in a terminal or notebook, or a line for each stage in a log."""
    if not isinstance(progress, bool):
        yield progress
        return
    if not progress:
        yield silent
        return
    console = Console(stderr=True)
    if not (console.is_terminal or console.is_jupyter):
        last = [""]

        def line(label: str, done: int, total: int | None) -> None:
            if label != last[0]:
                last[0] = label
                console.print(f"{label}…", markup=False, highlight=False)

        yield line
        return
    columns = (
        bars.SpinnerColumn(),
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TimeElapsedColumn(),
    )
    with bars.Progress(*columns, console=console, transient=True) as display:
        task = display.add_task("", total=None)
        yield lambda label, done, total: display.update(
            task, description=label, completed=done, total=total or 1e9
        )
