"""The study file, key by key."""

from fractions import Fraction
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from bayes_mice.model.options import ModelSpec, ProcessSpec
from bayes_mice.tables import TableOptions

from .rates import Amount, Growth, Rate
from .section import NonNegative, Positive, Section, Share, Year
from .strategy_schema import StrategySpec

FORMAT = 1
MAX_FUTURES = 100_000_000
MAX_HORIZON_YEARS = 500

Indicator = Literal[
    "biomass",
    "catch",
    "profit",
    "welfare",
    "revenue",
    "wages",
    "jobs",
    "gross-value-added",
    "net-profit",
    "break-even-ratio",
    "protein",
    "effort",
    "illegal-effort",
    "species-alive",
    "groups-alive",
    "simpson",
    "trophic-level",
]


def _fraction(value: object) -> object:
    try:
        return float(Fraction(value)) if isinstance(value, str) else value
    except (ValueError, ZeroDivisionError):
        raise ValueError('write a probability as 0.25 or "1/4"') from None


class UnitsSpec(Section):
    """`[units]`: labels only, but for `mass`, which prices per kg and protein need."""

    mass: str | None = None
    effort: str | None = None
    money: str | None = None


class TablesSpec(Section):
    """`[tables]`."""

    folder: str = "."
    total_species: str | None = None
    first_year: Annotated[int, Field(ge=1000, le=3000)] | None = None
    newer_surveys: bool = True
    idle_months: Literal["zero", "missing"] = "zero"
    leave_out: tuple[str, ...] = ()
    catch: TableOptions | None = None
    effort: TableOptions | None = None
    index: TableOptions | None = None
    biomass: TableOptions | None = None
    temperature: TableOptions | None = None
    price: TableOptions | None = None
    oil: TableOptions | None = None
    patrols: TableOptions | None = None
    accounts: TableOptions | None = None


class DepletionSpec(Section):
    """`[species.NAME.depletion]`, for one year: a lognormal prior on biomass over `K` as that year starts."""

    median: Positive
    sigma: Positive


class SpeciesSpec(Section):
    """`[species.NAME]`."""

    label: str | None = None
    group: str | None = None
    fished: bool = True
    price: NonNegative | dict[str, NonNegative] | None = None
    price_trend: Growth | None = None
    price_sd: NonNegative | None = None
    price_flexibility: Annotated[float, Field(ge=-2, le=0)] = 0.0
    protein_share: Share | None = None
    weight_kg: Positive | None = None
    trophic_level: Positive | None = None
    earlier_catch: Literal["zero", "estimated"] | None = None
    lost_below: Positive | None = None
    resilience: Literal["very-low", "low", "medium", "high"] | None = None
    depletion: dict[Year, DepletionSpec] = Field(default_factory=dict)


class ControlSpec(Section):
    """What fleets and patrols share. `lower` and `upper` are in the control's own unit, for one step."""

    trend: Growth | None = None
    lower: NonNegative = 0.0
    upper: Positive | None = None
    upper_multiple: Positive | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.upper is not None and self.upper_multiple is not None:
            raise ValueError("give upper or upper_multiple, not both")
        if self.upper is not None and self.lower > self.upper:
            raise ValueError(f"lower {self.lower} is above upper {self.upper}")
        return self


class FleetSpec(ControlSpec):
    """`[fleets.NAME]`. With `boats` the control is the number of boats."""

    label: str | None = None
    illegal: bool = False
    catches: tuple[str, ...] | None = None
    effort: Amount | None = None
    boats: NonNegative | None = None
    effort_per_boat: Amount | None = None
    crew_share: Share = 0.0
    income_multiplier: Positive = 1.0
    variable_cost: NonNegative = 0.0
    boat_cost: Amount | None = None
    boat_fuel: Amount | None = None
    overhead: Amount | None = None
    other_income: NonNegative | None = None
    fuel_cost: NonNegative | None = None
    crew_pays_fuel: bool | None = None
    capital_cost: Amount | None = None
    jobs: NonNegative | None = None
    boats_leave: bool | None = None

    @model_validator(mode="after")
    def _boats_convert(self) -> Self:
        if self.boats is not None and self.effort is not None:
            raise ValueError("give effort or boats, not both")
        if (self.boats is not None or self.boat_cost or self.boat_fuel) and self.effort_per_boat is None:
            raise ValueError('boats and their costs need effort_per_boat, such as "150/year"')
        if self.fuel_cost is not None and self.boat_fuel:
            raise ValueError("give fuel_cost or boat_fuel, not both")
        if "variable_cost" in self.model_fields_set and (self.fuel_cost or 0) > self.variable_cost:
            raise ValueError("variable_cost includes fuel_cost, so it cannot be the smaller")
        return self


class PatrolsSpec(ControlSpec):
    """`[patrols]`."""

    level: Amount | None = None
    cost: NonNegative = 0.0


class EconomicsSpec(Section):
    """`[economics]`. `population_growth` maps the year from which a rate holds to that rate."""

    discount_rate: Growth = "3%/year"
    price_per: Literal["mass", "kg"] = "mass"
    price_trend: Growth | None = None
    other_income_grows: bool = False
    population: Positive | None = None
    population_year: Year | None = None
    population_growth: Growth | dict[Year, Growth] = "0%/year"


class HorizonSpec(Section):
    """`[horizon]`. `start` counts only where there is no record; a record's end is the start."""

    start: Year | None = None
    last_year: Annotated[int, Field(ge=1000, le=3000)] | None = None
    years: Annotated[int, Field(ge=1, le=MAX_HORIZON_YEARS)] | None = None

    @model_validator(mode="after")
    def _one_end(self) -> Self:
        if self.last_year is not None and self.years is not None:
            raise ValueError("give last_year or years, not both")
        return self


class PathSpec(Section):
    """`[climate.paths.NAME]`: one trend for all stages, or one for each. `level` is its own start."""

    level: float | None = None
    trend: Rate | tuple[Rate, ...] | None = None
    probability: Annotated[Share, BeforeValidator(_fraction)] | None = None


class DriverSpec(Section):
    """`[climate]`. What is left out is estimated from the past series, where there is one."""

    level: float | None = None
    year: Year | None = None
    stages: tuple[Year, ...] = ()
    paths: dict[str, PathSpec] = Field(default_factory=dict)
    past_trend: Rate | None = None
    seasons: tuple[float, ...] | None = None
    noise_sd: NonNegative | None = None
    noise_autocorrelation: Annotated[float, Field(gt=-1, lt=1)] | None = None
    table: str | None = None
    history: str | None = None
    baseline: float = 0.0
    scale: Positive = 1.0
    known_from_start: bool = False


class OilPathSpec(PathSpec):
    """`[oil.paths.NAME]`. A path may also move the prices of fish: at once, and over the years."""

    level: Positive | None = None
    fish_price: Positive = 1.0
    fish_price_trend: Growth | None = None


class OilSpec(DriverSpec):
    """`[oil]`."""

    paths: dict[str, OilPathSpec] = Field(default_factory=dict)  # type: ignore[assignment]
    fit: Literal["price", "line"] = "price"

    @property
    def moves_fish_prices(self) -> bool:
        return any(path.fish_price != 1 or path.fish_price_trend for path in self.paths.values())


class MonitoringSpec(Section):
    """`[monitoring]`: what a manager sees of the future, where that is not as in the record."""

    stocks: Literal["index", "biomass"] = "index"
    noise_sd: NonNegative = 0.2
    every_years: Annotated[int, Field(ge=1, le=50)] | None = None
    pool_surveys: bool = True
    delay_steps: Annotated[int, Field(ge=0, le=120)] = 1
    branch_delay_years: NonNegative = 0.0


class TrialSpec(Section):
    """`[trials.NAME]`: shocks that a tuned procedure meets, and is not told of.

    productivity: the factor on each stock's growth. unreported_catch: as a share of the catch.
    index_response: an index goes as the stock to this power, so under 1 it stays high as the stock falls.
    """

    productivity: NonNegative = 1.0
    index_creep: Growth = "0%/year"
    index_response: NonNegative = 1.0
    unreported_catch: NonNegative = 0.0
    from_year: Year | None = None


class GoalSpec(Section):
    """`[goals.NAME]`."""

    indicator: Indicator
    by: Literal["total", "species", "group", "fleet"] | None = None
    at_least: float | dict[str, float] | None = None
    at_most: float | dict[str, float] | None = None
    relative_to: Literal["lowest", "mean", "first", "last", "status-quo", "K", "Bmsy"] | None = None
    window_years: Annotated[int, Field(ge=1)] | None = None
    growth: Growth | None = None
    per: Literal["step", "year"] | None = None
    from_year: Year | None = None
    at_year: Year | None = None
    share_of_years: Annotated[float, Field(gt=0, le=1)] = 1.0
    only_if: Literal["overfished"] | None = None
    grace_years: Annotated[int, Field(ge=0, le=MAX_HORIZON_YEARS)] = 0

    @model_validator(mode="after")
    def _one_side(self) -> Self:
        if (self.at_least is None) == (self.at_most is None):
            raise ValueError("give either at_least or at_most")
        if self.at_year is not None and (self.from_year is not None or self.share_of_years < 1):
            raise ValueError("at_year is one date: it takes no from_year or share_of_years")
        return self


class SummarySpec(Section):
    """`[summaries.NAME]`: the mean of an indicator over `years`, a flow being for one year. sd: a log sd."""

    indicator: Indicator
    value: float | Annotated[dict[str, float], Field(min_length=1)]
    years: Annotated[tuple[Annotated[int, Field(ge=1000, le=3000)], ...], Field(min_length=1, max_length=2)]
    sd: Annotated[float, Field(gt=0, le=3)]
    by: Literal["species", "fleet"] | None = None
    relative_to: Literal["total", "first", "K", "Bmsy"] | None = None

    @model_validator(mode="after")
    def _has_a_meaning(self) -> Self:
        if self.years[0] > self.years[-1]:
            raise ValueError("years: give the first year, and then the last")
        if not isinstance(self.value, dict) and (self.by or self.relative_to == "total"):
            raise ValueError("`by`, and a share of the total, need a value by name, as in { cod = 0.4 }")
        if self.relative_to in ("K", "Bmsy") and self.indicator != "biomass":
            raise ValueError(f"only biomass can be relative to {self.relative_to}")
        return self


class WithoutTablesSpec(Section):
    """`[without_tables]`: these take the place of the study's own, in a fit that has no series."""

    summaries: Annotated[dict[str, SummarySpec], Field(min_length=1)]
    priors: dict[str, Any] = Field(default_factory=dict)
    process: ProcessSpec = ProcessSpec()
    caveats: tuple[str, ...] = ()


class AdviceSpec(Section):
    """`[advice]`: a plan can be recommended if its robustness is `near` the best, or is `enough`."""

    near: Share = 0.05
    enough: Share | None = None


class CalibrationSpec(Section):
    """`[calibration]`. `budget` scales the most work that the sampler may spend on converging."""

    chains: Annotated[int, Field(ge=2, le=64)] = 4
    draws: Annotated[int, Field(ge=50, le=100_000)] = 500
    budget: Annotated[float, Field(gt=0, le=1000)] = 1.0


class EnsembleSpec(Section):
    """`[ensemble]`: the uniform spread of the parameters in a study with no record."""

    spread: Annotated[float, Field(ge=0, lt=1)] = 0.1
    parameters: tuple[str, ...] | None = None


class RunSpec(Section):
    """`[run]`. `analyses` maps each further analysis that a run makes to its options."""

    futures: Annotated[int, Field(ge=1, le=MAX_FUTURES)] = 4000
    analyses: dict[str, dict[str, Any]] = Field(default_factory=dict)


class StudySpec(Section):
    """The whole file. Each of `variants` overrides keys of it, to make a rival model."""

    format: int = FORMAT
    defaults: Literal["0.1.0", "0.2.0"] | None = None
    name: str | None = None
    description: str | None = None
    source: str | None = None
    simulated: bool = False
    caveats: tuple[str, ...] = ()
    model: ModelSpec = ModelSpec()
    process: ProcessSpec = ProcessSpec()
    units: UnitsSpec = UnitsSpec()
    tables: TablesSpec = TablesSpec()
    species: dict[str, SpeciesSpec] = Field(default_factory=dict)
    fleets: dict[str, FleetSpec] = Field(default_factory=dict)
    patrols: PatrolsSpec | None = None
    parameters: dict[str, Any] = Field(default_factory=dict)
    priors: dict[str, Any] = Field(default_factory=dict)
    summaries: dict[str, SummarySpec] = Field(default_factory=dict)
    without_tables: WithoutTablesSpec | None = None
    economics: EconomicsSpec = EconomicsSpec()
    horizon: HorizonSpec = HorizonSpec()
    climate: DriverSpec = DriverSpec()
    oil: OilSpec = OilSpec()
    monitoring: MonitoringSpec = MonitoringSpec()
    goals: dict[str, GoalSpec] = Field(default_factory=dict)
    strategies: dict[str, StrategySpec] = Field(default_factory=dict)
    trials: dict[str, TrialSpec] = Field(default_factory=dict)
    advice: AdviceSpec = AdviceSpec()
    calibration: CalibrationSpec = CalibrationSpec()
    ensemble: EnsembleSpec = EnsembleSpec()
    run: RunSpec = RunSpec()
    variants: dict[str, dict[str, Any]] = Field(default_factory=dict)
