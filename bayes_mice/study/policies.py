"""`[policies.NAME]`: a tax on landings, a licence fee and a fuel subsidy, each as a control."""

from collections.abc import Mapping
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from bayes_mice._util.errors import InputError
from bayes_mice.model.controls import CONTROLS, Control, FuelSubsidy, LicenceFee
from bayes_mice.model.money import Accounts, Ledger, Snapshot

from .fishery import Fishery
from .section import AS_A_SHARE, Findings, NamedSection, NonNegative, Positive, Section

PolicyName = Literal["landing-tax", "licence-fee", "fuel-subsidy"]
# A policy's typical level, as a share of what it is levied on.
_TYPICAL = 0.2


class PolicySpec(Section):
    """level: today's, which the study's prices and costs already allow for."""

    level: NonNegative = 0.0
    lower: NonNegative = 0.0
    upper: Positive | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if not self.lower <= self.level <= (self.upper or np.inf):
            raise ValueError("the level must lie from lower to upper")
        return self

    def check(self, place: NamedSection, fishery: Fishery) -> Findings:
        costs = fishery.accounts.costs
        if "profit" in fishery.lacks:
            raise InputError(f"{place.name}: it needs {fishery.lacks['profit']}")
        if place.label == FuelSubsidy.kind and costs.fuel_cost is None and costs.fuel_use is None:
            raise InputError(
                f"{place.name}: no fleet burns fuel; give `fuel` in the accounts, or a `fuel_cost`"
            )
        if place.label == LicenceFee.kind and not (fishery.past.fished & fishery.controlled_pairs).any():
            raise InputError(f"{place.name}: it is paid for a unit of effort, and no legal fleet has any")
        yield from place.outside(0, CONTROLS[place.label].largest, AS_A_SHARE, "level", "lower", "upper")


def read_policies(
    stated: Mapping[PolicyName, PolicySpec], accounts: Accounts, recorded: Snapshot
) -> list[Control]:
    """recorded: the steps of the record, as cases."""
    controls = []
    for name, spec in stated.items():
        kind, whole = CONTROLS[name], 1.0
        if kind is LicenceFee:
            known = np.isfinite(value := Ledger(accounts, recorded).landed_value + 0 * recorded.effort)
            known &= (recorded.effort > 0) & accounts.is_legal
            whole = value[known].sum() / recorded.effort[known].sum() if known.any() else spec.upper or 0.0
            if not whole:
                raise InputError(f"policies.{name}: with no record of its fleets' revenue, give its `upper`")
        upper = spec.upper or max(min(kind.largest, whole), spec.level)
        typical = spec.level or min(_TYPICAL * whole, upper)
        controls.append(kind(name, spec.level, typical, lower=spec.lower, upper=upper))
    return controls
