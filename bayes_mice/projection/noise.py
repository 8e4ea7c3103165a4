"""Random numbers keyed by seed, stream, future and time, so that no chunking or order can change them."""

import zlib

import numpy as np

# Futures are seeded in groups of this many. Changing it changes every result.
GROUP = 256


def keyed(
    seed: int, stream: str, futures: np.ndarray, shape: tuple[int, ...], uniform: bool = False
) -> np.ndarray:
    """Standard normal, or uniform, numbers (*shape, future) for the futures of these rising numbers.

    Time is the first axis of `shape`, so a longer horizon only adds to a shorter one.
    """
    result = np.empty((*shape, futures.size))
    groups, starts = np.unique(futures // GROUP, return_index=True)
    for group, start, end in zip(groups, starts, [*starts[1:], futures.size], strict=True):
        random = np.random.Generator(np.random.SFC64([seed, zlib.crc32(stream.encode()), int(group)]))
        block = random.random((*shape, GROUP)) if uniform else random.standard_normal((*shape, GROUP))
        within = futures[start:end] % GROUP
        whole = within.size == GROUP and (within == np.arange(GROUP)).all()
        result[..., start:end] = block if whole else block[..., within]
    return result


def pick(seed: int, stream: str, futures: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    """One of several outcomes for each future."""
    if len(probabilities) == 1:
        return np.zeros(futures.size, np.intp)
    edges = np.cumsum(probabilities)[:-1]
    return np.searchsorted(edges, keyed(seed, stream, futures, (), uniform=True), side="right")


def derived_seed(seed: int, purpose: str) -> int:
    """Another seed, whose futures share nothing with those of `seed`."""
    return int(
        np.random.SeedSequence([seed, zlib.crc32(purpose.encode())]).generate_state(1, np.uint64)[0] >> 1
    )
