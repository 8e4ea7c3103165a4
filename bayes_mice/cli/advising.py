"""The command that gives catch advice from a saved fit."""

from typing import Annotated

from typer import Option

from bayes_mice.wording import number, percent, year

from . import options as opt
from .terminal import say, show_list, show_table


def advise(
    folder: opt.Saved,
    catch: Annotated[
        list[float] | None,
        Option(
            metavar="X", help="A catch a year, in the tables' unit. Repeatable.  [default: a usual range]"
        ),
    ] = None,
    interim: Annotated[
        float | None,
        Option(metavar="X", help="The catch assumed in the first year, before the advice starts."),
    ] = None,
    years: Annotated[int | None, Option(metavar="N", min=1, help="The horizon, if not the study's.")] = None,
    futures: Annotated[int, Option(metavar="N", min=1, help="How many futures.")] = 4000,
    seed: opt.SavedSeed = None,
) -> None:
    """The Kobe II matrix and next year's catch options, from a saved fit."""
    from bayes_mice.datasets import sentences
    from bayes_mice.pipeline.advising import advise_saved
    from bayes_mice.report.catch_advice import TITLES, shown_years
    from bayes_mice.storage.folder import ADVICE_PAGE, KOBE_MATRIX

    from .outcome import finish, show_heading

    contents, advice = advise_saved(
        folder, catch or None, interim=interim, years=years, futures=futures, seed=seed
    )
    show_heading(contents.summary)
    shown, mass = advice.p_green.isel(year=shown_years(advice)), contents.fit.study.units["mass"]
    say(f"\n{TITLES['p_green']}", style="bold")
    rows = ([number(row.catch.item(), digits=4), *map(percent, row.values)] for row in shown)
    show_table(
        [f"catch ({mass})" if mass else "catch", *(str(year(when)) for when in shown.year.values)], rows
    )
    show_list("Warnings", sentences(advice, "warnings"), "bold yellow")
    say(f"\nMatrix: {folder / KOBE_MATRIX}")
    finish(contents.summary, folder, page=ADVICE_PAGE)
