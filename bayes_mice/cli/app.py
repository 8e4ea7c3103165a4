"""The list of commands, and the options that come before one."""

from typing import Annotated

import typer
from typer import Option

from bayes_mice import __version__

from . import preparing, running

app = typer.Typer(
    help="Bayesian bio-economic fishery models: from tables to the probability that a plan holds.",
    epilog="Exit status: 0 done; 2 bad input; 3 results written, but the fit did not converge.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["--help", "-h"]},
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"bayes-mice {__version__}")
        raise typer.Exit


@app.callback()
def _before(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Holds the options that come before a command."""


for _command in (running.run, running.calibrate, running.diagnose, running.evaluate, running.report):
    app.command()(_command)
app.command()(running.advise)
app.command()(running.mse)
app.command()(running.apply)
app.command()(running.batch)
app.command()(running.backtest)
app.command()(preparing.read)
app.command()(preparing.check)
app.command("list")(preparing.list_studies)
app.command("new")(preparing.new)
