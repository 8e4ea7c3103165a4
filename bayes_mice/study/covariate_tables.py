"""Every covariate of a study, from its tables and its section."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_mice._util.errors import InputError, refuse, unknown
from bayes_mice._util.findings import Finding
from bayes_mice._util.wording import listed
from bayes_mice.model.covariates import LONGEST_LAG_MONTHS, OIL, TEMPERATURE, Covariate, season_of
from bayes_mice.tables import KINDS, Table, to_step
from bayes_mice.tables.steps import step_numbers

from .covariates import SHORTEST_SERIES, CovariateSpec, OilSpec, read_covariate
from .schema import StudySpec

COVARIATE_SECTIONS = {"climate": TEMPERATURE, "oil": OIL}
_DEAREST_INDEX = 5


def with_own_tables(tables: dict[str, Table]) -> dict[str, Table]:
    """A column `temperature` or `oil` among the covariates is that table."""
    for name in COVARIATE_SECTIONS.values():
        if (table := tables.get("covariates")) and (own := table.frame["series"].str.lower() == name).any():
            if name in tables:
                raise InputError(f"{table.source} and {tables[name].source} both give the {name}; keep one")
            frame = table.frame[own].drop(columns="series").rename(columns={table.kind: name})
            tables = tables | {
                name: replace(table, kind=name, frame=frame.reset_index(drop=True)),
                table.kind: replace(table, frame=table.frame[~own].reset_index(drop=True)),
            }
    return {key: table for key, table in tables.items() if len(table.frame)}


def covariate_time(past_steps: int, start: float, per_year: int) -> np.ndarray:
    """The start of each step before the horizon, as far back as a lag may reach."""
    return start - np.arange(past_steps + LONGEST_LAG_MONTHS * per_year // 12 + 2, 0, -1) / per_year


def _with_gaps(spec: StudySpec) -> bool:
    return spec.process.covariate_gaps or "covariate_gaps" not in spec.process.model_fields_set


def _oil_section(spec: StudySpec, tables: Mapping[str, Table]) -> OilSpec:
    """Where fuel is known only as money and oil has no price, the paths are an index that is 1 today."""
    oil, accounts = spec.oil, tables.get("accounts")
    billed = (accounts and "fuel" in accounts.frame) or any(fleet.fuel_cost for fleet in spec.fleets.values())
    priced = oil.level is not None or {"oil", "oil.history", "oil.table"} & tables.keys()
    by_volume = any(fleet.boat_fuel for fleet in spec.fleets.values())
    if priced or by_volume or oil == OilSpec() or not (billed or oil.moves_fish_prices):
        return oil
    for name, path in oil.paths.items():
        if (path.level or 1) > _DEAREST_INDEX:
            raise InputError(
                f"oil.paths.{name}.level: give today's price too, as `level` under [oil]; without it a level "
                "is a multiple of today's"
            )
    return oil.model_copy(update={"level": 1.0})


def sectioned_covariate(
    place: str, spec: StudySpec, tables: Mapping[str, Table], past_steps: int, time: np.ndarray, per_year: int
) -> tuple[Covariate, list[Finding]]:
    """That of `[climate]` or `[oil]`, and its warnings."""
    section, kind = (
        spec.climate if place == "climate" else _oil_section(spec, tables),
        COVARIATE_SECTIONS[place],
    )

    def frame(key: str, averaged: bool = True) -> pd.DataFrame | None:
        if key not in tables:
            return None
        rows = tables[key].frame
        # Paths given once a year or a decade are interpolated later, not held.
        finer = averaged or np.diff(np.unique(rows["time"])).min(initial=np.inf) < 0.99 / per_year
        rows = to_step(tables[key], per_year) if finer else rows
        return rows.assign(**{kind: rows[kind] * section.scale + section.baseline})

    def series(key: str) -> pd.Series | None:
        rows = frame(key)
        if rows is not None and rows["time"].duplicated().any():
            raise InputError(
                f"{tables[key].source}: a past series has no scenarios; name it as [{place}] table"
            )
        return None if rows is None else rows.set_index("time")[kind]

    past_time = covariate_time(past_steps, time[0], per_year)
    paths = frame(f"{place}.table", averaged=False)
    as_price = place == "oil" and spec.oil.fit == "price"
    return read_covariate(
        place,
        section,
        series(kind),
        series(f"{place}.history"),
        paths,
        past_time,
        time,
        per_year,
        as_price,
        _with_gaps(spec),
    )


def ahead_of(series: pd.Series, start: float, per_year: int) -> tuple[float, ...]:
    """A series by time in each step from `start` to its end; NaN in a gap."""
    steps = step_numbers(series.index.to_numpy(), per_year) - round(start * per_year)
    return tuple(series.set_axis(steps).reindex(range(steps.max() + 1)))


def _on_climate_paths(covariate: Covariate, climate: Covariate, place: str) -> Covariate:
    """A covariate with several paths has one for each path of the climate."""
    if len(covariate.names) == 1:
        return replace(covariate, source=climate.source)
    if {*covariate.names} != {*climate.names}:
        raise InputError(
            f"{place}.paths: give one path, or one for each under [climate]: {listed(climate.names)}"
        )
    order = [covariate.names.index(name) for name in climate.names]
    ordered = replace(covariate, mean=covariate.mean[:, order], past=covariate.past[:, order])
    return replace(ordered, source=climate.source, names=climate.names, probabilities=climate.probabilities)


def _correlated(covariates: Mapping[str, Covariate], per_year: int) -> dict[str, Covariate]:
    """With noise that goes together as it did about their trends and seasons. The first keeps its own."""

    def noise(one: Covariate) -> pd.Series:
        steps = np.flatnonzero(one.observed)
        design = np.column_stack([steps, np.eye(per_year)[steps % per_year]])
        values = one.past[steps, 0]
        return pd.Series(values - design @ np.linalg.lstsq(design, values)[0], steps)

    noises = pd.DataFrame({name: noise(one) for name, one in covariates.items()})
    correlation = noises.corr(min_periods=SHORTEST_SERIES).fillna(0.0).to_numpy(copy=True)
    np.fill_diagonal(correlation, 1.0)
    # Pairs that are seen in different years can give correlations that no noise has.
    slack = max(0.01 - np.linalg.eigvalsh(correlation)[0], 0.0)
    rows = np.linalg.cholesky((correlation + slack * np.eye(len(correlation))) / (1 + slack))
    return {
        name: replace(
            one,
            loadings={other: float(weight) for other, weight in zip(covariates, row, strict=True) if weight},
        )
        for (name, one), row in zip(covariates.items(), rows, strict=True)
    }


def further_covariates(
    spec: StudySpec,
    tables: Mapping[str, Table],
    climate: Covariate,
    past_steps: int,
    time: np.ndarray,
    per_year: int,
) -> tuple[dict[str, Covariate], list[Finding]]:
    """Those of the table `covariates`. Each varies as in the record, unless its section gives it paths."""
    table, built = tables.get("covariates"), dict[str, Covariate]()
    frame = to_step(table, per_year) if table else pd.DataFrame(columns=["time", "series"])
    names, found = sorted({*frame["series"]}), [*table.findings] if table else []
    refuse(
        f"covariates: {unknown('covariate', name, names)}"
        + "".join(
            f". The {name} has the section [{key}]" for key, own in COVARIATE_SECTIONS.items() if own == name
        )
        for name in spec.covariates
        if name not in names
    )
    for name in names:
        place, section = f"covariates.{name}", spec.covariates.get(name, CovariateSpec())
        if name in KINDS:
            raise InputError(
                f"{place}: the results have a {name} of their own; give this column another name"
            )
        if section.table or section.history or section.known_from_start:
            raise InputError(
                f"{place}: table, history and known_from_start go with [climate] and [oil] alone"
            )
        series = (
            frame[frame["series"] == name].set_index("time")["covariates"] * section.scale + section.baseline
        )
        past_time = covariate_time(past_steps, time[0], per_year)
        one, more = read_covariate(
            place, section, series, None, None, past_time, time, per_year, False, _with_gaps(spec)
        )
        if not one.given:
            raise InputError(f"{place}: it has no value before the projection starts, in {time[0]:g}")
        usual = one.level + one.seasons[season_of(past_time[-1], per_year)]
        last = float(one.past[-1, 0] - usual) if section.level is None else 0.0
        one = replace(one, last_noise=last, known=ahead_of(series, time[0], per_year))
        built[name], found = _on_climate_paths(one, climate, place), found + more
    together = _correlated({TEMPERATURE: climate} | built, per_year) if built else {}
    return {name: together[name] for name in built}, found
