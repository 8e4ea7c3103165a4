"""The commands that prepare a study, and sample nothing."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bayes_mice._util.errors import InputError

from . import options as opt
from . import terminal


def _by_key(flag: str, pairs: list[str] | None) -> dict[str, list[str]]:
    """The values of each key, from texts such as `Stock=Ling`."""
    found: dict[str, list[str]] = {}
    for pair in pairs or ():
        key, sign, value = pair.partition("=")
        if not sign:
            raise InputError(f"{flag} takes two words joined by =, not '{pair}'")
        found.setdefault(key.strip(), []).append(value.strip())
    return found


def read(
    file: Annotated[Path, Argument(metavar="FILE", help="A text table, a workbook or a NetCDF file.")],
    kind: Annotated[
        str,
        Option(
            "--as",
            metavar="KIND",
            help="catch, effort, index, biomass, temperature, price, oil, patrols, accounts, covariates "
            "or diet.",
        ),
    ],
    sheet: Annotated[str | None, Option(metavar="NAME", help="The sheet of a workbook.")] = None,
    decimal: Annotated[str | None, Option(metavar="MARK", help="The decimal mark: '.' or ','.")] = None,
    dayfirst: Annotated[
        bool | None, Option("--dayfirst/--monthfirst", help="Whether 01/04/2015 is 1 April or 4 January.")
    ] = None,
    encoding: Annotated[str | None, Option(metavar="NAME", help="The encoding, such as cp1251.")] = None,
    missing: Annotated[
        list[str] | None, Option(metavar="CODE", help="A code for a missing value, such as -999. Repeatable.")
    ] = None,
    where: Annotated[
        list[str] | None, Option(metavar="HEADER=VALUE", help="Keep the rows with this value. Repeatable.")
    ] = None,
    summed: Annotated[
        list[str] | None,
        Option(
            "--sum", metavar="HEADER", help="Sum over this column, or over `rows` or `columns`. Repeatable."
        ),
    ] = None,
    column: Annotated[
        list[str] | None, Option(metavar="ROLE=HEADER", help="Name a column, as in catch=Tonnes. Repeatable.")
    ] = None,
    ignore: Annotated[
        list[str] | None, Option(metavar="HEADER", help="A column to leave out. Repeatable.")
    ] = None,
    wide: Annotated[str | None, Option(metavar="LABEL", help="What wide columns are, such as fleet.")] = None,
    absent: Annotated[
        str | None,
        Option(metavar="MEANING", help="What an amount with no row or no number is: zero or missing."),
    ] = None,
    unit: Annotated[str | None, Option(metavar="NAME", help="The unit of the values, such as kg.")] = None,
    latitude: Annotated[
        list[float] | None, Option(metavar="DEGREES", help="Of a grid: once for a point, twice for a box.")
    ] = None,
    longitude: Annotated[
        list[float] | None, Option(metavar="DEGREES", help="The same; for a box, the west edge first.")
    ] = None,
    depth: Annotated[str | None, Option(metavar="METRES", help="Of a grid: a depth, or `bottom`.")] = None,
    months: Annotated[
        list[int] | None, Option(metavar="NUMBER", help="A month of the season to average. Repeatable.")
    ] = None,
) -> None:
    """Print a file as the tidy table that a study would use."""
    from bayes_mice.study.leftovers import with_spare_columns_told
    from bayes_mice.study.parsing import validate
    from bayes_mice.tables import read_table, table_to_csv

    if decimal not in (None, ".", ","):
        raise InputError(f"--decimal is '.' or ',', not '{decimal}'")
    stated: dict[str, object] = {
        "sheet": sheet,
        "decimal": decimal,
        "dayfirst": dayfirst,
        "encoding": encoding,
        "absent": absent,
        "unit": unit,
    }
    stated |= {"missing": missing or [], "sum": summed or [], "ignore": ignore or [], "wide": wide}
    for axis, degrees in (("latitude", latitude), ("longitude", longitude)):
        stated[axis] = degrees[0] if degrees and len(degrees) == 1 else degrees or None
    stated |= {"depth": depth, "months": months or []}
    stated["where"] = _by_key("--where", where)
    stated["columns"] = {role: headers[-1] for role, headers in _by_key("--column", column).items()}
    table = read_table(file, kind, validate({"tables": {"catch": stated}}, "read").tables.catch)
    table = with_spare_columns_told({kind: table})[kind]
    terminal.note(*table.notes, *([f"{table.source}: the unit is {table.unit}"] if table.unit else []))
    terminal.note(*table.warnings, label="warning")
    # As bytes: the table is UTF-8 whatever the terminal's encoding.
    sys.stdout.buffer.write(table_to_csv(table.frame.drop(columns="discards", errors="ignore")).encode())
    sys.stdout.flush()


def check(
    study: opt.StudyName,
    dynamics: opt.DynamicsName = None,
    no_calibration: opt.NoCalibration = False,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the tables as read, in a png, svg or pdf.")
    ] = None,
) -> None:
    """Show what was understood of a study, with no sampling."""
    from bayes_mice.workflow.preflight import checked_study

    from .study_summary import show_study

    if plot and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--plot: {plot.name} must end in .png, .svg or .pdf")
    show_study(checked := checked_study(study, dynamics, calibration=not no_calibration))
    if plot:
        from bayes_mice import plots

        plots.record(checked).savefig(plot)
        terminal.say(f"Plot: {plot}")


def list_studies() -> None:
    """List the bundled studies."""
    from bayes_mice.study.bundled import bundled_files
    from bayes_mice.study.parsing import read_settings

    files = bundled_files().items()
    terminal.show_pairs((name, read_settings(path).get("description", "")) for name, path in files)


def new(
    name: Annotated[str, Argument(metavar="NAME", help="A bundled study.")],
    folder: Annotated[Path, Argument(metavar="DIR", help="The folder to copy it to.")],
) -> None:
    """Copy a bundled study and its tables, to edit."""
    from bayes_mice.study.bundled import copy_bundled

    written = copy_bundled(name, folder)
    terminal.say(*map(str, written), f"\nEdit them, then: bayes-mice run {folder}")
