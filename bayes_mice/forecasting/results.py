"""A backtest: many trials as tidy tables, and their scores taken together."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import NamedTuple, TypedDict

import pandas as pd

from bayes_mice.calibration.fit import QUICK_LOOK
from bayes_mice.calibration.status import status_columns
from bayes_mice.findings import Finding, finding, warnings_of
from bayes_mice.wording import counted, listed, number, percent

from .official import FIGURES, Agreement, agreement, in_words
from .scores import CONFIDENT, EVENT_SHARE, Reliability, Skill, late, mean, reliability, skill
from .trial import Trial

Official = Callable[[str, int], Mapping[str, float]]
"""A stock's official figures in a year, by their columns."""


class Design(TypedDict):
    """What was asked of a backtest."""

    name: str
    years: int
    last: int | None
    earlier: list[int]
    settings: dict[str, object]
    seed: int
    quick: bool
    simulated_data: bool


class LeadSkill(Skill):
    lead: int


class Scores(Design, Skill):
    """docs/backtest.md says what each key means."""

    stocks: int
    fits: int
    failed: int
    converged: float | None
    late_coverage: float | None
    walk_late_coverage: float | None
    reliability: Reliability
    official: dict[str, Agreement]
    by_lead: list[LeadSkill]
    warnings: list[str]
    findings: list[dict[str, str]]


class Attempt(NamedTuple):
    """One stock at one cut-off, the date of its first withheld step: its trial, or why it has none."""

    stock: str
    cut_off: float | None
    trial: Trial | None
    problem: str = ""

    @property
    def label(self) -> str:
        return self.stock if self.cut_off is None else f"{self.stock} from {self.cut_off:g}"


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """How forecasts of withheld years fared.

    scores: the figures of `backtest.json`, as a plain dict.
    forecasts, stocks, events: a row for each withheld value; for each stock and cut-off; for each series.
    """

    scores: Scores
    forecasts: pd.DataFrame
    stocks: pd.DataFrame
    events: pd.DataFrame

    def __repr__(self) -> str:
        warnings = (f"! {text}" for text in self.scores["warnings"])
        return "\n".join([f"Backtest of {self.scores['name']}", *verdict(self.scores), *warnings])


def verdict(scores: Scores) -> list[str]:
    """The scores in words."""
    years, sure = scores["years"], scores["reliability"]
    said = [
        f"{counted(scores['values'], 'value')} of {counted(scores['stocks'], 'stock')}, forecast up to "
        f"{counted(years, 'year')} ahead. Of {counted(scores['fits'], 'fit')}, "
        f"{percent(scores['converged'])} converged{' (quick fits seldom do)' if scores['quick'] else ''}.",
        f"Score: the forecasts' error (CRPS) was {number(scores['score'])} times a random walk's; below 1 is "
        "better than the walk.",
    ]
    if scores["late_coverage"] is not None:
        said.append(
            f"Late coverage: from year {years // 2 + 1} on, the 90% intervals held "
            f"{percent(scores['late_coverage'])} of the values, and the walk's held "
            f"{percent(scores['walk_late_coverage'])}."
        )
    if sure["events"]:
        said.append(
            f"Reliability: {sure['events']:,} series had a stated chance of {CONFIDENT:.0%} or more, on "
            f"average {percent(sure['stated'])}, of staying above {EVENT_SHARE:.0%} of their recent level; "
            f"{percent(sure['held'])} did."
        )
    return [*said, *in_words(scores["official"])]


def _findings(design: Design, attempts: Sequence[Attempt]) -> Iterator[Finding]:
    if design["quick"]:
        yield QUICK_LOOK
    elif rough := [one.label for one in attempts if one.trial and not one.trial["converged"]]:
        yield finding("not-converged", f"Scored, though the fit did not converge: {listed(rough, 20)}.")
    if design["simulated_data"]:
        yield finding("simulated-data", "The record is simulated: these scores describe no real fishery.")
    for one in attempts:
        if one.trial is None:
            yield finding("left-out", f"{one.label} is left out: {one.problem}", one.stock)
        for own in one.trial["findings"] if one.trial else ():
            yield finding(own["code"], f"{one.label}: {own['text']}", one.stock)


def _stock_rows(attempt: Attempt, years: int, official: Official) -> Iterator[dict[str, object]]:
    """One row; or, where several species have a status, one for each."""
    trial, row = attempt.trial, dict[str, object](stock=attempt.stock, cut_off=attempt.cut_off)
    if trial is None:
        yield row | {"converged": False, "problem": attempt.problem}
        return
    row |= {"converged": trial["converged"], **skill(trial["values"])}
    row |= {"late_coverage": skill(late(trial["values"], years))["coverage"]}
    row |= {"feasible": trial["feasible"], "seconds": trial["seconds"]}
    if not trial["status"]:
        yield row
    last = int(attempt.cut_off or 0) - 1
    figures = {f"{FIGURES[key]}_official": value for key, value in official(attempt.stock, last).items()}
    for species, status in trial["status"].items():
        yield row | {"species": species, **status_columns(status), **trial["msy"].get(species, {}), **figures}


def gather_backtest(
    design: Design, attempts: Sequence[Attempt], notes: Sequence[Finding], official: Official = lambda *_: {}
) -> Backtest:
    """The backtest of these attempts, whatever their order."""
    attempts = sorted(attempts, key=lambda one: (one.stock, one.cut_off or 0.0))
    made = [({"stock": one.stock, "cut_off": one.cut_off}, one.trial) for one in attempts if one.trial]
    values, years = [row for _, trial in made for row in trial["values"]], design["years"]
    found, later = [*_findings(design, attempts), *notes], skill(late(values, years))
    stocks = pd.DataFrame([row for one in attempts for row in _stock_rows(one, years, official)])
    scores: Scores = {
        **design,
        "stocks": len({key["stock"] for key, _ in made}),
        "fits": len(made),
        "failed": len(attempts) - len(made),
        "converged": mean([trial["converged"] for _, trial in made]),
        **skill(values),
        "late_coverage": later["coverage"],
        "walk_late_coverage": later["walk_coverage"],
        "reliability": reliability([event for _, trial in made for event in trial["events"]]),
        "official": agreement(stocks),
        "by_lead": [
            {"lead": lead, **skill([row for row in values if row["lead"] == lead])}
            for lead in sorted({row["lead"] for row in values})
        ],
        "warnings": list(warnings_of(found)),
        "findings": [asdict(one) for one in found],
    }
    stocks["problem"] = stocks.pop("problem").fillna("") if "problem" in stocks else ""
    return Backtest(
        scores,
        forecasts=pd.DataFrame([{**key, **row} for key, trial in made for row in trial["values"]]),
        stocks=stocks,
        events=pd.DataFrame([{**key, **row} for key, trial in made for row in trial["events"]]),
    )
