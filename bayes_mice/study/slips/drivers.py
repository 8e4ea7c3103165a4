"""Slips in `[climate]`, `[oil]`, and `[monitoring]` of them and of the stocks."""

from .. import strategy_schema as schema
from ..study import Study
from .place import AS_A_SHARE, Place, Slips, idle

_BLIND = (schema.FixedSpec, schema.CatchSpec, schema.TransitionSpec)


def _driver(study: Study, name: str, table: str) -> Slips:
    spec, driver = getattr(study.spec, name), getattr(study, name)
    place = Place(name, spec)
    yield from place.idle(not driver.given, "there is no `level` and no table to start from")
    if not driver.given:
        return
    staged = any(isinstance(path.trend, tuple) for path in spec.paths.values())
    yield from place.idle(not staged, "no path has a trend for each stage", "stages")
    late = staged and min(spec.stages, default=0) > study.time[-1]
    yield from place.idle(late, f"the projection ends in {study.time[-1]:g}", "stages")
    yield from place.idle(spec.level is None, "it dates a `level`, and none is given", "year")
    yield from place.idle(not driver.noise_sd, "there is no noise", "noise_autocorrelation")
    yield from place.idle(len(driver.names) == 1, "there is one path", "known_from_start")
    tabled = {table, f"{name}.table", f"{name}.history"} & study.tables.keys()
    yield from place.idle(not tabled, "it converts tables, and there is none", "scale", "baseline")
    for label, path in spec.paths.items():
        if path.probability == 0:
            yield idle(f"{name}.paths.{label}", "its probability is 0")
        if name == "climate":
            why = "it is in °C a year here; check its period"
            yield from Place(f"{name}.paths.{label}", path).outside(-0.5, 0.5, why, "trend")


def _watches_stocks(spec: object) -> bool:
    if isinstance(spec, schema.TableSpec):
        return bool(spec.gains or spec.trigger)
    if isinstance(spec, schema.OptimizedSpec):
        return spec.rule in ("feedback", "hockey-stick")
    return not isinstance(spec, _BLIND)


def driver_slips(study: Study) -> Slips:
    spec = study.spec
    yield from _driver(study, "climate", "temperature")
    yield from _driver(study, "oil", "oil")
    climate = Place("climate", spec.climate)
    yield from climate.outside(-2, 45, "it is the sea's temperature in °C", "level")
    yield from climate.outside(0, 5, "it is in °C", "noise_sd")
    # Paths that the dynamics ignore have a warning of their own, and a variant may use temperature.
    ignored = not (
        study.dynamics.needs_temperature
        or len(study.climate.names) > 1
        or spec.climate.paths
        or spec.variants
    )
    yield from climate.idle(ignored and study.climate.given, "the dynamics ignore temperature")
    unburnt = study.oil.given and not study.accounts.effort_fuel.any()
    yield from Place("oil", spec.oil).idle(unburnt, "no fleet has `boat_fuel`")
    place = Place("monitoring", spec.monitoring)
    blind = spec.strategies and not any(map(_watches_stocks, study.strategies.values()))
    yield from place.idle(
        blind, "no strategy of the study watches the stocks", "stocks", "noise_sd", "delay_steps"
    )
    yield from place.idle(len(study.scenarios) == 1, "there is one scenario", "branch_delay_years")
    yield from place.outside(0, 2, f"it is a log sd; {AS_A_SHARE}", "noise_sd")
    yield from place.outside(0, study.time.size - 1, "nothing would be seen before the end", "delay_steps")
