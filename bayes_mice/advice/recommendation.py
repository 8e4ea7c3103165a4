"""Which plan to recommend: of those that are about as safe as the best, the one that gives most."""

from collections.abc import Mapping
from typing import NamedTuple, TypedDict

from bayes_mice.calibration.status import SpeciesStatus
from bayes_mice.scoring.result import StrategySummary, is_skewed, typical
from bayes_mice.study.schema import AdviceSpec
from bayes_mice.study.strategy_schema import nearly
from bayes_mice.wording import percent

# The least gain in robustness for which a cut in next year's catch is asked.
LEAST_GAIN = 0.03
# A first-year catch under the first share of the status quo's is a cut, and under the second a real one.
_ANY_CUT, _REAL_CUT = 0.995, 0.9
# Catches or values this close to the largest count as equal to it.
_AS_MUCH = 0.03
LIKELY = 0.5
"""Below this robustness a plan fails more often than it holds."""
VIABLE = 0.05
"""Below this robustness a plan nearly always fails."""


class Recommendation(TypedDict):
    """reason: in words. status_quo: its figures on the same futures. last_year_catch: as recorded."""

    reason: str
    status_quo: StrategySummary
    last_year_catch: float | None


class Option(NamedTuple):
    """A strategy's figures, and how much it changes the fishing: the mean share, over fleets and steps."""

    score: StrategySummary
    change: float

    @property
    def first_catch(self) -> float:
        return self.score["first_year_catch"] or 0.0

    @property
    def closes(self) -> bool:
        return not self.score["mean_catch"]


def in_trouble(status: Mapping[str, SpeciesStatus]) -> bool:
    """Whether every stock is probably both overfished and being overfished."""
    return bool(status) and all(
        min(own["p_overfished"], own["p_overfishing"]) > 0.5 for own in status.values()
    )


def recommend(
    options: Mapping[str, Option],
    status_quo: StrategySummary,
    advice: AdviceSpec,
    cut_below: float | None,
    overfished: bool = False,
) -> tuple[str, str]:
    """A strategy's name, and the reason.

    cut_below: a catch that must be cut from, whatever that gains.
    overfished: a rise must gain robustness, as a cut must.
    """
    usual, reasons = status_quo["first_year_catch"] or 0.0, []
    # Where every plan fails at some time, the share of the time that each holds still tells them apart.
    hopeless = max(option.score["robustness"] for option in options.values()) < VIABLE
    chances = {name: own.score["viable_share" if hopeless else "robustness"] for name, own in options.items()}
    pool = list(options)

    def narrow(kept: list[str], reason: str) -> None:
        """Keep these, if any. The reason is given where it rules out a plan that was in the running."""
        nonlocal pool
        near = nearly(max((chances[name] for name in kept), default=0.0), advice.near)
        if kept and any(chances[name] >= near for name in pool if name not in kept):
            reasons.append(reason)
        pool = kept or pool

    if cut_below is not None:
        cutting = [name for name in pool if options[name].first_catch <= _REAL_CUT * cut_below]
        narrow(cutting, "The catch must fall, since the fishing is probably too heavy.")
    least = status_quo["robustness"] + LEAST_GAIN
    worthwhile = [
        name
        for name in pool
        if options[name].first_catch >= _ANY_CUT * usual or options[name].score["robustness"] >= least
    ]
    narrow(worthwhile, f"A cut must gain at least {100 * LEAST_GAIN:g} points on the status quo.")
    if overfished:
        prudent = [
            name
            for name in pool
            if options[name].first_catch * _ANY_CUT <= usual or options[name].score["robustness"] >= least
        ]
        narrow(prudent, "Fishing must not grow on an overfished stock, unless that is safer.")
    bar = nearly(max(chances[name] for name in pool), advice.near)
    bar = bar if hopeless or advice.enough is None else min(bar, advice.enough)
    pool = [name for name in pool if chances[name] >= bar]
    pool = [name for name in pool if not options[name].closes] or pool

    priced = all(options[name].score["npv"] is not None for name in pool)
    scores = {name: options[name].score for name in pool}
    skewed = any(map(is_skewed, scores.values()))
    figures = {name: typical(score, skewed) for name, score in scores.items()}
    gains = {name: (value if priced else catch) or 0.0 for name, (catch, value) in figures.items()}
    most = max(gains.values())
    alike = [name for name in pool if gains[name] >= most - _AS_MUCH * abs(most)]
    chosen = min(alike, key=lambda name: options[name].change)
    holds = (
        f"{'for' if hopeless else 'in'} at least {percent(bar)} of the {'time' if hopeless else 'futures'}"
    )
    gives = "earns" if priced else "catches"
    if len(pool) == 1:
        reason = f"No other plan{' that meets this' if reasons else ''} holds {holds}."
    elif options[chosen].closes:
        reason = f"{'Of the rest, only' if reasons else 'Only'} a closure holds {holds}."
    elif gains[chosen] == most:
        reason = f"Of the plans that hold {holds}, it {gives} most."
    else:
        reason = f"Of the plans that hold {holds}, it {gives} nearly the most and changes least."
    return chosen, " ".join([*reasons, reason]) if len(options) > 1 else ""
