"""Slips in the options of the tables, the species, the fleets and the horizon."""

import numpy as np

from bayes_mice.model.controls import HarvestRate
from bayes_mice.tables.folder import TEXT_SUFFIXES
from bayes_mice.tables.table import KINDS, SUMMED
from bayes_mice.wording import number

from ..past import unrecorded_start
from ..study import Study
from .place import AS_A_PERCENTAGE, AS_A_SHARE, OTHER_UNIT, NamedSection, Slips, absurd, largest_catch

_BOUNDS = ("trend", "lower", "upper", "upper_multiple")


def _species(study: Study) -> Slips:
    available = study.accounts.available
    for name, species in study.spec.species.items():
        place = NamedSection(f"species.{name}", species)
        why = "protein needs [economics] population, [units] mass and this key for every species landed"
        yield from place.idle("protein" not in available, why, "protein_share")
        yield from place.idle("simpson" not in available, "every fished species needs one", "weight_kg")
        why = "every fished species needs one, and a `weight_kg`"
        yield from place.idle("trophic-level" not in available, why, "trophic_level")
        yield from place.outside(1, 6, "it lies from 1 to 6", "trophic_level")
        yield from place.unusual(0, 2000, "it is the weight of one fish, in kg", "weight_kg")
        late = study.record is not None and unrecorded_start(study.past.catch, study.species.index(name))
        yield from place.unused(not late, "its catch starts with the record", "earlier_catch")
        most = largest_catch(study)
        yield from place.unusual(
            0, 50 * most, f"the largest yearly catch was {number(most)}; {OTHER_UNIT}", "lost_below"
        )
        for year, prior in species.depletion.items():
            yield from NamedSection(f"{place.name}.depletion.{year:g}", prior).outside(
                0, 3, AS_A_SHARE, "median", "sigma"
            )


def _fleets(study: Study) -> Slips:
    for name, fleet in study.spec.fleets.items():
        place, f = NamedSection(f"fleets.{name}", fleet), study.fleets.index(name)
        own = [control for control in study.controls if control.fleet == f]
        by_rate = bool(own) and isinstance(own[0], HarvestRate)
        yield from place.idle(not own, "no manager controls this fleet", *_BOUNDS, "effort", "boats")
        yield from place.idle(
            by_rate, "the fleet has no record of effort", "effort", "boats", "effort_per_boat"
        )
        no_boats = not by_rate and not place.stated("boats", "boat_cost", "boat_fuel")
        yield from place.idle(no_boats, "it goes with `boats`, `boat_cost` or `boat_fuel`", "effort_per_boat")
        yield from place.outside(-0.9, 0.9, AS_A_PERCENTAGE, "trend")
        yield from place.outside(0, 99, "it is a multiple of the status quo, such as 1.5", "upper_multiple")
        if by_rate and not place.stated("effort", "boats"):
            yield from place.outside(0, 1, "the fleet's control is a share of the stock", "upper")
        elif own and not by_rate:
            usual = own[0].typical
            why = f"the status quo is {number(usual)} a step; for a multiple of it, give `upper_multiple`"
            yield from place.unusual(usual / 20, np.inf, why, "upper")
            recorded = np.nan_to_num(study.past.effort[:, f]).max(initial=0) / own[0].per_unit
            if recorded and own[0].level and not recorded / 500 < own[0].level < 30 * recorded:
                for key in place.stated("effort", "boats"):
                    yield absurd(
                        f"{place.name}.{key}", own[0].level, f"the record's most is {number(recorded)} a step"
                    )
    if study.spec.patrols:
        yield from NamedSection("patrols", study.spec.patrols).outside(-0.9, 0.9, AS_A_PERCENTAGE, "trend")


def _tables(study: Study) -> Slips:
    for kind, table in study.tables.items():
        if kind in KINDS and (options := getattr(study.spec.tables, kind)):
            place = NamedSection(f"tables.{kind}", options)
            text = table.source.lower().endswith(TEXT_SUFFIXES)
            yield from place.idle(text, f"{table.source} is no workbook", "sheet")
            unsummed = kind not in SUMMED and options.absent == "missing"
            yield from place.idle(unsummed, "what is absent there is missing anyway", "absent")


def fishery_slips(study: Study) -> Slips:
    spec = study.spec
    yield from _tables(study)
    yield from _species(study)
    yield from _fleets(study)
    moved = study.record is not None and spec.horizon.start != study.time[0]
    why = f"the projection starts where the record ends, in {study.time[0]:g}"
    # A study that can run without its tables starts there when it does.
    place = NamedSection("horizon", spec.horizon)
    yield from (place.unused if spec.species and spec.model.step else place.idle)(moved, why, "start")
