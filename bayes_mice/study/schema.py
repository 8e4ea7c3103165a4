"""The study file as a whole, and its small sections. Each large one has a file of its own."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from bayes_mice._util.findings import finding
from bayes_mice.model.covariates import OIL, TEMPERATURE
from bayes_mice.tables import KINDS, TableOptions
from bayes_mice.tables.folder import TEXT_SUFFIXES
from bayes_mice.tables.table import SUMMED, Table

from .covariates import ClimateSpec, CovariateSpec, OilSpec, gaps_told
from .economics import EconomicsSpec
from .effects import EffectSpec
from .fishery import Fishery
from .fleets import FleetSpec, PatrolsSpec
from .goals import MAX_HORIZON_YEARS, GoalSpec
from .modelling import ModelSpec, ProcessSpec
from .monitoring import MonitoringSpec, TrialSpec
from .observations import SeriesSpec
from .policies import PolicyName, PolicySpec
from .section import Findings, NamedSection, Section, Share, Year, idle, unused
from .species import SpeciesSpec, check_prices
from .strategies import StrategySpec
from .summaries import SERIES_KINDS, SummarySpec

FORMAT = 1
MAX_FUTURES = 100_000_000


# The futures take these from the study itself, whichever model they come from.
_NOT_OF_A_MODEL = (
    "goals",
    "strategies",
    "advice",
    "economics",
    "policies",
    "monitoring",
    "trials",
    "oil",
    "horizon",
    "run",
)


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
    covariates: TableOptions | None = None
    diet: TableOptions | None = None

    def check(self, place: NamedSection, fishery: Fishery) -> Findings:
        for kind, table in fishery.tables.items():
            if kind in KINDS and (options := vars(self)[kind]):
                place = NamedSection(f"tables.{kind}", options)
                yield from place.idle(
                    table.source.lower().endswith(TEXT_SUFFIXES), f"{table.source} is no workbook", "sheet"
                )
                unsummed = kind not in SUMMED and options.absent == "missing"
                yield from place.idle(unsummed, "what is absent there is missing anyway", "absent")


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

    def check(self, place: NamedSection, fishery: Fishery) -> Findings:
        yield from place.unused(len(fishery.strategies) == 1, "there is one strategy")


class CalibrationSpec(Section):
    """`[calibration]`. `budget` scales the most work that the sampler may spend on converging."""

    chains: Annotated[int, Field(ge=2, le=64)] = 4
    draws: Annotated[int, Field(ge=50, le=100_000)] = 500
    budget: Annotated[float, Field(gt=0, le=1000)] = 1.0

    def check(self, place: NamedSection, fishery: Fishery) -> Findings:
        yield from place.unused(fishery.record is None, "there is no record to fit")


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
    policies: dict[PolicyName, PolicySpec] = Field(default_factory=dict)
    parameters: dict[str, Any] = Field(default_factory=dict)
    priors: dict[str, Any] = Field(default_factory=dict)
    covariates: dict[str, CovariateSpec] = Field(default_factory=dict)
    effects: dict[str, EffectSpec] = Field(default_factory=dict)
    series: dict[str, SeriesSpec] = Field(default_factory=dict)
    observations: dict[str, TableOptions] = Field(default_factory=dict)
    summaries: dict[str, SummarySpec] = Field(default_factory=dict)
    without_tables: WithoutTablesSpec | None = None
    economics: EconomicsSpec = EconomicsSpec()
    horizon: HorizonSpec = HorizonSpec()
    climate: ClimateSpec = ClimateSpec()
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

    def sections(self) -> Iterator[tuple[NamedSection, Section]]:
        """All that check themselves as they are stated. Process, goals and strategies do so once built."""
        for key, value in self:
            named = (
                {f"{key}.{label}": (label, one) for label, one in value.items()}
                if isinstance(value, dict)
                else {key: ("", value)}
            )
            for name, (label, one) in named.items() if key not in ("process", "goals", "strategies") else ():
                if isinstance(one, Section):
                    yield NamedSection(name, one, label), one

    def check(self, place: NamedSection, fishery: Fishery) -> Findings:
        """What takes more than one section to see."""
        yield from check_prices(self.species, fishery)
        yield from gaps_told(fishery)
        if "diet" in fishery.tables and "diet_share" not in fishery.parameters:
            yield finding("not-used", f"The {fishery.dynamics.name} dynamics do not use the diet table.")
        for name in sorted(fishery.covariates.keys() - {TEMPERATURE, OIL, *fishery.components.covariates}):
            yield unused(f"The covariate {name}", "no section [effects.NAME] names it")
        recorded, horizon = fishery.record is not None, NamedSection("horizon", self.horizon)
        why = f"the projection starts where the record ends, in {fishery.time[0]:g}"
        # A study that can run without its tables starts there when it does.
        told = horizon.unused if self.species and self.model.step else horizon.idle
        yield from told(recorded and self.horizon.start != fishery.time[0], why, "start")
        # Paths that the dynamics ignore have a warning of their own, and a variant may use temperature.
        used = (
            fishery.needs_temperature or len(fishery.climate.names) > 1 or self.climate.paths or self.variants
        )
        ignored = fishery.climate.given and not used
        yield from NamedSection("climate", self.climate).unused(ignored, "the dynamics ignore temperature")
        unspread = (
            recorded and with_stand_ins(self, fishery.tables) is self and "sobol" not in self.run.analyses
        )
        yield from NamedSection("ensemble", self.ensemble).unused(
            unspread, "the study has a record, which is fitted", "spread"
        )
        for name, changes in self.variants.items():
            if not changes:
                yield unused(f"variants.{name}", "it changes no key")
            for key in (key for key in changes if key in _NOT_OF_A_MODEL):
                yield idle(
                    f"variants.{name}.{key}", "a variant is a rival model, and takes this from the study"
                )


def lacks_real_series(spec: StudySpec, tables: Mapping[str, Table]) -> bool:
    """Whether the record is simulated, or is of summaries alone."""
    return spec.simulated or bool(spec.summaries and not SERIES_KINDS & tables.keys())


def with_stand_ins(spec: StudySpec, tables: Mapping[str, Table]) -> StudySpec:
    """The study with the sections of `[without_tables]`, if it has no series and starts after their years."""
    if (instead := spec.without_tables) is None or SERIES_KINDS & tables.keys():
        return spec
    end = max((one.years[-1] + 1 for one in instead.summaries.values()), default=0)
    if (spec.horizon.start or end) < end:
        return spec
    return spec.model_copy(update={key: getattr(instead, key) for key in instead.model_fields_set})
