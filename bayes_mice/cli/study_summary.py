"""What was understood of a study, for the terminal."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np
import pandas as pd

from bayes_mice.model.controls import Control
from bayes_mice.study.labels import entry_name
from bayes_mice.study.section import Section
from bayes_mice.study.study import Study
from bayes_mice.tables.gaps import FISHERY_SERIES, unobserved_steps
from bayes_mice.tables.steps import step_numbers
from bayes_mice.wording import STEP_NAMES, counted, number, spans

from .money_summary import show_money
from .terminal import say, show_list, show_pairs

Pairs = Iterator[tuple[str, str]]
_MOST_ENTRIES, _MOST_BARS = 12, 48
_BARS = "▁▂▃▄▅▆▇█"
ZERO_RULE = (
    "a zero catch with effort, or a zero index or biomass, is taken as below half the smallest positive "
    "value of its series; zero effort with no catch is a closure"
)


def _dates(study: Study, time: np.ndarray) -> str:
    return spans(step_numbers(time, study.steps_per_year), study.steps_per_year)


def _keys(keys: Mapping[str, object]) -> str:
    return ", ".join(
        f"{key} = {{ {_keys(value)} }}" if isinstance(value, Mapping) else f"{key} = {value}"
        for key, value in keys.items()
    )


def _record(study: Study) -> Pairs:
    if study.record is None:
        yield "span", "no record: the study runs on its stated parameters"
        return
    time, values = study.past.time, {name: study.record.data[name].values for name in FISHERY_SERIES}
    yield "span", f"{_dates(study, time)} ({counted(time.size, 'step')})"
    for row in study.summaries.rows if study.summaries else ():
        yield "summary", f"{row.label}: {row.text}: {row.value:g}, with a log sd of {row.spec.sd:g}"
    gaps = _dates(study, time[unobserved_steps(study.record.data)])
    yield "gaps", f"{gaps}, kept as unobserved" if gaps else "no step lacks all data"
    zeros = [f"{(array == 0).sum()} in {name}" for name, array in values.items() if (array == 0).any()]
    yield "zeros", f"{', '.join(zeros)}. The rule: {ZERO_RULE}" if zeros else "none"


def _overview(study: Study) -> Pairs:
    yield (
        "dynamics",
        ", ".join(filter(None, (study.dynamics.name, _keys(study.spec.model.model_extra or {})))),
    )
    if changes := study.process.model_dump(mode="json", exclude_defaults=True):
        yield (
            "process",
            ", ".join(
                key if on is True else f"{key} in {', '.join(map(str, on))}" for key, on in changes.items()
            ),
        )
    yield "species", ", ".join(study.species)
    fleets = (
        f"{name} (illegal)" if illegal else name
        for name, illegal in zip(study.fleets, study.past.illegal, strict=True)
    )
    yield "fleets", ", ".join(fleets) or "none"
    if study.coordinates["series"]:
        yield "indices", ", ".join(study.coordinates["series"])
    yield "step", STEP_NAMES[study.steps_per_year]
    yield from _record(study)
    yield "units", ", ".join(f"{name} {unit or 'not given'}" for name, unit in study.units.items())
    yield "projection", f"{_dates(study, study.time)}, in {study.spec.run.futures:,} futures"


def _bars(series: pd.Series, first: float, last: float, from_zero: bool) -> str:
    """A series as a line of bars over the table's span, with a space where it has no value."""
    time = series.index.to_numpy()
    count = int(min(_MOST_BARS, round((last - first) / np.diff(time).min(initial=1.0)) + 1))
    means = series.groupby(np.rint((time - first) / (last - first or 1) * (count - 1))).mean()
    low = 0.0 if from_zero else means.min()
    heights = ((means - low) / (means.max() - low or 1) * (len(_BARS) - 1)).round().reindex(range(count))
    return "".join(" " if np.isnan(height) else _BARS[int(height)] for height in heights)


def _tables(study: Study) -> Pairs:
    for key, table in study.tables.items():
        time, unit = table.frame["time"], f", in {table.unit}" if table.unit else ""
        yield key, f"{table.source}: {counted(len(time), 'value')}, {time.min():g} to {time.max():g}{unit}"
        every = {", ".join(key) or table.measure: own for key, own in table.series().items() if own.size}
        shown = dict(list(every.items())[:_MOST_ENTRIES])
        for name, own in shown.items():
            bars = _bars(own, time.min(), time.max(), table.kind != "temperature")
            yield "", f"{name:{max(map(len, shown))}}  {bars}  {number(own.min())} to {number(own.max())}"
        if len(every) > len(shown):
            yield "", f"and {len(every) - len(shown)} more series"


def _control(control: Control, step: str) -> str:
    if np.isnan(control.level):
        return f"{control.kind}: the fit gives its status quo. The past catch is a known removal"
    kind = control.unit.format(step=step, effort="effort", mass="mass")
    return (
        f"{kind}: status quo {number(control.level)}, from {number(control.lower)} to {number(control.upper)}"
    )


def _parameters(study: Study) -> Pairs:
    for name, parameter in study.parameters.items():
        if parameter.latent:
            continue
        present = np.broadcast_to(parameter.declared.present, parameter.value.shape)
        source = "stated" if name in study.spec.parameters else "default"
        texts = {
            at: f"= {parameter.value.flat[at]:.6g} ({source}, held fixed)" for at in np.flatnonzero(present)
        }
        for block in parameter.blocks:
            for position, at in enumerate(block.entries):
                texts[at] = f"~ {block.text(position)} ({'stated' if block.stated else 'default'} prior)"
                if name in study.spec.parameters and np.isfinite(parameter.value.flat[at]):
                    texts[at] += f"; {parameter.value.flat[at]:.6g} with --no-calibration"
        if len(texts) > 1 and len(set(texts.values())) == 1:
            yield f"{name}[all {len(texts)}]", next(iter(texts.values()))
            continue
        # What the user stated is shown in full, since that is what may be mistyped.
        most = len(texts) if name in (*study.spec.parameters, *study.spec.priors) else _MOST_ENTRIES
        for at in list(texts)[:most]:
            yield entry_name(name, parameter.dims, study.coordinates, int(at)), texts[at]
        if len(texts) > most:
            yield f"{name}[…]", f"and {len(texts) - most} more defaults"


def _depletion(study: Study) -> Pairs:
    for name, species in study.spec.species.items():
        for year, prior in species.depletion.items():
            yield (
                f"B/K[{name},{year:g}]",
                f"~ lognormal(median {prior.median:g}, sigma {prior.sigma:g}) (stated prior)",
            )


def _strategies(study: Study) -> Pairs:
    for name, strategy in study.strategies.items():
        keys = strategy.model_dump(exclude_defaults=True) if isinstance(strategy, Section) else {}
        yield name, ": ".join(filter(None, (keys.pop("kind", "own"), _keys(keys))))


def _scenarios(study: Study) -> Pairs:
    for place, driver in (("climate", study.climate), ("oil", study.oil)):
        for at, name in enumerate(driver.names if driver.given else ()):
            first, last = driver.mean[[0, -1], at]
            noise = f"noise {'log sd' if driver.proportional else 'sd'} {number(driver.noise_sd)}"
            course = f"from {number(first)} to {number(last)}, {noise}"
            yield f"{place} {name}", f"probability {number(driver.probabilities[at])}; {course}"


def show_study(study: Study) -> None:
    """The record, the model, the question, and every guess that was made."""
    say(f"{study.name} [SIMULATED DATA]" if study.simulated else study.name, style="bold")
    show_pairs(_overview(study))
    step, stated = STEP_NAMES[study.steps_per_year], study.spec
    sections: dict[str, Iterable[tuple[str, str]]] = {
        "Tables": _tables(study),
        "Controls": ((control.name, _control(control, step)) for control in study.controls),
        "Values and priors": (*_parameters(study), *_depletion(study)),
        "Goals" if stated.goals else "Goals (defaults)": ((n, goal.text) for n, goal in study.goals.items()),
        "Strategies" if stated.strategies else "Strategies (defaults)": _strategies(study),
        "Scenarios": list(_scenarios(study)) or [("none", "no climate or oil path is given")],
        "Variants": ((name, _keys(changes)) for name, changes in stated.variants.items()),
        "Analyses": ((name, _keys(options)) for name, options in stated.run.analyses.items()),
    }
    for title, pairs in sections.items():
        if listed := list(pairs):
            say(f"\n{title}", style="bold")
            show_pairs(listed)
    show_money(study)
    show_list("Guesses", study.notes)
    show_list("Warnings", study.warnings, "bold yellow")
    say("\nNothing stands in the way of a run.")
