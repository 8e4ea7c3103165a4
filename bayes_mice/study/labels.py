"""Tables of the study file that are keyed by species, fleet or series, aligned by name."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from bayes_mice._util.errors import InputError, unknown
from bayes_mice.model.structure import Coordinates


def position(label: str, names: Sequence[str | float], what: str, place: str) -> int:
    """Where `label` stands among `names`, whatever its case and outer space."""
    folded = [str(name).strip().casefold() for name in names]
    if str(label).strip().casefold() not in folded:
        raise InputError(f"{place}: {unknown(what, str(label), map(str, names))}")
    return folded.index(str(label).strip().casefold())


def leaves(
    node: Any, dims: Sequence[str], coordinates: Coordinates, place: str, is_leaf: Callable[[object], bool]
) -> Iterator[tuple[tuple[int, ...], Any, str]]:
    """Each leaf of a nested table, with its index on the leading axes and its dotted key."""
    if is_leaf(node):
        yield (), node, place
        return
    if not dims:
        raise InputError(f"{place}: takes a single entry here, not a table of names")
    for label, inner in node.items():
        index = position(label, coordinates[dims[0]], dims[0].removeprefix("other_"), place)
        for rest, leaf, key in leaves(inner, dims[1:], coordinates, f"{place}.{label}", is_leaf):
            yield (index, *rest), leaf, key


def finite_number(value: object, place: str) -> float:
    """A finite number, or a refusal."""
    if isinstance(value, bool) or not isinstance(value, int | float | np.number) or not math.isfinite(value):
        mend = "; key the entries by name, as in { cod = 1.0 }" if isinstance(value, list) else ""
        raise InputError(f"{place}: expected a number, not {value!r}{mend}")
    return float(value)


def aligned(node: object, dims: Sequence[str], coordinates: Coordinates, place: str) -> np.ndarray:
    """A number, or a nested table of numbers, as an array over `dims`; NaN where it is silent."""
    array = np.full([len(coordinates[dim]) for dim in dims], np.nan)
    for index, leaf, key in leaves(node, dims, coordinates, place, lambda n: not isinstance(n, Mapping)):
        array[index] = finite_number(leaf, key)
    return array


def entry_name(name: str, dims: Sequence[str], coordinates: Coordinates, flat_index: int | np.integer) -> str:
    """`K[cod]` or `q[cod,trawl]`; the bare name for a single number."""
    if not dims:
        return name
    index = np.unravel_index(flat_index, [len(coordinates[dim]) for dim in dims])
    labels = [coordinates[dim][int(at)] for dim, at in zip(dims, index, strict=True)]
    return f"{name}[{','.join(f'{label:g}' if isinstance(label, float) else str(label) for label in labels)}]"
