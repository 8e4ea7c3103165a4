"""What only the joined record shows to be amiss in its tables, and has one right mend."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_mice._util.findings import Finding, finding
from bayes_mice._util.wording import listed, spans
from bayes_mice.tables import Table
from bayes_mice.tables.names import name_key, names_in
from bayes_mice.tables.steps import periods_per_year, step_numbers, step_starts
from bayes_mice.tables.table import DEFAULT_SPECIES, SIGNED, SNAPSHOTS, SUMMED

from .study import Study

# Two series whose ratio varies by no more than this, and their rounding, are the same data.
_SAME = 0.03


def _catch_rates(study: Study) -> Iterator[tuple[str, str]]:
    """The species and name of each index that is the catch over the effort, of one fleet or of all."""
    past = study.past
    for label, s, index in zip(study.coordinates["series"], past.series_species, past.index.T, strict=True):
        catch, effort = (
            np.column_stack([own, np.nansum(own, axis=1)]) for own in (past.catch[:, s], past.effort)
        )
        known = index[index > 0]
        step = next((10.0**-n for n in range(7) if np.allclose(known, known.round(n), rtol=1e-12, atol=0)), 0)
        with np.errstate(all="ignore"):
            ratios = np.log(catch / effort / index[:, None]).T
        for own in (row[np.isfinite(row)] for row in ratios if np.isfinite(row).sum() > 3):
            # Only the plain quotient, in whatever unit, is allowed its rounding, or to be flat.
            plain = abs((np.median(own) / np.log(10) + 0.5) % 1 - 0.5) < 0.02
            if np.ptp(own) < _SAME + plain * step / known.min() and (
                plain or np.ptp(np.log(known)) > 3 * _SAME
            ):
                yield study.species[s], str(label).removeprefix(study.species[s]).removeprefix(":")


def _without_catch_rates(study: Study, table: Table, found: list[Finding]) -> Table:
    frame = table.frame
    for species, series in dict.fromkeys(_catch_rates(study)):
        names = frame.reindex(columns=["species", "series"], fill_value="").map(name_key)
        owned = names["species"].isin([name_key(species), DEFAULT_SPECIES])
        frame = frame[
            ~(
                owned & (names["series"] == name_key(series or species))
                | owned & (names["series"] == "") & (not series)
            )
        ]
        text = f"the index {series or species} is the catch over the effort, which the fit already uses"
        found.append(table.told(f"{text}, so it is left out"))
    return table if frame is table.frame else replace(table, frame=frame.reset_index(drop=True))


def _with_seasons(table: Table, steps_per_year: int, found: list[Finding]) -> Table:
    """A step that lacks some months gets them from the usual seasons, so that its mean is not biased."""
    frame, kind, periods = table.frame, table.kind, periods_per_year(table.frame["time"])
    if periods <= steps_per_year or periods % steps_per_year:
        return table
    added = []
    for names, rows in frame.groupby(table.labels) if table.labels else [((), frame)]:
        values = rows.groupby(step_numbers(rows["time"], periods))[kind].mean()
        first, last = values.index[[0, -1]] // periods * periods
        by_year = values.reindex(range(first, last + periods)).to_numpy().reshape(-1, periods)
        whole = np.isfinite(by_year).all(axis=1)
        if whole.sum() < max(2, np.isfinite(by_year).any(axis=1).sum() / 2):
            continue
        step = pd.DataFrame(by_year.reshape(-1, periods // steps_per_year))
        usual = pd.DataFrame(np.tile(by_year[whole].mean(axis=0), len(by_year)).reshape(step.shape))
        level, seen = step.mean(axis=1), usual.where(step.notna()).mean(axis=1)
        filled = usual.add(level - seen, axis=0) if kind in SIGNED else usual.mul(level / seen, axis=0)
        filled = filled.where(step.isna()).to_numpy().ravel()
        at = np.flatnonzero(np.isfinite(filled))
        new = {"time": step_starts(first + at, periods), **dict(zip(table.labels, names, strict=True))}
        added += [pd.DataFrame(new | {kind: filled[at]})] if at.size else []
    if not added:
        return table
    dates = spans(step_numbers(pd.concat(added)["time"], periods), periods)
    found.append(table.told(f"{dates} filled in from the usual seasons and the rest of the step"))
    return replace(
        table, frame=pd.concat([frame, *added]).sort_values(["time", *table.labels], ignore_index=True)
    )


def _without_strays(study: Study, table: Table, found: list[Finding]) -> Table:
    """A price list often covers more than the study does, and a price alone makes no stock or fleet."""
    for label, declared in (("species", study.spec.species), ("fleet", study.spec.fleets)):
        known = {key for kind in (*SUMMED, *SNAPSHOTS) for key in names_in(study.tables.get(kind), label)}
        own = names_in(table, label)
        strays = [name for key, name in own.items() if key not in {*known, *map(name_key, declared)}]
        # A stray name beside one that has no price may be the same, which is refused later.
        if strays and known & {*own} and not names_in(study.tables.get("catch"), label).keys() - {*own}:
            found.append(
                finding("not-used", f"{table.source}: nothing else names {listed(strays)}", table.source)
            )
            table = replace(table, frame=table.frame[~table.frame[label].isin(strays)].reset_index(drop=True))
    return table


def mended_tables(study: Study) -> tuple[dict[str, Table], list[Finding]]:
    """The tables, and a note of each mend."""
    tables, found = dict(study.tables), list[Finding]()
    if "index" in tables:
        tables["index"] = _without_catch_rates(study, tables["index"], found)
    if "price" in tables:
        tables["price"] = _without_strays(study, tables["price"], found)
    tables = {key: table for key, table in tables.items() if len(table.frame)}
    for key, table in tables.items():
        if table.kind not in (*SUMMED, "accounts", "diet"):
            tables[key] = _with_seasons(table, study.steps_per_year, found)
    return tables, found
