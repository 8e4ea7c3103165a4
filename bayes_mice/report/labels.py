"""Units and names in a study's own terms."""

import itertools
import re
from collections.abc import Collection, Mapping, Sequence

from bayes_mice._util.wording import STEP_NAMES, number
from bayes_mice.fitting.fit import Fit
from bayes_mice.model.controls import CONTROLS, Control
from bayes_mice.model.structure import Coordinates
from bayes_mice.study.labels import entry_name
from bayes_mice.study.study import Study


def unit(study: Study, kind: str, flow: bool = False) -> str:
    """The study's unit of `mass`, `effort` or `money`; for each step if it is a `flow`."""
    name = study.units[kind] or f"{kind} units"
    return f"{name} a {STEP_NAMES[study.steps_per_year]}" if flow else name


def control_unit(study: Study, kind: str, yearly: bool = False) -> str:
    """The unit of a kind of control, for a step or for a year."""
    units = {name: unit(study, name) for name in study.units}
    return CONTROLS[kind].unit.format(step=STEP_NAMES[1 if yearly else study.steps_per_year], **units)


def control_name(study: Study, control: Control) -> str:
    """A control in words: its fleet, and its species where the study has several."""
    fleet = full_name(study, "fleet", study.fleets[control.fleet] if control.fishes else control.name)
    return (
        fleet
        if control.species < 0 or len(study.species) == 1
        else f"{fleet} on {study.species[control.species]}"
    )


def parameter_unit(study: Study, declared: str) -> str:
    """A unit as dynamics declare it (`a unit of mass a step`), in the study's terms (`per t per quarter`)."""
    names = {"a": "per", "step": STEP_NAMES[study.steps_per_year]}
    names |= {kind: unit(study, kind) for kind in ("mass", "effort", "money")}
    return " ".join(names.get(word, word) for word in declared.replace("a unit of", "a").split())


def full_name(study: Study, dim: str, name: str) -> str:
    """A `species` or `fleet` with the label that the study file gives it."""
    entry = (study.spec.species if dim == "species" else study.spec.fleets).get(name)
    return f"{entry.label} ({name})" if entry and entry.label else name


def without_subjects(text: str, strategies: Collection[str]) -> str:
    """A finding's sentence without the list of strategies that opens it."""
    for name in sorted(strategies, key=len, reverse=True):
        if text.startswith(f"{name}: "):
            return text[len(name) + 2 :]
        if text.startswith(f"{name}, "):
            return without_subjects(text[len(name) + 2 :], strategies)
    return text


def entries(dims: Mapping[str, Sequence[str]], coordinates: Coordinates) -> dict[str, tuple[str, str]]:
    """The variable and the labels behind each name of an entry: `q[cod,trawl]` gives `q` and `cod,trawl`."""
    return {
        entry_name(name, axes, coordinates, at): (name, ",".join(map(str, labels)))
        for name, axes in dims.items()
        for at, labels in enumerate(itertools.product(*(coordinates[axis] for axis in axes)))
    }


def parameter_entries(fit: Fit) -> dict[str, tuple[str, str]]:
    """The `entries` of all that a fit holds draws of."""
    dims = {str(name): list(map(str, draws.dims[2:])) for name, draws in fit.posterior.items()}
    return entries(dims, {str(dim): fit.posterior[dim].values.tolist() for dim in fit.posterior.dims})


def plain_goal(text: str) -> str:
    """A goal's text with no symbol: `0.5 × K` becomes `50% of the unfished size`."""
    text = re.sub(r"× Bmsy\b", "× the size that gives the largest lasting catch", text)
    text = re.sub(r"× K\b", "× the unfished size", text)
    if found := re.search(r" (-?\d[\d.,e+-]*) × ", text):
        return text.replace(found[0], f" {number(100 * float(found[1].replace(',', '')))}% of ")
    return text.replace(" × ", " times ")
