"""Slips in `[goals]`."""

import numpy as np

from bayes_mice.wording import number

from ..defaults import declares_msy
from ..goals import COUNTS, SIGNED, Goal
from ..study import Study
from .place import (
    AS_A_PERCENTAGE,
    AS_A_SHARE,
    OTHER_UNIT,
    NamedSection,
    Slips,
    largest_catch,
    numbers_in,
    unused,
)

_LIMITS = ("at_least", "at_most")
_LARGEST_MULTIPLE = {"K": 1.5, "Bmsy": 4.0}
_RANGES = {
    "simpson": (0.0, 1.0),
    "trophic-level": (1.0, 6.0),
    "protein": (0.0, 1000.0),
    "break-even-ratio": (-20.0, 20.0),
}


def _size(study: Study, goal: Goal, place: NamedSection) -> Slips:
    spec = goal.spec
    if spec.relative_to:
        most = _LARGEST_MULTIPLE.get(spec.relative_to, 9.0) * (1 if goal.measure.at_least else 2)
        why = f"the limit is a multiple of the level '{spec.relative_to}'; {AS_A_SHARE}"
        yield from place.outside(-most, most, why, *_LIMITS)
    elif spec.indicator in _RANGES:
        lowest, highest = _RANGES[spec.indicator]
        yield from place.outside(lowest, highest, f"it lies from {lowest:g} to {highest:,g}", *_LIMITS)
    elif spec.indicator in ("biomass", "catch") and np.isfinite(catch := largest_catch(study)):
        why = f"the largest yearly catch was {number(catch)}; {OTHER_UNIT}, or give `relative_to` for a share"
        # A minor species may be a tiny part of the catch, so only what looks like a share is too small.
        least = catch / 500 / study.steps_per_year
        least = min(least, 2.0) if len(study.species) * len(study.fleets) > 1 else least
        yield from place.unusual(least, catch * (200 if spec.indicator == "biomass" else 20), why, *_LIMITS)


def _dates(study: Study, goal: Goal, place: NamedSection) -> Slips:
    spec, applies = goal.spec, goal.applies(study.time)
    early = spec.from_year is not None and spec.from_year < study.time[0]
    yield from place.unused(early, f"the projection starts later, in {study.time[0]:g}", "from_year")
    strict = not goal.lapses(applies[:, None]).any()
    yield from place.unused(strict, "over this horizon it lets no year fail", "share_of_years")
    why = "the dynamics declare no Bmsy, so no stock counts as overfished"
    yield from place.idle(not declares_msy(study.dynamics), why, "only_if", "grace_years")


def goal_slips(study: Study) -> Slips:
    for name, spec in study.spec.goals.items():
        place, goal = NamedSection(f"goals.{name}", spec), study.goals[name]
        windowed = spec.relative_to in ("lowest", "mean", "first")
        why = "it goes with relative_to = lowest, mean or first, which take a level from the record"
        yield from place.idle(not windowed, why, "window_years")
        years = study.past.time.size / study.steps_per_year
        too_long = windowed and (spec.window_years or 0) > years + 1
        yield from place.unused(too_long, f"the record has only {years:g} years", "window_years")
        yield from place.idle(not goal.threshold.any(), "a limit of 0 stays 0", "growth")
        yield from place.outside(-0.5, 0.5, AS_A_PERCENTAGE, "growth")
        if spec.indicator not in (*SIGNED, *COUNTS):
            if spec.at_least is not None and (goal.threshold <= 0).all():
                yield unused(place.name, f"{spec.indicator} is never below 0, so the goal cannot fail")
            elif min(numbers_in(spec.at_most), default=0) < 0:
                yield from place.outside(0, np.inf, f"{spec.indicator} is never below 0", "at_most")
        yield from _size(study, goal, place)
        yield from _dates(study, goal, place)
