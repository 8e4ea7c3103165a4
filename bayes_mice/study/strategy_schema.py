"""The `[strategies.NAME]` sections of the study file."""

import math
import numbers
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, get_args

import pandas as pd
from pydantic import BaseModel, BeforeValidator, Field, model_validator

from .rates import Amount, Growth
from .section import NonNegative, Positive, Section, Share, Year

ObjectiveKind = Literal["max-robustness", "eco-viability", "max-yield", "max-npv"]
RuleKind = Literal[
    "open-loop",
    "tree",
    "feedback",
    "hockey-stick",
    "uniform",
    "constant-catch",
    "assessment",
    "index-slope",
    "index-target",
]
ONE_NUMBER_RULES = ("uniform", "constant-catch")
PROCEDURE_RULES = ("assessment", "index-slope", "index-target")
DatedLevels = dict[Year, NonNegative | dict[str, NonNegative]]
"""From each date on, one number, or one for each scenario."""
BySpecies = NonNegative | dict[str, NonNegative]
BY_SPECIES = ("multiple", "target", "first", "at_least", "at_most")
"""The keys of a procedure that may differ between its stocks."""
WindowYears = Annotated[int, Field(ge=2, le=30)]
Discarded = Annotated[float, Field(ge=0, lt=1)]


def _catches(node: object) -> float | dict[str, Any]:
    if isinstance(node, Mapping) and node:
        return {str(key): _catches(inner) for key, inner in node.items()}
    if isinstance(node, bool) or not isinstance(node, numbers.Real) or not 0 <= float(node) < math.inf:
        raise ValueError(
            f"expected a catch of 0 or more, or a table of them by year, species or fleet, not {node!r}"
        )
    return float(node)


Catches = Annotated[Any, BeforeValidator(_catches)]
"""Mass a year: one number, or nested by year, species and fleet in any order."""


class Paced(Section):
    """The fastest change. `max_rise` takes the place of `max_change` for increases."""

    max_change: Amount | None = None
    max_rise: Amount | None = None


class QuotaTerms(Paced):
    """How catch limits work in practice.

    stop: at which quota a fleet stops: `first`, `last` or a species'; for all fleets, or by fleet.
    interim: the catch assumed in the first year. discards: the share of the catch that is thrown back dead.
    overshoot, implementation_sd: the mean, and the log sd, of the catch over its limit.
    reopen_share: the share of its usual level to which a closed fishery may return at once.
    """

    stop: str | dict[str, str] = "first"
    interim: Catches | None = None
    discards: Discarded | dict[str, Discarded] = 0.0
    overshoot: Positive = 1.0
    implementation_sd: NonNegative = 0.0
    reopen_share: Share = 0.2


class FixedSpec(Paced):
    """A named baseline. `multiples` (of the status quo) and `levels` hold some controls elsewhere."""

    kind: Literal["status-quo", "closure", "trend"]
    multiples: NonNegative | dict[str, NonNegative] = Field(default_factory=dict)
    levels: dict[str, NonNegative] = Field(default_factory=dict)


class TableSpec(Paced):
    """Controls by date, from an effort table, `levels` or `multiples`. Each holds until the next.

    They are the base of a feedback rule where there are `gains` (by control, then signal) and `newest` (by
    signal); and of a hockey stick where there are a `limit` and a `trigger` (by control).
    """

    kind: Literal["table"]
    file: str | None = None
    levels: dict[str, DatedLevels] = Field(default_factory=dict)
    multiples: dict[str, DatedLevels] = Field(default_factory=dict)
    gains: dict[str, dict[str, float]] = Field(default_factory=dict)
    newest: dict[str, Annotated[float, Field(gt=0, le=1)]] = Field(default_factory=dict)
    limit: dict[str, NonNegative] = Field(default_factory=dict)
    trigger: dict[str, Positive] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.file is None) == (not self.levels and not self.multiples):
            raise ValueError("give either `file` or `levels` or `multiples`")
        if both := self.levels.keys() & self.multiples.keys():
            raise ValueError(f"{', '.join(sorted(both))}: give `levels` or `multiples`, not both")
        return self

    @model_validator(mode="after")
    def _one_rule(self) -> Self:
        if self.gains and self.trigger:
            raise ValueError("give `gains` or a `trigger`, not both")
        if self.newest and not self.gains:
            raise ValueError("`newest` goes with `gains`")
        for name, limit in self.limit.items():
            if limit >= self.trigger.get(name, 0.0):
                raise ValueError(f"{name}: limit {limit} needs a trigger above it")
        return self


class CatchSpec(QuotaTerms):
    """Limits on the catch, in the tables' unit of mass a year."""

    kind: Literal["catch"]
    levels: Catches


def _limit_below_trigger(spec: Any) -> Any:
    if spec.limit and spec.limit >= (spec.trigger or 0.0):
        raise ValueError(f"limit {spec.limit} needs a trigger above it")
    return spec


class FmsySpec(QuotaTerms):
    """A yearly limit of `multiple` × a `percentile` of the catch at Fmsy, as a manager estimates it.

    It falls from `trigger` to 0 at `limit`, both shares of Bmsy. `species` names the stocks with a limit.
    closed_below, no_rise_below: under these shares of Bmsy it is 0, and at most the record's last catch.
    """

    kind: Literal["fmsy"]
    multiple: NonNegative = 1.0
    percentile: Annotated[float, Field(ge=1, le=99)] = 50.0
    limit: NonNegative = 0.0
    trigger: Positive | None = None
    closed_below: NonNegative = 0.0
    no_rise_below: NonNegative = 0.0
    species: tuple[str, ...] = ()
    _ordered = model_validator(mode="after")(_limit_below_trigger)


class ProcedureTerms(QuotaTerms):
    """What a management procedure sets for each of its `species`, how often, and within what range.

    sets: a catch in mass a year, or an effort as a multiple of the status quo. The range is in that unit.
    """

    sets: Literal["catch", "effort"] = "catch"
    every_years: Annotated[int, Field(ge=1, le=50)] = 1
    at_least: BySpecies | None = None
    at_most: BySpecies | None = None
    species: tuple[str, ...] = ()


class AssessmentSpec(ProcedureTerms):
    """Fish at `multiple` × Fmsy, as a filter estimates it anew from what is observed.

    Fishing falls from `trigger` to 0 at `limit`, both shares of the estimated Bmsy. Under `closed_below`
    it stops at once.
    """

    kind: Literal["assessment"]
    multiple: BySpecies = 1.0
    limit: NonNegative = 0.0
    trigger: Positive | None = None
    closed_below: NonNegative = 0.0
    _ordered = model_validator(mode="after")(_limit_below_trigger)


class IndexSpec(ProcedureTerms):
    """The last limit times `exp(slope_gain × slope) × (index / target) ** target_gain`.

    Slope and index are those of a line through the log index of the last `window_years`.
    target: a multiple of the index's recent level. first: the first limit, if the rule does not set it.
    """

    kind: Literal["index"]
    window_years: WindowYears = 5
    slope_gain: NonNegative = 1.0
    target_gain: NonNegative = 0.0
    target: Positive | dict[str, Positive] = 1.0
    first: BySpecies | None = None


class HockeyStickSpec(Paced):
    """Fish at `multiple` × status quo above `trigger`, and not at all below `limit`.

    Both are shares of the stock's recent level. `species` names the stocks watched; the lowest decides.
    """

    kind: Literal["hockey-stick"]
    limit: NonNegative = 0.4
    trigger: Positive = 1.0
    multiple: NonNegative = 1.0
    species: tuple[str, ...] = ()

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.limit >= self.trigger:
            raise ValueError(f"limit {self.limit} must be below trigger {self.trigger}")
        return self


class TransitionSpec(Section):
    """Move steadily toward the levels of another strategy, never faster than `max_change`."""

    kind: Literal["transition"]
    toward: str = "max-robustness"
    max_change: Amount = "6%/quarter"


def nearly(best: float, slack: float) -> float:
    """The least probability that is near the best: `slack` under it, but never a quarter under it."""
    return best - min(slack, best / 4)


class OptimizedSpec(ProcedureTerms):
    """A strategy to be found: what it maximises, and what its decisions may depend on."""

    kind: ObjectiveKind
    rule: RuleKind = "open-loop"
    block_years: Positive = 5.0
    dates: tuple[Year, ...] | None = None
    controls: tuple[str, ...] | None = None
    robustness_floor: Share | None = None
    robustness_slack: Share | None = None
    discount_rate: Growth | None = None
    lookahead_years: Annotated[int, Field(ge=0, le=500)] = 20
    stock_ceiling: Positive | dict[str, Positive] | None = None
    distinct: Annotated[int, Field(ge=1, le=1000)] = 1
    window_years: WindowYears = 5

    @model_validator(mode="after")
    def _floor_has_a_use(self) -> Self:
        for key in ("robustness_floor", "robustness_slack"):
            if getattr(self, key) is not None and self.kind not in ("max-yield", "max-npv"):
                raise ValueError(f"{key} goes with max-yield or max-npv")
        return self

    @property
    def sets_catch(self) -> bool:
        return self.rule == "constant-catch" or (self.rule in PROCEDURE_RULES and self.sets == "catch")

    @property
    def guarded(self) -> bool:
        """Whether the search must keep some robustness."""
        return self.robustness_floor is not None or self.robustness_slack is not None

    def floor(self, most: float) -> float:
        """The least robustness, given the most that the rule can reach."""
        near = 0.0 if self.robustness_slack is None else nearly(most, self.robustness_slack)
        return max(self.robustness_floor or 0.0, near)


class CustomSpec(Section):
    """A user's own strategy, by the name of its entry point or as passed to `load`."""

    kind: Literal["custom"]
    name: str
    options: dict[str, Any] = Field(default_factory=dict)


def kinds_of(section: type[BaseModel]) -> tuple[str, ...]:
    """The values that a section's `kind` may take; none where it has no such key."""
    return get_args(section.model_fields["kind"].annotation) if "kind" in section.model_fields else ()


ProcedureSpec = AssessmentSpec | IndexSpec
WrittenPlan = FixedSpec | TableSpec | HockeyStickSpec | CatchSpec | FmsySpec | ProcedureSpec
"""The sections that state a strategy whole, and need no search."""
PROCEDURE_KINDS = (*kinds_of(AssessmentSpec), *kinds_of(IndexSpec))
StrategySection = WrittenPlan | TransitionSpec | OptimizedSpec | CustomSpec
StrategySpec = Annotated[StrategySection, Field(discriminator="kind")]
KINDS = tuple(kind for section in get_args(StrategySection) for kind in kinds_of(section))
BY_NAME_ALONE = tuple(kind for kind in KINDS if kind not in ("table", "catch", "custom"))
"""The kinds that need no further key."""


def is_procedure(spec: object) -> bool:
    """Whether a section states a management procedure, or asks for one to be tuned."""
    return isinstance(spec, ProcedureSpec) or getattr(spec, "rule", "") in PROCEDURE_RULES


def sets_limits(spec: object) -> bool:
    """Whether a section's terms of catch limits have a use."""
    return is_procedure(spec) or isinstance(spec, CatchSpec | FmsySpec) or getattr(spec, "sets_catch", False)


def procedures_among(sections: Mapping[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
    """Of sections as their keys, those that state a management procedure."""
    return {name: keys for name, keys in sections.items() if keys["kind"] in PROCEDURE_KINDS}


def table_levels(efforts: pd.DataFrame) -> dict[str, dict[float, float]]:
    """The `levels` that a tidy effort table gives."""
    by_fleet = efforts.dropna().groupby("fleet")
    return {str(fleet): dict(zip(rows["time"], rows["effort"], strict=True)) for fleet, rows in by_fleet}
