"""`[effects.NAME]`: how a covariate acts on growth, on catchability or on a parameter."""

from __future__ import annotations

from typing import Annotated

import numpy as np
from pydantic import Field

from bayes_mice._util.errors import InputError, unknown
from bayes_mice.model.covariates import CATCHABILITY, GROWTH, LONGEST_LAG_MONTHS, Effect
from bayes_mice.model.history import Past
from bayes_mice.model.process import changeable
from bayes_mice.model.variables import Setting

from .fishery import Fishery
from .labels import position
from .registry import find_class
from .section import Findings, NamedSection, Section


class EffectSpec(Section):
    """on: the target. species: all by default. shape: the `kind` of an `Effect`."""

    covariate: str
    on: str = GROWTH
    species: str | tuple[str, ...] = ()
    lag_years: Annotated[float, Field(ge=0, le=LONGEST_LAG_MONTHS / 12)] = 0.0
    shape: str = "linear"

    def build(self, name: str, setting: Setting, past: Past) -> Effect:
        """setting: with the dynamics' parameters declared."""
        place = f"effects.{name}"
        given = [own for own, (mean, _) in setting.covariates.items() if np.isfinite(mean)]
        if self.covariate not in given:
            raise InputError(f"{place}.covariate: {unknown('covariate', self.covariate, given)}")
        targets = {
            own: one.dims for own, one in changeable(setting.declared, past).items() if own != "index_q"
        }
        targets |= {own: ("species",) for own in (GROWTH, CATCHABILITY) if own == GROWTH or own in targets}
        if self.on not in targets:
            raise InputError(f"{place}.on: {unknown('target', self.on, targets)}")
        named = [self.species] if isinstance(self.species, str) else self.species
        rows = [position(one, setting.species, "species", f"{place}.species") for one in named]
        by_species = targets[self.on][:1] == ("species",)
        if rows and not by_species:
            raise InputError(f"{place}.species: {self.on} is not by species; leave this key out")
        target, count = setting.declared.get(self.on), len(setting.species) if by_species else 0
        has = np.broadcast_to(
            target.present if target and target.dims == ("species",) and by_species else True, count
        )
        if lacking := [setting.species[s] for s in rows if not has[s]]:
            raise InputError(f"{place}.species: {lacking[0]} has no {self.on} for it to act on")
        mask = tuple(bool(has[s]) and (s in rows or not rows) for s in range(count))
        kind = find_class("effects", self.shape, f"{place}.shape")
        return kind(name, self.on, self.covariate, self.lag_years * setting.steps_per_year, mask)

    def check(self, place: NamedSection, fishery: Fishery) -> Findings:
        covariate, steps = fishery.covariates[self.covariate], fishery.past.time.size
        end = len(covariate.observed) - int(self.lag_years * fishery.steps_per_year)
        if steps and covariate.observed.any() and not covariate.observed[end - steps : end].any():
            raise InputError(
                f"{place.name}.lag_years: no year of the record has a {self.covariate} so long before it"
            )
        if steps and self.lag_years * fishery.steps_per_year >= steps:
            raise InputError(f"{place.name}.lag_years: it is as long as the whole record, or longer")
        scale, centre = (fishery.parameters.get(f"{place.label}_{key}") for key in ("scale", "centre"))
        if scale and centre and not scale.value > 1e-9 * abs(centre.value):
            raise InputError(
                f"{place.name}.covariate: the {self.covariate} is constant in the record, so no effect of it "
                "can be seen; give a table of it"
            )
        yield from ()
