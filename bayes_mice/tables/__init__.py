"""Read tables as scientists keep them, and join them into one record."""

from bayes_mice.tables.folder import find_tables, unused_files
from bayes_mice.tables.limits import (
    FIRST_YEAR,
    LAST_YEAR,
    MAX_CELLS,
    MAX_COLUMNS,
    MAX_FILE_BYTES,
    MAX_FLEETS,
    MAX_GAP_YEARS,
    MAX_RECORD_CELLS,
    MAX_ROWS,
    MAX_SERIES,
    MAX_SPECIES,
    MAX_STEPS,
    MAX_UNPACKED_BYTES,
)
from bayes_mice.tables.reading import read_sound_rows, read_table
from bayes_mice.tables.record import Record, build_record
from bayes_mice.tables.steps import to_step
from bayes_mice.tables.table import DEFAULT_FLEET, DEFAULT_SPECIES, KINDS, Table, TableOptions
from bayes_mice.tables.writing import table_to_csv

__all__ = [
    "DEFAULT_FLEET",
    "DEFAULT_SPECIES",
    "FIRST_YEAR",
    "KINDS",
    "LAST_YEAR",
    "MAX_CELLS",
    "MAX_COLUMNS",
    "MAX_FILE_BYTES",
    "MAX_FLEETS",
    "MAX_GAP_YEARS",
    "MAX_RECORD_CELLS",
    "MAX_ROWS",
    "MAX_SERIES",
    "MAX_SPECIES",
    "MAX_STEPS",
    "MAX_UNPACKED_BYTES",
    "Record",
    "Table",
    "TableOptions",
    "build_record",
    "find_tables",
    "read_sound_rows",
    "read_table",
    "table_to_csv",
    "to_step",
    "unused_files",
]
