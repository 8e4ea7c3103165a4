"""Spreads independent pieces of work over this machine's cores, or over a Dask cluster."""

from __future__ import annotations

import contextlib
import uuid
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from bayes_mice.errors import InputError
from bayes_mice.runtime import in_threads

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Answer = TypeVar("Answer")


class _Sealed:
    """Hides a value from Dask, which would otherwise search and rebuild its containers."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _identity(sealed: _Sealed) -> _Sealed:
    return sealed


def _call(work: Callable[[Any, Any], Any], shared: _Sealed, item: _Sealed) -> Any:
    return work(shared.value, item.value)


def spread(
    work: Callable[[Shared, Item], Answer], shared: Shared, items: Sequence[Item], client: Any = None
) -> list[Answer]:
    """`work(shared, item)` for each item, in order. `client` is a `dask.distributed.Client`, or None for threads."""
    if client is None:
        return in_threads(lambda item: work(shared, item), items)
    # As a task, not scattered: the scheduler can then give it out again when a worker dies.
    common = client.submit(_identity, _Sealed(shared), key=f"bayes-mice-shared-{uuid.uuid4().hex}")
    pending = [
        client.submit(_call, work, common, _Sealed(item), key=f"bayes-mice-{uuid.uuid4().hex}")
        for item in items
    ]
    return client.gather(pending)


@contextlib.contextmanager
def connected(address: str | None) -> Iterator[Any]:
    """A client of the Dask scheduler at `address`, or None where there is no address."""
    if address is None:
        yield None
        return
    try:
        from dask.distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask: install this package with its "dask" extra') from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler: no Dask scheduler answers at {address}: {error}") from None
    with client:
        yield client
