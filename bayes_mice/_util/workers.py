"""Spreads independent pieces of work over this machine's cores, or over a Dask cluster."""

from __future__ import annotations

import contextlib
import pickle
import threading
import uuid
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent import futures
from concurrent.futures import CancelledError
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import cloudpickle
from threadpoolctl import threadpool_limits

from bayes_mice import __version__

from . import runtime
from .errors import InputError
from .progress import Progress, silent
from .runtime import Item, Result

if TYPE_CHECKING:
    from distributed import Client as Client
else:
    Client = object  # Dask is optional, and slow to import

Shared = TypeVar("Shared")

CONNECT_SECONDS = 10


class _Parcel:
    """A value in transit, which only a worker opens.

    So the scheduler never starts JAX, and a worker is set up before it meets an array.
    """

    def __init__(self, value: object) -> None:
        self.version, self.content = __version__, cloudpickle.dumps(value)

    def __getstate__(self) -> dict[str, object]:
        return {"version": self.version, "content": self.content}

    @cached_property
    def value(self) -> Any:
        if self.version != __version__:
            raise InputError(
                f"a worker has bayes-mice {__version__}, and this process {self.version}: install the same"
            )
        return pickle.loads(self.content)


def _hold(parcel: _Parcel) -> _Parcel:
    return parcel


def _call(common: _Parcel, item: _Parcel) -> object:
    with runtime.float64():
        work, shared = common.value
        return work(shared, item.value)


@contextlib.contextmanager
def _on_cluster(client: Client) -> Iterator[None]:
    """Tell the ways in which a cluster fails in plain words."""
    from distributed import KilledWorker

    if client.status != "running":
        raise ConnectionError("the connection to the Dask scheduler is closed")
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            yield
    except KilledWorker:
        raise ConnectionError("one piece of work killed worker after worker: they may lack memory") from None
    except CancelledError:
        raise ConnectionError("the Dask scheduler was lost, or it cancelled the work") from None


def distribute(
    work: Callable[[Shared, Item], Result],
    shared: Shared,
    items: Sequence[Item],
    client: Client | None = None,
) -> list[Result]:
    """`work(shared, item)` for each item, in order: on a `dask.distributed.Client`, or else in threads."""
    if client is None:
        return runtime.in_threads(lambda item: work(shared, item), items)
    name = uuid.uuid4().hex
    with _on_cluster(client):
        # As a task, however large, and not scattered: the scheduler can give it out again when a worker dies.
        common = client.submit(_hold, _Parcel((work, shared)), key=f"bayes-mice-shared-{name}")
        pending = [
            client.submit(_call, common, _Parcel(item), key=f"bayes-mice-{name}-{number}")
            for number, item in enumerate(items)
        ]
        return client.gather(pending)


def _do(task: _Parcel) -> object:
    with runtime.float64():
        return task.value(silent)


class _Abandoned(Exception):
    """Ends a thread's task, whose result nobody waits for any more."""


def _few_ahead(
    started: Iterable[tuple[Item, Any]], wait: Callable[..., Any], most: Callable[[], int]
) -> Iterator[tuple[Item, Any]]:
    """Each label and its future's result as they end. Another is started only while fewer than `most` run."""
    running: dict[Any, Item] = {}

    def finished() -> Iterator[tuple[Item, Any]]:
        for done in wait(list(running), return_when=futures.FIRST_COMPLETED).done:
            yield running.pop(done), done.result()

    for label, future in started:
        running[future] = label
        while len(running) >= most():
            yield from finished()
    while running:
        yield from finished()


def _finished_here(
    tasks: Iterable[tuple[Item, Callable[[Progress], Result]]],
) -> Iterator[tuple[Item, Result]]:
    """Tasks overlap, since each has stretches in which it uses one core: compiling, or plain Python."""
    together = min(runtime.cores(), max(2, runtime.cores() // 3))
    abandoned = threading.Event()

    def heed(*_: object) -> None:
        if abandoned.is_set():
            raise _Abandoned

    # Each fit sets this limit and restores it, which is safe side by side only while it stays the same.
    with threadpool_limits(1), futures.ThreadPoolExecutor(together) as pool:
        try:
            started = ((label, pool.submit(runtime.in_float64(task), heed)) for label, task in tasks)
            yield from _few_ahead(started, futures.wait, lambda: together + 1)
        finally:
            abandoned.set()
            pool.shutdown(cancel_futures=True)


def as_finished(
    tasks: Iterable[tuple[Item, Callable[[Progress], Result]]], client: Client | None
) -> Generator[tuple[Item, Result], None, None]:
    """Each task's label and result as they end, on a cluster or in threads. Only a few are taken ahead.

    A task must often tell its progress: closing the generator stops it there.
    """
    yield from _finished_here(tasks) if client is None else _finished_on(client, tasks)


def _finished_on(
    client: Client, tasks: Iterable[tuple[Item, Callable[[Progress], Result]]]
) -> Iterator[tuple[Item, Result]]:
    from distributed import wait

    started = (
        (label, client.submit(_do, _Parcel(task), key=f"bayes-mice-{uuid.uuid4().hex}"))
        for label, task in tasks
    )
    with _on_cluster(client), client.as_current():
        yield from _few_ahead(started, wait, lambda: 2 * max(sum(client.nthreads().values()), 1))


@contextlib.contextmanager
def connected(address: str | None) -> Iterator[Client | None]:
    """A client of the Dask scheduler at `address`, or None where there is no address."""
    if address is None:
        yield None
        return
    try:
        from dask.distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask: install this package with its "dask" extra') from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler: no Dask scheduler answers at {address}: {error}") from None
    with client:
        yield client
