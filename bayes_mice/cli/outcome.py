"""What a run found, for the terminal."""

from pathlib import Path

import typer

from bayes_mice.advice.summary import CalibrationSummary, Summary, caveats, converged
from bayes_mice.datasets import NamedDatasets, sentences
from bayes_mice.study.study import BASE, Study
from bayes_mice.wording import counted, number

from . import NOT_CONVERGED
from .terminal import complain, say, show_list, show_pairs, show_table

_MOST_PARAMETERS = 40


def _verdict(calibration: CalibrationSummary) -> str:
    if calibration["converged"] is None:
        return "not sampled"
    error = (calibration["mean_relative_error"] or {}).get("total")
    return (
        f"{'converged' if calibration['converged'] else 'NOT converged'} ({calibration['sampler']}): "
        f"R-hat {number(calibration['max_rhat'], digits=4)}, ESS {number(calibration['min_ess_bulk'])}, "
        f"{counted(calibration['divergences'] or 0, 'divergence')} in {calibration['draws']:,} draws"
    ) + ("" if error is None else f"; mean relative error of the catch {error:.1%}")


def show_heading(summary: Summary) -> None:
    """The study's name, its caveats, and the verdict on each fit."""
    labels = "".join(f" [{label.upper()}]" for label in caveats(summary))
    say(f"\n{summary['study']}{labels}", style="bold")
    weights = summary.get("weights", {})
    fits = {BASE: summary["calibration"], **summary.get("variants", {})}
    show_pairs(
        (
            f"fit {name}" if len(fits) > 1 else "fit",
            _verdict(fit) + (f"; weight {weights[name]:.2f}" if name in weights else ""),
        )
        for name, fit in fits.items()
    )


def _warnings(summary: Summary) -> None:
    show_list("Warnings", summary["warnings"], "bold yellow")


def show_fit(summary: Summary) -> None:
    """The verdict, the first parameters, and the warnings."""
    show_heading(summary)
    parameters = list(summary["calibration"]["parameters"].items())
    rows = ([name, *map(number, entry.values())] for name, entry in parameters[:_MOST_PARAMETERS])
    show_table(["parameter", "mean", "sd", "5%", "50%", "95%"], rows)
    if len(parameters) > _MOST_PARAMETERS:
        say(f" and {len(parameters) - _MOST_PARAMETERS} more in parameters.csv")
    _warnings(summary)


def show_results(summary: Summary, study: Study) -> None:
    """The verdict, the table of strategies, and the warnings."""
    show_heading(summary)
    futures, strategies = summary["futures"], summary["strategies"]
    span = f"{int(futures['first'])}–{int(futures['last'])}"
    say(f"\nProbability that the goals hold throughout {span}, in {futures['n']:,} futures", style="bold")
    show_pairs(summary["goals"].items())
    priced = any(entry["npv"] is not None for entry in strategies.values())
    amounts = [
        ("first year", study.units["mass"]),
        ("median catch a year", study.units["mass"]),
        ("median NPV", study.units["money"]),
    ][: 3 if priced else 2]
    headers = [f"{name} ({unit})" if unit else name for name, unit in amounts]
    rows = (
        [
            name,
            f"{entry['robustness']:.3f} ± {entry['robustness_se']:.3f}",
            *(f"{entry['goals'][goal]:.2f}" for goal in summary["goals"]),
            *map(
                number,
                (entry.get("first_year_catch"), entry["median_catch"], entry["median_npv"])[: len(amounts)],
            ),
        ]
        for name, entry in strategies.items()
    )
    show_table(["strategy", "all goals", *summary["goals"], *headers], rows, bold=summary["recommended"])
    best = strategies[summary["best"]]["robustness"]
    say(
        f"\nMost robust: {summary['best']}, which keeps every goal in {best:.1%} of futures."
        if best
        else "\nNo strategy keeps every goal in any future."
    )
    if summary["recommended"] is None:
        say(f"No plan is recommended. {summary['recommendation']['reason']}")
    elif len(strategies) > 1 and "recommendation" in summary:
        say(f"Recommended: {summary['recommended']}. {summary['recommendation']['reason']}")
    _warnings(summary)


def show_checks(summary: Summary, checks: NamedDatasets) -> None:
    """The findings of each check."""
    show_heading(summary)
    for name, check in checks.items():
        show_list(check.attrs.get("title", name), sentences(check))
    _warnings(summary)


def finish(summary: Summary, folder: Path, quick: bool = False, page: str = "report.html") -> None:
    """Name the report, and exit with a failing status if a full fit did not converge."""
    from bayes_mice.storage.folder import PROVENANCE, read_json

    if aside := read_json(folder / PROVENANCE).get("set_aside"):
        say(f"\nOut of date, and moved to {folder / Path(min(aside.values())).parent}: {', '.join(aside)}")
    say(f"\nReport: {folder / page}")
    if not (converged(summary) or summary["quick"] or quick):
        complain("the fit did not converge: the results are written, but do not advise on them")
        raise typer.Exit(NOT_CONVERGED)
