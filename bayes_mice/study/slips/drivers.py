"""Slips in `[climate]`, `[oil]`, `[monitoring]` and `[trials]`."""

from .. import strategy_schema as schema
from ..rates import is_percentage, per_step
from ..study import Study
from .place import (
    AS_A_PERCENTAGE,
    AS_A_SHARE,
    OTHER_UNIT,
    NamedSection,
    Slips,
    absurd,
    impossible,
    unused,
)

_BLIND = (schema.FixedSpec, schema.CatchSpec, schema.TransitionSpec)


def _driver(study: Study, name: str, table: str) -> Slips:
    spec, driver = getattr(study.spec, name), getattr(study, name)
    place = NamedSection(name, spec)
    yield from place.idle(not driver.given, "there is no `level` and no table to start from")
    if not driver.given:
        return
    staged = any(isinstance(path.trend, tuple) for path in spec.paths.values())
    yield from place.idle(not staged, "no path has a trend for each stage", "stages")
    late = staged and min(spec.stages, default=0) > study.time[-1]
    yield from place.unused(late, f"the projection ends in {study.time[-1]:g}", "stages")
    yield from place.idle(spec.level is None, "it dates a `level`, and none is given", "year")
    yield from place.idle(not driver.noise_sd, "there is no noise", "noise_autocorrelation")
    yield from place.idle(len(driver.names) == 1, "there is one path", "known_from_start")
    tabled = {table, f"{name}.table", f"{name}.history"} & study.tables.keys()
    yield from place.idle(not tabled, "it converts tables, and there is none", "scale", "baseline")
    yield from place.idle(not tabled, "there is no table to fit", "fit")
    for label, path in spec.paths.items():
        if path.probability == 0:
            yield unused(f"{name}.paths.{label}", "its probability is 0")
        if name == "climate":
            why = "it is in °C a year here; check its period"
            yield from NamedSection(f"{name}.paths.{label}", path).outside(-0.5, 0.5, why, "trend")


def _oil_trends(study: Study) -> Slips:
    """A trend with no % is an amount, which is easily typed for a share."""
    oil, spec = study.oil, study.spec.oil
    for name, path in spec.paths.items():
        for trend in path.trend if isinstance(path.trend, tuple) else [path.trend] if path.trend else []:
            slope, level = per_step(trend, 1), path.level or oil.level
            if not is_percentage(trend) and (
                abs(slope) > level / 2 > 0 or (level > 20 and 0 < abs(slope) <= 0.1)
            ):
                why = f"with no % it is an amount a year, on a price of {level:g}; {AS_A_PERCENTAGE}"
                yield impossible(f"oil.paths.{name}.trend", slope, why)
    if (
        spec.level
        and oil.observed.any()
        and not 0.2 < spec.level / (last := oil.past[oil.observed, 0][-1]) < 5
    ):
        yield absurd("oil.level", spec.level, f"the table's last price is {last:g}; {OTHER_UNIT}")


def _watches_stocks(spec: object) -> bool:
    if isinstance(spec, schema.TableSpec):
        return bool(spec.gains or spec.trigger)
    if isinstance(spec, schema.OptimizedSpec):
        return spec.rule in ("feedback", "hockey-stick", *schema.PROCEDURE_RULES)
    return not isinstance(spec, _BLIND)


def driver_slips(study: Study) -> Slips:
    spec = study.spec
    yield from _driver(study, "climate", "temperature")
    yield from _driver(study, "oil", "oil")
    climate = NamedSection("climate", spec.climate)
    yield from climate.outside(-2, 45, "it is the sea's temperature in °C", "level")
    yield from climate.outside(0, 5, "it is in °C", "noise_sd")
    # Paths that the dynamics ignore have a warning of their own, and a variant may use temperature.
    ignored = not (
        study.dynamics.needs_temperature
        or len(study.climate.names) > 1
        or spec.climate.paths
        or spec.variants
    )
    yield from climate.unused(ignored and study.climate.given, "the dynamics ignore temperature")
    unburnt = study.oil.given and study.accounts.costs.fuel_use is None and not spec.oil.moves_fish_prices
    # Its paths still make scenarios, and a rule may watch its price.
    oil = NamedSection("oil", spec.oil)
    yield from oil.unused(
        unburnt, "no fleet burns fuel; give `fuel` in the accounts, or a fleet's `fuel_cost` or `boat_fuel`"
    )
    if unburnt and not oil.stated():
        yield unused("The oil table", "no fleet burns fuel")
    yield from _oil_trends(study)
    place = NamedSection("monitoring", spec.monitoring)
    blind = spec.strategies and not any(map(_watches_stocks, study.strategies.values()))
    yield from place.unused(
        blind,
        "no strategy of the study watches the stocks",
        "stocks",
        "noise_sd",
        "every_years",
        "delay_steps",
    )
    yield from place.idle(len(study.scenarios) == 1, "there is one scenario", "branch_delay_years")
    yield from place.outside(0, 2, f"it is a log sd; {AS_A_SHARE}", "noise_sd")
    yield from place.unusual(0, study.time.size - 1, "nothing would be seen before the end", "delay_steps")
    for name, trial in spec.trials.items():
        place = NamedSection(f"trials.{name}", trial)
        if not {*place.stated()} - {"from_year"}:
            yield unused(place.name, "it states no shock")
        yield from place.outside(0, 5, AS_A_SHARE, "productivity", "index_response", "unreported_catch")
        yield from place.outside(-0.5, 0.5, AS_A_PERCENTAGE, "index_creep")
        yield from place.unused(
            (trial.from_year or 0) > study.time[-1], f"the projection ends in {study.time[-1]:g}", "from_year"
        )
