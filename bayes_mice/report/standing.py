"""The rest of the first screen: where the stocks stand today, and how far to trust the answer."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from bayes_mice._util.display import ReportTable, Text
from bayes_mice._util.wording import listed, number, percent, year
from bayes_mice.fitting.fit import Fit
from bayes_mice.fitting.status import SpeciesStatus
from bayes_mice.management.advice.summary import Summary, shown_plan
from bayes_mice.study.schema import lacks_real_series
from bayes_mice.study.study import BASE

from .blocks import KeyPoint
from .labels import full_name, without_subjects
from .tables import figure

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


# The warnings that reach the first screen, by code, and the label that each goes under.
_LABELS = {
    "not-calibrated": "Not calibrated",
    "point-fit": "A point fit",
    "conditioned-on-summaries": "Conditioned on summaries",
    **dict.fromkeys(("rests-on-priors", "prior-conflict"), "Rests on priors"),
    **dict.fromkeys(("stock-out-of-range", "temperature-out-of-range"), "Beyond the data"),
    **dict.fromkeys(
        ("residual-runs", "retrospective-bias", "poor-hindcast", "poor-recovery", "poor-replicates"),
        "Checks warn",
    ),
    "conflicting-series": "The data disagree",
    "catchability-drift": "Fishing power",
    **dict.fromkeys(("implausible-value", "impossible-value", "no-effect"), "Check the study file"),
    "doubtful-reading": "Check the tables",
    "no-costs": "No costs",
    "other-income": "Other species",
    "accounts-differ": "The money does not match",
    "non-finite": "Overflow",
    "caveat": "Caveat",
    "no-advice": "The data cannot support advice",
    "status-unknown": "Status unknown",
}
# Those that name parameters, series or keys are told in plain words there, and in full in the appendix.
_PLAIN = {
    "no-advice": "The status and the future catch rest on assumptions.",
    "status-unknown": "The data do not show how far a stock has been fished down.",
    "rests-on-priors": "The data cannot settle everything: part of the advice rests on assumptions.",
    "prior-conflict": "The data pull some values far from what was assumed beforehand.",
    "residual-runs": "The model is above or below some data for many years in a row, so it may be too sure.",
    "conflicting-series": "Two measures of the same stock tell different stories, and the results mix them.",
    "catchability-drift": "If the fleets have grown more efficient, the stocks are lower than they seem.",
    **dict.fromkeys(("implausible-value", "impossible-value"), "A value there is hard to believe."),
    "doubtful-reading": "Some figures in them disagree.",
    "no-effect": "A setting there has no effect.",
    "other-income": "Much revenue is from stocks outside the model, which are assumed never to decline.",
}
# Their subject is a strategy, and only the recommended one's bear on the answer.
_OF_A_STRATEGY = ("stock-out-of-range", "non-finite")


class Ground(NamedTuple):
    """One thing that the answer rests on. `unsound` means that no decision should be taken on it."""

    state: Literal["sound", "caution", "unsound"]
    label: str
    text: str


def _calibration(summary: Summary) -> Ground | None:
    if (converged := summary["calibration"]["converged"]) is None:
        return None
    if not converged:
        text = "Every figure here may be wrong: do not decide on it."
        return Ground("unsound", "The fit did not converge", text)
    if failed := [f"“{n}”" for n, own in summary.get("variants", {}).items() if own["converged"] is False]:
        text = f"The chains of {listed(failed)} disagree, so the models may be weighed wrongly."
        return Ground("unsound", "A rival model did not converge", text)
    return Ground("sound", "The fit converged", "Its independent chains agree.")


def _data(fit: Fit) -> Ground:
    time = fit.study.past.time
    if not time.size:
        return Ground("caution", "No record", "Nothing here has been checked against observations.")
    span = f"{year(time[0])}–{year(time[-1])}"
    if fit.study.simulated:
        text = f"The record of {span} is not real: this only shows the method."
        return Ground("caution", "Simulated data", text)
    if lacks_real_series(fit.study.spec, fit.study.tables):
        return Ground("caution", "Data", f"Only summaries of {span} are known.")
    return Ground("sound", "Data", f"A record of {span}.")


def _warned(fit: Fit, summary: Summary) -> Iterator[Ground]:
    """What the findings warn of; and the priors and the range as sound, where they do not."""
    texts: dict[str, list[str]] = {}
    for one in summary["findings"]:
        if one["code"] in _LABELS and (
            one["code"] not in _OF_A_STRATEGY or one["subject"] == shown_plan(summary)
        ):
            text = _PLAIN.get(one["code"]) or without_subjects(one["text"], summary["strategies"])
            texts.setdefault(_LABELS[one["code"]], []).append(text)
    for label, said in texts.items():
        text = " ".join(dict.fromkeys(said))
        rest = text.removeprefix(f"{label}: ")  # the label is not said twice
        yield Ground(
            "unsound" if label == _LABELS["no-advice"] else "caution",
            label,
            text if rest == text else rest[0].upper() + rest[1:],
        )
    if fit.verdict and "priors" not in summary["checks"]:
        yield Ground("caution", "Priors unchecked", "How much rests on them was not checked.")
    elif fit.verdict and _LABELS["rests-on-priors"] not in texts:
        yield Ground("sound", "Priors", summary["checks"]["priors"]["findings"][0])
    if summary["strategies"] and fit.study.record and _LABELS["stock-out-of-range"] not in texts:
        text = f"Under “{shown_plan(summary)}”, stocks mostly stay near the range of the record."
        yield Ground("sound", "Range", text)


def _rivals(summary: Summary) -> Ground | None:
    if "weights" not in summary:
        return None
    weights = sorted(summary["weights"].items(), key=lambda entry: -entry[1])
    shares = listed(f"“{name}” ({percent(share)})" for name, share in weights if share >= 0.005)
    text = f"Of {len(weights)} models fitted, the futures come from {shares}."
    if summary["weights"].get(BASE, 1) >= 0.5:
        return Ground("sound", "Rival models", text)
    return Ground("caution", "Rival models", f"{text} The priors and checks shown are those of “{BASE}”.")


def grounds(fit: Fit, summary: Summary) -> list[Ground]:
    """What the answer rests on, the gravest first."""
    found = [
        _calibration(summary),
        _data(fit),
        *_warned(fit, summary),
        _rivals(summary),
    ]
    if summary["quick"]:
        found.insert(0, Ground("unsound", "Quick run", "Few draws and a short search: a first look only."))
    if summary.get("default_goals"):
        found.append(
            Ground("caution", "Default goals", "These limits are defaults: set your own under [goals].")
        )
    return sorted(filter(None, found), key=lambda ground: ("unsound", "caution", "sound").index(ground.state))
