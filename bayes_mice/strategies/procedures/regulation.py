"""A procedure's section as the articles of a regulation."""

from collections.abc import Iterator, Mapping

from bayes_mice.study.parsing import validate_strategy
from bayes_mice.study.quotas import ruled_species
from bayes_mice.study.rates import per_step
from bayes_mice.study.strategy_schema import AssessmentSpec, IndexSpec, ProcedureSpec
from bayes_mice.study.study import Study
from bayes_mice.wording import listed


def _amount(stated: float | Mapping[str, float], unit: str = "") -> str:
    """With all its digits, since the text must be the rule that was scored."""
    if isinstance(stated, Mapping):
        return listed((f"{_amount(value, unit)} for {name}" for name, value in stated.items()), None)
    return f"{stated:,.10g} {unit}".strip()


def _assessed(spec: AssessmentSpec, what: str, has_msy: bool) -> Iterator[str]:
    healthy, rate = ("Bmsy", "Fmsy") if has_msy else ("its recent level", "the recent rate of fishing")
    yield "Each stock is assessed anew, from the catch and from all that has been measured."
    yield f"The {what} is set so that fishing is {_amount(spec.multiple, f'× {rate}')}, as estimated."
    if spec.trigger:
        yield (
            f"Where the estimated stock is under {_amount(spec.trigger)} "
            f"× {healthy}, that rate falls along a "
            f"straight line, and reaches 0 at {_amount(spec.limit)} × {healthy}."
        )


def _indexed(spec: IndexSpec, what: str, unit: str) -> Iterator[str]:
    if spec.first is not None:
        yield f"The first {what} is {_amount(spec.first, unit)}."
    yield (
        "A straight line is fitted to the log of each stock's "
        f"index over the last {spec.window_years} years. "
        "Its slope a year is s. Its last value, over the index of the record's last three years, is I."
    )
    factors = [f"exp({_amount(spec.slope_gain)} × s)"] if spec.slope_gain else []
    factors += [f"(I / T) to the power {_amount(spec.target_gain)}"] if spec.target_gain else []
    target = f" The target T is {_amount(spec.target)}." if spec.target_gain else ""
    yield f"The new {what} is the last one{''.join(f' × {factor}' for factor in factors)}.{target}"


def regulation(study: Study, section: object) -> list[str]:
    """The articles of a section or its keys, in the order in which they apply; none if it is no procedure."""
    spec = validate_strategy(dict(section)) if isinstance(section, Mapping) else section
    if not isinstance(spec, ProcedureSpec):
        return []
    by_catch, stocks = spec.sets == "catch", [study.species[at] for at in ruled_species(study, spec.species)]
    what, unit = ("catch limit", study.units["mass"]) if by_catch else ("effort", "× the status quo")
    when = "Every year" if spec.every_years == 1 else f"Every {spec.every_years} years"
    articles = [
        f"{when}, the {what} is set" + (f" for {listed(stocks, None)}." if len(study.species) > 1 else ".")
    ]
    if isinstance(spec, IndexSpec):
        articles += _indexed(spec, what, unit)
    else:
        articles += _assessed(spec, what, {"Bmsy", "Fmsy"} <= study.variables.keys())
    ends = (("less", spec.at_least), ("more", spec.at_most))
    articles += [
        f"The {what} is no {side} than {_amount(end, unit)}." for side, end in ends if end is not None
    ]
    paces: tuple = (("falls", spec.max_change), ("rises", spec.max_rise or spec.max_change))
    if spec.max_change and not spec.max_rise:
        paces = (("changes", spec.max_change),)
    if moves := [f"{way} by at most {100 * per_step(pace, 1):.10g}%" for way, pace in paces if pace]:
        articles.append(f"From one year to the next it {listed(moves)}, whatever the other articles say.")
    if not by_catch and len(stocks) > 1:
        articles.append("Each fleet takes the lowest effort among the stocks that it catches.")
    return articles
