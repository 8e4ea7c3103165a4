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

from .covariates import CovariateSpec, OilSpec
from .labels import position
from .paths import SHORTEST_SERIES, read_covariate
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


def covariate_sections(spec: StudySpec) -> dict[str, tuple[str, CovariateSpec]]:
    """By its dotted name, each section with the kind of its tables."""
    own = {place: (kind, getattr(spec, place)) for place, kind in COVARIATE_SECTIONS.items()}
    return own | {f"covariates.{name}": ("covariates", one) for name, one in spec.covariates.items()}


def _of_one(table: Table, name: str) -> Table:
    """The table of a further covariate holds that alone, or has a column of its name."""
    names = sorted({*table.frame.get("series", ())})
    if len(names) > 1:
        own = names[position(name, names, "column", table.source)]
        table = replace(table, frame=table.frame[table.frame["series"] == own])
    return replace(table, frame=table.frame.drop(columns="series", errors="ignore"))


def _covariate(
    place: str,
    section: CovariateSpec,
    spec: StudySpec,
    tables: Mapping[str, Table],
    past_steps: int,
    time: np.ndarray,
    per_year: int,
) -> tuple[Covariate, list[Finding]]:
    name = section.covariate or place.partition(".")[2]

    def frame(key: str, averaged: bool = True) -> pd.DataFrame | None:
        if key not in tables:
            return None
        table = _of_one(tables[key], name)
        # Paths given once a year or a decade are interpolated later, not held.
        finer = averaged or np.diff(np.unique(table.frame["time"])).min(initial=np.inf) < 0.99 / per_year
        rows = to_step(table, per_year) if finer else table.frame
        return rows.assign(**{table.kind: rows[table.kind] * section.scale + section.baseline})

    def series(key: str) -> pd.Series | None:
        rows = frame(key)
        if rows is not None and rows["time"].duplicated().any():
            raise InputError(
                f"{tables[key].source}: a past series has no scenarios; name it as [{place}] table"
            )
        return None if rows is None else rows.set_index("time").iloc[:, -1]

    keys = (section.covariate or "covariates", f"{place}.history", f"{place}.table")
    covariate, found = read_covariate(
        place,
        section,
        series(keys[0]),
        series(keys[1]),
        frame(keys[2], averaged=False),
        covariate_time(past_steps, time[0], per_year),
        time,
        per_year,
        place == "oil" and spec.oil.fit == "price",
        _with_gaps(spec),
    )
    if not section.covariate and (own := series(keys[0])) is not None:
        covariate = replace(covariate, known=ahead_of(own, time[0], per_year))
    return covariate, [*(one for key in keys[1:] if key in tables for one in tables[key].findings), *found]


def sectioned_covariate(
    place: str, spec: StudySpec, tables: Mapping[str, Table], past_steps: int, time: np.ndarray, per_year: int
) -> tuple[Covariate, list[Finding]]:
    """That of `[climate]` or `[oil]`, and its warnings."""
    section = spec.climate if place == "climate" else _oil_section(spec, tables)
    return _covariate(place, section, spec, tables, past_steps, time, per_year)


def ahead_of(series: pd.Series, start: float, per_year: int) -> tuple[float, ...]:
    """A series by time in each step from `start` to its end; NaN in a gap."""
    steps = step_numbers(series.index.to_numpy(), per_year) - round(start * per_year)
    return tuple(series.set_axis(steps).reindex(range(steps.max() + 1)))


def _on_common_paths(covariates: Mapping[str, Covariate]) -> dict[str, Covariate]:
    """The scenarios of the climate are those of the first that has several. Others have the same, or one."""
    leader = next((one for one in covariates.values() if len(one.names) > 1), covariates[TEMPERATURE])
    built, models = {}, dict[tuple, str]()
    for name, one in covariates.items():
        if len(one.names) > 1 and {*one.names} != {*leader.names}:
            raise InputError(
                f"{one.source}.paths: give one path, or one for each under [{leader.source}]: "
                f"{listed(leader.names)}"
            )
        order = [one.names.index(path) if len(one.names) > 1 else 0 for path in leader.names]
        runs = one.runs.on_paths(order)
        built[name] = replace(
            one, source="climate", names=leader.names, probabilities=leader.probabilities, runs=runs
        )
        if runs.path.size > len(order):
            models[*zip(runs.model, runs.weight.round(9), strict=True)] = one.source
    if len(models) > 1:
        places = listed(f"[{place}]" for place in models.values())
        raise InputError(f"{places}: a future has one model, so give them the same models and `weights`")
    return built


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
    """Those of the table `covariates`. Each varies as in the record, unless its section gives it paths.

    If there are any, the climate comes with them, on the scenarios that they share.
    """
    table, built = tables.get("covariates"), dict[str, Covariate]()
    names, found = (sorted({*table.frame["series"]}), [*table.findings]) if table else ([], [])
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
        if section.known_from_start:
            raise InputError(f"{place}: known_from_start goes with [climate] and [oil] alone")
        past_time = covariate_time(past_steps, time[0], per_year)
        one, more = _covariate(place, section, spec, tables, past_steps, time, per_year)
        if not one.given:
            raise InputError(f"{place}: it has no value before the projection starts, in {time[0]:g}")
        usual = one.level + one.seasons[season_of(past_time[-1], per_year)]
        last = float(one.past[-1, 0] - usual) if section.level is None else 0.0
        built[name], found = replace(one, last_noise=last), found + more
    if not built:
        return {}, found
    together = _on_common_paths({TEMPERATURE: climate} | built)
    return _correlated(together, per_year) | {TEMPERATURE: together[TEMPERATURE]}, found
