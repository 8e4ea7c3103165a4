"""A large outcome in a temporary file, so that a run may hold those of many strategies."""

import tempfile
import weakref

import numpy as np

from .recorders import Outcome

LARGEST_IN_MEMORY = 32 << 20


class SpilledOutcome:
    """The file has no name, and goes when this object or the process does."""

    def __init__(self, outcome: Outcome) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._places = []
        for array in outcome:
            self._places.append((array.dtype, self._file.tell(), array.shape))
            self._file.write(np.ascontiguousarray(array).data)
        self._file.flush()

    def open(self) -> Outcome:
        """Arrays that take memory only as far as they are read, and as long as they are held."""
        mapped = (np.memmap(self._file, kind, "c", offset, shape) for kind, offset, shape in self._places)
        return Outcome(*map(np.asarray, mapped))

    def __reduce__(self) -> tuple:
        return spilled_if_large, (self.open(),)


def spilled_if_large(outcome: Outcome) -> Outcome | SpilledOutcome:
    """It stays in memory if it is small, or if the disk has no room."""
    if sum(array.nbytes for array in outcome) <= LARGEST_IN_MEMORY:
        return outcome
    try:
        return SpilledOutcome(outcome)
    except OSError:
        return outcome
