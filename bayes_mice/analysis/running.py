"""Running analyses: those of a run, or one by name."""

import functools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import xarray as xr

from bayes_mice._util.datasets import result_dataset
from bayes_mice._util.errors import InputError
from bayes_mice._util.findings import finding
from bayes_mice._util.progress import Progress, shown, under
from bayes_mice._util.runtime import in_float64
from bayes_mice._util.workers import Client
from bayes_mice.management.advice.comparison import Comparison
from bayes_mice.management.advice.recommendation import LIKELY
from bayes_mice.management.optimiser.optimum import Optimum
from bayes_mice.management.resolve import Resolver
from bayes_mice.projection.evaluator import Evaluator
from bayes_mice.projection.futures import Futures
from bayes_mice.study.strategies import OptimizedSpec

from .catalogue import DEFAULTS, checked_options, find_analysis

_Value = TypeVar("_Value")


def _prepared(
    comparison: Comparison, name: str, options: Mapping[str, object], place: str
) -> Callable[[], xr.Dataset]:
    """An analysis with its options checked, ready to run."""
    checked = checked_options(name, options, comparison.futures.study, comparison.strategies, place)

    progress = under(name, comparison.progress)

    def run() -> xr.Dataset:
        progress("Analysing", 0, None)
        return find_analysis(name)(replace(comparison, progress=progress), **checked)

    return run


def run_analyses(comparison: Comparison, extra: Sequence[str] = ()) -> dict[str, xr.Dataset]:
    """The default analyses, those of the study's `[run.analyses]`, and `extra`, by name.

    An analysis that does not suit the fit gives its refusal as its finding, so that the run is not lost.
    """
    wanted: dict[str, Mapping[str, object]] = {name: {} for name in DEFAULTS}
    if comparison.scores[comparison.best].robustness < LIKELY:
        wanted["easing"] = {"probability": LIKELY}
    if comparison.futures.study.recorded_accounts.given.any():
        wanted["reference-points"] = {}
    if len(comparison.futures.run_weights()) > 1:
        wanted["shares-over-time"] = {}
    wanted |= {name: {} for name in extra} | comparison.futures.study.spec.run.analyses
    ready = {name: _prepared(comparison, name, options, "run.analyses") for name, options in wanted.items()}
    results = {}
    for name, run in ready.items():
        try:
            results[name] = run()
        except InputError as error:
            reasons = (finding("not-made", problem) for problem in error.problems)
            results[name] = result_dataset(f"{name}: not made", reasons, {})
    return results


class _OnDemand(Mapping[str, _Value]):
    """A mapping that makes each value when it is first read."""

    def __init__(self, names: Iterable[str], make: Callable[[str], _Value]) -> None:
        self._names, self._make = list(names), functools.cache(make)

    def __getitem__(self, name: str) -> _Value:
        if name not in self._names:
            raise KeyError(name)
        return self._make(name)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


def _on_demand(empty: Comparison, named: Mapping[str, object]) -> Comparison:
    """A comparison that optimises and scores only the strategies that the analysis looks at."""
    resolver = Resolver(empty.futures, empty.budget, empty.progress, empty.client)
    evaluator = Evaluator(empty.futures)
    specs = {name: resolver.spec(strategy) for name, strategy in named.items()}
    built = _OnDemand(specs, lambda name: resolver.strategy(specs[name]))
    return replace(
        empty,
        strategies=built,
        scores=_OnDemand(specs, lambda name: evaluator.score(built[name], empty.client, warned=True)),
        optima=_OnDemand(
            (name for name, spec in specs.items() if isinstance(spec, OptimizedSpec | Optimum)),
            lambda name: specs[name] if isinstance(specs[name], Optimum) else resolver.optimum(specs[name]),
        ),
    )


@in_float64
def analyze(
    subject: Futures | Comparison,
    name: str,
    *,
    among: Sequence[str] | Mapping[str, object] | None = None,
    quick: bool = False,
    progress: bool | Progress = True,
    client: Client | None = None,
    **options: object,
) -> xr.Dataset:
    """One analysis, by name: why the scores are what they are, or what could change them.

    subject: futures, or a comparison of strategies on them.
    name: the analysis, such as `binding`, `failure` or `sensitivity`. A wrong name is refused with the list.
    among: for futures, the strategies to consider, as names or as `{name: strategy}`; the study's by default.
    quick: whether to keep any search short.
    progress: whether to show it, or a function of (label, done, total) to tell.
    client: a `dask.distributed.Client` to share the work with.
    options: those of `[run.analyses.NAME]`. With futures, `strategy` may be anything that `project` takes.

    Returns a Dataset whose variables each have a `long_name` and `units`. Its `findings` attribute is a JSON
    list of its conclusions in words.

    >>> result = bm.analyze(futures, "binding", among=["status-quo", "closure"], progress=False)
    >>> years = result.years_held.sel(probability=0.9).to_pandas()
    """
    if not isinstance(subject, Futures | Comparison):
        raise InputError(f"expected the Futures that `sample_futures` returns, not {type(subject).__name__}")
    if among is not None and (isinstance(subject, Comparison) or isinstance(among, str) or not among):
        raise InputError("among: goes with futures, and lists at least one strategy")
    with shown(progress) as report:
        if isinstance(subject, Futures):
            among = subject.study.strategies if among is None else among
            named: dict = dict(among) if isinstance(among, Mapping) else {one: one for one in among}
            if (strategy := options.get("strategy")) is not None:
                options["strategy"] = label = strategy if isinstance(strategy, str) else "the given strategy"
                named.setdefault(label, strategy)
            subject = _on_demand(Comparison(subject, {}, {}, {}, quick, report, client), named)
        comparison = replace(
            subject, quick=quick or subject.quick, progress=report, client=client or subject.client
        )
        return _prepared(comparison, name, options, "analyze")()
