"""What each strategy is, in words."""

from bayes_mice.advice.results import Results
from bayes_mice.study.parsing import validate_strategy
from bayes_mice.study.strategy_schema import (
    BY_NAME_ALONE,
    FixedSpec,
    FmsySpec,
    OptimizedSpec,
    Paced,
    TransitionSpec,
)
from bayes_mice.wording import capital, listed, number, percent

from .blocks import ReportTable, Text
from .charts.robustness import looks_of

_KINDS = {
    "status-quo": "fishing goes on at its recent level",
    "closure": "the fleets that a manager controls stop",
    "trend": "fishing follows its trend",
    "table": "fishing follows a stated table",
    "hockey-stick": "fishing is cut as the stock falls",
    "catch": "the catch is limited",
    "assessment": "a rule sets the fishing from the stock as it is assessed anew",
    "index": "a rule moves the fishing with the index",
    "max-robustness": "optimised for the chance that every goal holds",
    "eco-viability": "optimised for the share of the time in which every goal is met",
    "max-yield": "optimised for the largest mean catch",
    "max-npv": "optimised for the largest mean discounted profit",
}
_RULES = {
    "open-loop": "with levels fixed in advance",
    "tree": "with later levels that depend on the scenario so far",
    "feedback": "with levels that respond to what is observed",
    "hockey-stick": "with fishing cut as the stock falls",
    "uniform": "with one change for all fleets",
    "constant-catch": "with one catch limit for all years",
    "assessment": "with a rule on the stock as it is assessed anew",
    "index-slope": "with a rule on the slope of the index",
    "index-target": "with a rule that seeks a target index",
}


def _pace(spec: object) -> str:
    if not isinstance(spec, Paced) or not (spec.max_change or spec.max_rise):
        return ""
    if not spec.max_rise:
        return f"; it changes by at most {spec.max_change}"
    return f"; it rises by at most {spec.max_rise}" + (
        f", and falls by {spec.max_change}" if spec.max_change else ""
    )


def _meaning(spec: object, missed: bool) -> str:
    """A strategy's section of the study file, in words. missed: whether it falls short of its floor."""
    words = _KINDS.get(getattr(spec, "kind", ""), "a strategy written in Python")
    match spec:
        case TransitionSpec():
            return f"moves toward “{spec.toward}”, by at most {spec.max_change}"
        case OptimizedSpec():
            if floor := spec.robustness_floor:
                wish = f"hold in {percent(floor)} of futures"
                words += (
                    f", but it misses its aim that the goals {wish}" if missed else f", if the goals {wish}"
                )
            if spec.robustness_slack is not None:
                words += " among the safest plans of its kind"
            return f"{words}, {_RULES[spec.rule]}"
        case FmsySpec():
            share = "" if spec.multiple == 1 else f"{number(spec.multiple)} × "
            care = "" if spec.percentile == 50 else f", at percentile {spec.percentile:g}"
            less = f", and less below {number(spec.trigger)} × Bmsy" if spec.trigger else ""
            less += f"; none below {number(spec.closed_below)} × Bmsy" if spec.closed_below else ""
            if spec.no_rise_below:
                less += f"; no more than last year's catch below {number(spec.no_rise_below)} × Bmsy"
            return f"a yearly limit of {share}the estimated catch at Fmsy{care}{less}"
        case FixedSpec() if spec.multiples != {} or spec.levels:
            multiples = (
                spec.multiples if isinstance(spec.multiples, dict) else {"every fleet": spec.multiples}
            )
            held = [f"{name} at {number(times)} × the status quo" for name, times in multiples.items()]
            held += [f"{name} at {number(level)}" for name, level in spec.levels.items()]
            return f"holds {listed(held, None)}" + (
                f"; otherwise {words}" if multiples is spec.multiples else ""
            )
    return words


def spec_of(results: Results, name: str) -> object:
    """A strategy's section. One that the study does not state was asked for by its kind."""
    stated = results.fit.study.strategies
    return (
        stated[name]
        if name in stated
        else validate_strategy({"kind": name})
        if name in BY_NAME_ALONE
        else None
    )


def strategies_table(results: Results) -> ReportTable:
    missed = {one["subject"] for one in results.summary["findings"] if one["code"] == "floor-missed"}
    rows = [
        [
            Text(name, colour=look.colour),
            Text(capital(_meaning(spec, name in missed) + _pace(spec)), words=True),
        ]
        for name, look in looks_of(results).items()
        for spec in [spec_of(results, name)]
    ]
    return ReportTable("The plans tried", [Text("Strategy"), Text("What it is", words=True)], rows)
