"""A procedure's section as the articles of a regulation."""

from collections.abc import Iterator, Mapping

import numpy as np

from bayes_mice.study.parsing import validate_strategy
from bayes_mice.study.quotas import by_ruled_species, controlled_pairs, ruled_species
from bayes_mice.study.rates import per_step
from bayes_mice.study.strategy_schema import AssessmentSpec, IndexSpec, ProcedureSpec
from bayes_mice.study.study import Study
from bayes_mice.wording import listed, rounded

from ..fixed import yearly_pace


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


def _first(study: Study, spec: IndexSpec, what: str, unit: str) -> str:
    """The stated first limit, as the range and the limit on change leave it."""
    species = ruled_species(study, spec.species)
    first, least, most = (
        by_ruled_species(study, spec, key, usual)[:, 0]
        for key, usual in (("first", np.nan), ("at_least", 0.0), ("at_most", np.inf))
    )
    today = np.where(controlled_pairs(study), study.last_year_catch, 0.0).sum(axis=1)[species]
    today = np.ones(species.size) if spec.sets == "effort" else today + (np.nan if spec.interim else 0.0)
    (fall, rise), first = yearly_pace(spec), np.clip(first, least, most)
    first = np.fmax(first, (1 - fall) * today) + 0 * first
    # How far it can rise from nearly nothing depends on the fit.
    unsure = np.isfinite(rise) and not (np.nan_to_num(first) <= (1 + rise) * today).all()
    stated = {study.species[s]: rounded(one, 8) for s, one in zip(species, first, strict=True) if one >= 0}
    amount = _amount(stated if len(study.species) > 1 else stated.get(study.species[0], 0.0), unit)
    if unsure:
        return f"The first {what} moves toward {amount}, as far as the limit on change allows."
    return f"The first {what} is {amount}."


def _indexed(spec: IndexSpec, what: str) -> Iterator[str]:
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
    has_msy = {"Bmsy", "Fmsy"} <= study.variables.keys()
    when = "Every year" if spec.every_years == 1 else f"Every {spec.every_years} years"
    articles = [
        f"{when}, the {what} is set" + (f" for {listed(stocks, None)}." if len(study.species) > 1 else ".")
    ]
    if isinstance(spec, IndexSpec):
        articles += [] if spec.first is None else [_first(study, spec, what, unit)]
        articles += _indexed(spec, what)
    else:
        articles += _assessed(spec, what, has_msy)
    ends = (("less", spec.at_least), ("more", spec.at_most))
    articles += [
        f"The {what} is no {side} than {_amount(end, unit)}." for side, end in ends if end is not None
    ]
    paces: tuple = (("falls", spec.max_change), ("rises", spec.max_rise or spec.max_change))
    if spec.max_change and not spec.max_rise:
        paces = (("changes", spec.max_change),)
    if moves := [f"{way} by at most {100 * per_step(pace, 1):.10g}%" for way, pace in paces if pace]:
        articles.append(f"From one year to the next it {listed(moves)}, whatever the articles above say.")
    usual = "catch" if by_catch else "effort"
    if spec.reopen_share and (spec.max_rise or spec.max_change):
        articles.append(f"But it may always rise to {100 * spec.reopen_share:.10g}% of the usual {usual}.")
    if spec.reopen_share and isinstance(spec, IndexSpec):
        articles.append(f"After a closure, the {usual} of the status quo stands for the last {what}.")
    if isinstance(spec, AssessmentSpec) and spec.closed_below:
        level = _amount(spec.closed_below, "× Bmsy" if has_msy else "× its recent level")
        articles.append(f"Above all, fishing stops at once where the estimated stock is under {level}.")
    if not by_catch and len(stocks) > 1:
        articles.append("Each fleet takes the lowest effort among the stocks that it catches.")
    return articles
