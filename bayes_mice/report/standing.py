"""Where the stocks stand today, in a manager's words."""

import numpy as np

from bayes_mice.advice.summary import Summary
from bayes_mice.calibration.fit import Fit
from bayes_mice.calibration.status import SpeciesStatus
from bayes_mice.wording import listed, number, percent, year

from .blocks import KeyPoint, ReportTable, Text
from .labels import full_name
from .summary_tables import figure

# From this chance to its complement, the data do not tell which side a stock is on.
_UNCLEAR = 0.4


def _unknown(summary: Summary) -> list[str]:
    return [one["subject"] for one in summary["findings"] if one["code"] == "status-unknown"]


def known_status(summary: Summary) -> dict[str, SpeciesStatus]:
    """That of the stocks whose status the data can tell."""
    return {name: own for name, own in summary["status"].items() if name not in _unknown(summary)}


def _verdict(chance: float, yes: str, no: str) -> str:
    if _UNCLEAR < chance < 1 - _UNCLEAR:
        return f"about as likely as not {yes}"
    return f"{'very likely' if abs(chance - 0.5) >= 0.4 else 'probably'} {yes if chance > 0.5 else no}"


def _one_stock(summary: Summary, name: str) -> list[Text | str]:
    own, source = summary["status"][name], ("status", name)
    return [
        f"It is {_verdict(own['p_overfished'], 'overfished', 'not overfished')} (a ",
        figure(summary, percent, *source, "p_overfished"),
        " chance that it is): about ",
        figure(summary, "{:.0%}".format, *source, "B_Bmsy", "q50"),
        " of the size that gives the largest lasting catch. Fishing is "
        f"{_verdict(own['p_overfishing'], 'too heavy', 'not too heavy')} (",
        figure(summary, percent, *source, "p_overfishing"),
        ").",
    ]


def _several(fit: Fit, status: dict[str, SpeciesStatus]) -> list[Text | str]:
    def named(key: str) -> str:
        likely = (name for name, own in status.items() if own[key] > 0.5)  # type: ignore[literal-required]
        return listed(full_name(fit.study, "species", name) for name in likely) or "none"

    if named("p_overfished") == named("p_overfishing") == "none":
        return ["Each is probably neither overfished nor fished too hard."]
    return [
        f"Probably overfished: {named('p_overfished')}. Probably fished too hard: {named('p_overfishing')}."
    ]


def standing(fit: Fit, summary: Summary) -> KeyPoint | None:
    """The status; or, for dynamics with no reference points, the change over the record."""
    study = fit.study
    if study.record is None:
        return None
    label = f"The stock{'s' if len(study.species) > 1 else ''} in {year(study.past.time[-1])}"
    status, unknown = known_status(summary), _unknown(summary)
    if unknown and not status:
        return KeyPoint(label, ["The data cannot tell."])
    if status:
        told = _one_stock(summary, *status) if len(study.species) == 1 else _several(fit, status)
        names = listed(full_name(study, "species", name) for name in unknown)
        return KeyPoint(
            label, [f"The data cannot tell for {names}. The others: ", *told] if unknown else told
        )
    biomass, months = fit.draws("biomass")[:-1], study.steps_per_year
    shares = np.median(biomass[-months:].mean(axis=0) / biomass[:months].mean(axis=0), axis=-1)
    words = [
        f"{full_name(study, 'species', study.species[s])} is at {shares[s]:,.0%}"
        for s in sorted(study.accounts.counted, key=shares.__getitem__)
    ]
    text = f"Against its size in {year(study.past.time[0])}, {listed(words, 4)}."
    return KeyPoint(label, [f"{text} This model has no level that counts as overfished."]) if words else None


def status_table(fit: Fit, summary: Summary) -> ReportTable:
    """Each stock's ratios, with their intervals, and its chances."""

    def ratio(name: str, key: str) -> Text:
        low, high = (number(summary["status"][name][key][end], digits=2) for end in ("q05", "q95"))  # type: ignore[literal-required]
        return figure(summary, number, "status", name, key, "q50")._replace(note=f"{low} to {high}")

    rows = [
        [
            Text(full_name(fit.study, "species", name)),
            ratio(name, "B_Bmsy"),
            figure(summary, percent, "status", name, "p_overfished"),
            ratio(name, "F_Fmsy"),
            figure(summary, percent, "status", name, "p_overfishing"),
        ]
        for name in known_status(summary)
    ]
    headings = (
        "Species",
        "Biomass over Bmsy",
        "Chance of being overfished",
        "Fishing over Fmsy",
        "Chance of overfishing",
    )
    caption = (
        "Bmsy and Fmsy are the biomass and the rate of fishing that give the largest lasting catch. "
        "Small figures are 90% intervals."
    )
    return ReportTable("", [*map(Text, headings)], rows, caption)
