"""Catch limits as a study states them: which catches each one covers, and how much it allows from when."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bayes_mice._util.arrays import Bool, Float, Int
from bayes_mice._util.errors import InputError, unknown

from .fishery import Fishery
from .labels import aligned, position


class Quota(NamedTuple):
    """One limit. A `species` or `fleet` of None means all of them together.

    by_date: mass a year from each date on; −∞ is the date of one that states none.
    """

    species: int | None
    fleet: int | None
    by_date: dict[float, float]

    @property
    def cells(self) -> tuple[slice, ...]:
        """Its place on the axes (species, fleet)."""
        return tuple(slice(None) if at is None else slice(at, at + 1) for at in (self.species, self.fleet))

    def covers(self, fishery: Fishery) -> Bool[np.ndarray, "species fleet"]:
        """The catches that count against it."""
        named = np.zeros(fishery.past.fished.shape, bool)
        named[self.cells] = True
        return fishery.controlled_pairs & named

    def label(self, fishery: Fishery) -> str:
        """Such as `catch`, `catch of cod` or `catch of cod by trawl`."""
        of = (
            ""
            if self.species is None or len(fishery.species) == 1
            else f" of {fishery.species[self.species]}"
        )
        return "catch" + of + ("" if self.fleet is None else f" by {fishery.fleets[self.fleet]}")

    def levels(self, time: np.ndarray) -> Float[np.ndarray, "time"]:
        """Mass a year at each step; no limit, which is ∞, before the first date."""
        levels = np.full(time.size, np.inf)
        for date, level in sorted(self.by_date.items()):
            levels[time >= date - 1e-3] = level
        return levels


def ruled_species(fishery: Fishery, named: Sequence[str]) -> Int[np.ndarray, "quota"]:
    """The stocks that get a limit from a rule: those named, or all, that a legal fleet catches."""
    asked = [position(name, fishery.species, "species", "strategy") for name in named]
    caught = fishery.controlled_pairs.sum(axis=1)
    return np.array([s for s in dict.fromkeys(asked or range(len(caught))) if caught[s]], int)


def _meaning(key: str, taken: Mapping[str, float], fishery: Fishery, place: str) -> tuple[str, float]:
    """What a key is, of what is not yet `taken`: a species, a fleet or a year; and which."""
    axes = {axis: fishery.coordinates[axis] for axis in ("species", "fleet") if axis not in taken}
    for axis, names in axes.items():
        if key.strip().casefold() in (name.strip().casefold() for name in names):
            return axis, position(key, names, axis, place)
    if "year" not in taken and key.replace(".", "", 1).isdecimal() and 1000 <= float(key) <= 3000:
        return "year", float(key)
    what = " or ".join([*axes, *{"year"} - taken.keys()])
    if not what:
        raise InputError(f"{place}: takes a single catch here, not a table")
    raise InputError(f"{place}: {unknown(what, key, (name for names in axes.values() for name in names))}")


def _entries(node: object, taken: dict, fishery: Fishery, place: str) -> Iterator[tuple[dict, float]]:
    if isinstance(node, float):
        yield taken, node
    elif isinstance(node, Mapping):
        for key, inner in node.items():
            axis, which = _meaning(key, taken, fishery, place)
            yield from _entries(inner, taken | {axis: which}, fishery, f"{place}.{key}")


def read_quotas(catches: object, fishery: Fishery, place: str) -> list[Quota]:
    """The limits in a validated `levels` or `interim`. No catch may count against two."""
    found: dict[tuple[int | None, int | None], Quota] = {}
    for keys, level in _entries(catches, {}, fishery, place):
        whose, date = (keys.get("species"), keys.get("fleet")), keys.get("year", -np.inf)
        quota = found.setdefault(whose, Quota(*whose, {}))
        if date in quota.by_date:
            raise InputError(f"{place}: the {quota.label(fishery)} has two limits for one date")
        quota.by_date[date] = level
    quotas = list(found.values())
    pairs = fishery.controlled_pairs
    owner = np.full(pairs.shape, -1)
    for at, quota in enumerate(quotas):
        if not pairs[quota.cells].any():
            raise InputError(f"{place}: the study has no legal {quota.label(fishery)} to limit")
        if (earlier := owner[quota.cells].max()) >= 0:
            raise InputError(
                f"{place}: the limits on the {quotas[earlier].label(fishery)} and on the "
                f"{quota.label(fishery)} overlap; give them by species, by fleet, or by both, in one way for "
                "all years"
            )
        owner[quota.cells] = np.where(pairs[quota.cells], at, -1)
    return quotas


def read_stops(
    stops: str | Mapping[str, str], fishery: Fishery, place: str
) -> tuple[Bool[np.ndarray, "species fleet"], Bool[np.ndarray, "fleet"]]:
    """The species that are named to stop each fleet, and the fleets that go on to their last quota."""
    stated = dict.fromkeys(fishery.fleets, stops) if isinstance(stops, str) else stops
    named, last = np.zeros(fishery.past.fished.shape, bool), np.zeros(len(fishery.fleets), bool)
    for fleet, stop in stated.items():
        f = position(fleet, fishery.fleets, "fleet", f"{place}.stop")
        which = position(stop, ("first", "last", *fishery.species), "value or species", f"{place}.stop")
        last[f], named[:, f] = which == 1, np.arange(len(named)) == which - 2
    return named, last


def read_discards(
    shares: float | Mapping[str, float], fishery: Fishery, place: str
) -> Float[np.ndarray, "species"]:
    """The share of each species' catch that is thrown back."""
    return np.nan_to_num(aligned(shares, ("species",), fishery.coordinates, f"{place}.discards"))
