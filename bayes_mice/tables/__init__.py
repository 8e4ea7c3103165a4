"""Read tables as scientists keep them, and join them into one record."""

from bayes_mice.tables.folder import find_tables
from bayes_mice.tables.reading import read_sound_rows, read_table
from bayes_mice.tables.record import Record, build_record
from bayes_mice.tables.steps import to_step
from bayes_mice.tables.table import KINDS, RECORD_KINDS, Table, TableOptions

from .table import table_to_csv

__all__ = [
    "KINDS",
    "RECORD_KINDS",
    "Record",
    "Table",
    "TableOptions",
    "build_record",
    "find_tables",
    "read_sound_rows",
    "read_table",
    "table_to_csv",
    "to_step",
]
