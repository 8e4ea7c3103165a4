"""The commands that test management procedures, and apply one."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bayes_mice.closed_loop.usual import USUAL_LIMIT, USUAL_TERMS
from bayes_mice.wording import number, percent

from . import options as opt
from .terminal import say, show_list, show_table


def mse(
    folder: opt.Saved,
    strategy: opt.Strategies = None,
    rule: Annotated[
        list[str] | None,
        Option(
            metavar="NAME", help="Tune assessment, index-slope, index-target or constant-catch. Repeatable."
        ),
    ] = None,
    floor: Annotated[
        float | None,
        Option(
            metavar="P",
            min=0,
            max=1,
            help=f"The least robustness of a tuned rule.  [default: {USUAL_TERMS['robustness_floor']}]",
        ),
    ] = None,
    every: Annotated[
        int | None, Option(metavar="N", min=1, help="Years between its decisions.  [default: 1]")
    ] = None,
    max_change: Annotated[
        str | None,
        Option(metavar="RATE", help="Its fastest change, which holds back a cut too.  [default: none]"),
    ] = None,
    max_rise: Annotated[
        str | None, Option(metavar="RATE", help=f"Its fastest rise.  [default: {USUAL_TERMS['max_rise']}]")
    ] = None,
    against: Annotated[
        list[Path] | None, Option(metavar="DIR", help="Another fit of this fishery, as a trial. Repeatable.")
    ] = None,
    limit: Annotated[
        float, Option(metavar="X", help="The share of Bmsy that a stock must stay above.")
    ] = USUAL_LIMIT,
    retune: Annotated[
        bool, Option("--retune", help="Tune anew for each survey that is tried. Slow.")
    ] = False,
    futures: Annotated[int, Option(metavar="N", min=1, help="How many futures.")] = 4000,
    seed: opt.SavedSeed = None,
    quick: opt.Quick = False,
    replace: opt.Replace = False,
) -> None:
    """Tune management procedures on a saved fit, and test them in a closed loop."""
    from bayes_mice.datasets import sentences
    from bayes_mice.pipeline.procedures import mse_saved
    from bayes_mice.report.procedures import MEASURES, measure_rows
    from bayes_mice.storage.folder import MSE_PAGE
    from bayes_mice.strategies.procedures.regulation import regulation

    from .outcome import finish, show_heading

    terms = {"robustness_floor": floor, "every_years": every, "max_change": max_change, "max_rise": max_rise}
    contents, tested = mse_saved(
        folder,
        strategies=strategy or (),
        rules=rule or (),
        terms={key: value for key, value in terms.items() if value is not None},
        against=against or (),
        futures=futures,
        seed=seed,
        monitoring="retune" if retune else "same",
        limit=limit,
        quick=quick,
        replace=replace,
    )
    show_heading(contents.summary)
    rows = list(measure_rows(tested))
    names = ["", *(", ".join(filter(None, words)).lower() for words in MEASURES.values())]
    show_table(["", *(row[0] for row in rows)], list(zip(names, *rows, strict=True))[1:])
    if tested.sizes["trial"] > 1:
        by_trial = ([one.trial.item(), *map(percent, one.values)] for one in tested.robustness.T[1:])
        show_table(["goals hold, in a trial", *(row[0] for row in rows)], by_trial)
    for name, section in json.loads(tested.sections).items():
        show_list(f"The rule of {name}", regulation(contents.fit.study, section))
    show_list("Warnings", sentences(tested, "warnings"), "bold yellow")
    finish(contents.summary, folder, page=MSE_PAGE)


def apply(
    saved: Annotated[Path, Argument(metavar="DIR", help="A folder that `mse` wrote, or its procedures.nc.")],
    study: Annotated[
        str, Argument(metavar="STUDY", help="The study or folder of tables, with the new years.")
    ],
    strategy: Annotated[
        str | None, Option(metavar="NAME", help="The procedure, if several were tested.")
    ] = None,
) -> None:
    """This year's catch or effort under a tested procedure."""
    from bayes_mice.datasets import sentences
    from bayes_mice.pipeline.procedures import apply_saved
    from bayes_mice.strategies.procedures.regulation import regulation

    tested, name, found = apply_saved(saved, study, strategy)
    fitted, section = tested.fit.study, tested.sections[name]
    what = "Effort" if section.get("sets") == "effort" else "Catch limit"
    say(f"\n{fitted.name}{' [SIMULATED DATA]' if fitted.simulated else ''}", style="bold")
    show_list(f"The rule of {name}", regulation(fitted, section))
    say(f"\n{what} for {found.advice_year} ({found.limit.units})", style="bold")
    columns = (found[key].values for key in ("limit", "last_limit", "estimated_stock"))
    rows = (
        [stock, *(number(value, digits=4) for value in values)]
        for stock, *values in zip(found.species.values.tolist(), *columns, strict=True)
    )
    show_table(
        [
            "",
            str(found.advice_year),
            "the year before",
            "index" if section["kind"] == "index" else "estimated status",
        ],
        rows,
    )
    say(
        f"\n{'' if found.is_new else 'No decision is due this year. '}The "
        f"next is due for {found.next_decision}."
    )
    if not found.within_tested:
        say(
            "The new data lie OUTSIDE what was tested: review the procedure before you use this figure.",
            style="bold yellow",
        )
    else:
        say(
            "The new data lie within what was tested."
            if found.sizes["year"]
            else "The tables hold no new year."
        )
    show_list("Warnings", sentences(found, "warnings"), "bold yellow")
