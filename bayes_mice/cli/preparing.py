"""The commands that prepare a study, and sample nothing."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bayes_mice.errors import InputError

from . import options as opt
from . import terminal


def read(
    file: Annotated[Path, Argument(metavar="FILE", help="A text table or a workbook.")],
    kind: Annotated[
        str,
        Option(
            "--as",
            metavar="KIND",
            help="catch, effort, index, biomass, temperature, price, oil, patrols or accounts.",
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
) -> None:
    """Print a file as the tidy table that a study would use."""
    from bayes_mice.tables import TableOptions, read_table, table_to_csv

    if decimal not in (None, ".", ","):
        raise InputError(f"--decimal is '.' or ',', not '{decimal}'")
    stated = {"sheet": sheet, "decimal": decimal, "dayfirst": dayfirst, "encoding": encoding}
    table = read_table(file, kind, TableOptions.model_validate(stated | {"missing": missing or []}))
    terminal.note(*table.notes, *([f"{table.source}: the unit is {table.unit}"] if table.unit else []))
    # As bytes: the table is UTF-8 whatever the terminal's encoding.
    sys.stdout.buffer.write(table_to_csv(table.frame).encode())
    sys.stdout.flush()


def check(
    study: opt.StudyName, dynamics: opt.DynamicsName = None, no_calibration: opt.NoCalibration = False
) -> None:
    """Show what was understood of a study, with no sampling."""
    from bayes_mice.preflight import checked_study

    from .study_summary import show_study

    show_study(checked_study(study, dynamics, calibration=not no_calibration))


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
