"""Which plan to recommend: of those that are about as safe as the best, the one that gives most."""

from collections.abc import Mapping
from typing import NamedTuple, TypedDict

from bayes_mice.calibration.status import SpeciesStatus
from bayes_mice.scoring.result import StrategySummary, is_skewed, typical
from bayes_mice.study.schema import AdviceSpec
from bayes_mice.study.strategy_schema import nearly
from bayes_mice.wording import percent

from .precaution import Ceiling, SpeciesCatch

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
    """A strategy's figures.

    change: how much it changes the fishing: the mean share, over fleets and steps.
    first_catches: the median of each species in the first year.
    robustness, viable_share: under the goals and any guards.
    """

    score: StrategySummary
    change: float
    first_catches: SpeciesCatch
    robustness: float
    viable_share: float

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
    status_quo: Option,
    advice: AdviceSpec,
    ceiling: Ceiling,
    cut_below: float | None = None,
) -> tuple[str | None, str]:
    """A strategy's name, or None if no plan is under the `ceiling`; and the reason.

    cut_below: a catch that must be cut from, whatever that gains.
    """
    usual, reasons = status_quo.first_catch, []
    allowed = [name for name, option in options.items() if ceiling.allows(option.first_catches)]
    if not allowed:
        mend = 'Try a plan that catches less, such as `kind = "fmsy"` with `no_rise_below = 1`.'
        return None, f"{ceiling.reason} No plan that was tried keeps to that. {mend}"
    # Where every plan fails at some time, the share of the time that each holds still tells them apart.
    hopeless = max(options[name].robustness for name in allowed) < VIABLE
    chances = {name: own.viable_share if hopeless else own.robustness for name, own in options.items()}
    pool = list(options)

    def narrow(kept: list[str], reason: str) -> None:
        """Keep these, if any. The reason is given where it rules out a plan that was in the running."""
        nonlocal pool
        near = nearly(max((chances[name] for name in kept), default=0.0), advice.near)
        near = near if hopeless or advice.enough is None else min(near, advice.enough)
        if kept and any(chances[name] >= near for name in pool if name not in kept):
            reasons.append(reason)
        pool = kept or pool

    narrow(allowed, ceiling.reason)
    if cut_below is not None:
        cutting = [name for name in pool if options[name].first_catch <= _REAL_CUT * cut_below]
        narrow(cutting, "The catch must fall, since the fishing is probably too heavy.")
    # Where the status quo catches too much itself, a cut from it needs no gain.
    if ceiling.allows(status_quo.first_catches):
        least = status_quo.robustness + LEAST_GAIN
        worthwhile = [
            name
            for name in pool
            if options[name].first_catch >= _ANY_CUT * usual or options[name].robustness >= least
        ]
        narrow(worthwhile, f"A cut must gain at least {100 * LEAST_GAIN:g} points on the status quo.")
    bar = nearly(max(chances[name] for name in pool), advice.near)
    bar = bar if hopeless or advice.enough is None else min(bar, advice.enough)
    pool = [name for name in pool if chances[name] >= bar]
    safe, pool = pool, [name for name in pool if not options[name].closes] or pool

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
    but = " but a closure" if len(safe) > len(pool) else ""
    gives = "earns" if priced else "catches"
    plans = "remaining plans" if reasons else "plans"
    if len(pool) == 1:
        reason = f"{'Of the rest, no' if reasons else 'No'} other plan{but} holds {holds}."
    elif options[chosen].closes:
        reason = f"{'Of the rest, only' if reasons else 'Only'} a closure holds {holds}."
    elif gains[chosen] == most:
        reason = f"Of the {plans} that hold {holds}, it {gives} most."
    else:
        reason = f"Of the {plans} that hold {holds}, it {gives} nearly the most and changes least."
    return chosen, " ".join([*reasons, reason]) if len(options) > 1 else ""
